"""Maps, electrodes and ECGs from the files that the command reads."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dolfinx
from numpy.typing import ArrayLike

from geasi_dolfinx.api.face import behind
from geasi_dolfinx.api.meshes import MeshData
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.ecg.fields import LeadFields, lead_names
from geasi_dolfinx.forward.ecg.leads import STANDARD, Leads, name_key
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.io import electrodes
from geasi_dolfinx.io.meshes.standard import standard_electrodes
from geasi_dolfinx.io.signals.reading import read_body_surface, read_leads
from geasi_dolfinx.io.tables import maps
from geasi_dolfinx.limits import LIMITS
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG, Torso, as_beat
from geasi_dolfinx.measurements.long import excerpt_of
from geasi_dolfinx.measurements.qrs import KnownECG


def _frame(mesh: MeshData | None) -> tuple[int, float, str | None]:
    """The dimension, the scale and the frame that tables are read with."""
    if mesh is None:
        return 3, 1.0, None
    heart = behind(mesh, MeshData)
    return heart.mesh.geometry.dim, heart.frame.scale, heart.file.space


def read_map(
    source: str | os.PathLike[str], mesh: MeshData | None = None, *, time_unit: str | None = None
) -> ActivationMap:
    """Read what ``--lat`` takes, in mm and ms. Rows with no time are skipped, with a warning.

    Args:
        source: A table, CARTO's points, openCARP's ``.dat``, an array's name, or ``FILE:NAME``.
        mesh: From ``read_mesh``. It gives the unit of a table that names none, which is else mm,
            and the places of times that come by vertex. A plane table needs it.
        time_unit: ``"ms"``, ``"s"`` or ``"us"``, for times that state none.
    """
    gdim, scale, _ = _frame(mesh)
    rows = maps.read_map(
        os.fspath(source), behind(mesh).file if mesh else None, gdim, scale, time_unit
    )
    return maps.as_activation_map(rows, maps.timed_rows(rows))


def read_electrodes(path: str | os.PathLike[str], mesh: MeshData | None = None) -> dict[str, Array]:
    """Read what ``--electrodes`` takes: positions in mm by name. ``mesh`` is as in ``read_map``."""
    return electrodes.read_electrodes(Path(path), *_frame(mesh))


def read_ecg(
    path: str | os.PathLike[str],
    leads: Mapping[str, ArrayLike] | Leads | LeadFields | None = None,
    *,
    rate: float | None = None,
    window: tuple[float, float] | None = None,
    parameters: ECGParameters | None = None,
    beat: str | int = "typical",
    torso: Torso = "auto",
) -> ECG:
    """Read what ``--ecg`` takes.

    Args:
        path: A table, or a record in any format that the command reads. Of one that is too
            long to hold, such as a day's, the result has only the part that is fitted.
        leads: The electrodes by name, for the standard leads or a body-surface map; or
            ``Leads``; or their fields. By default, the electrodes of ``standard_heart``.
        rate: In Hz, for a table with no times.
        window: As for ``ECG``.
        parameters: As for ``ECG``.
        beat: As for ``ECG``.
        torso: As for ``ECG``.
    """
    if rate is not None and not 0 < rate < float("inf"):
        raise InputError(f"rate is {rate}. Give a positive number of samples a second.")
    given: Any = standard_electrodes() if leads is None else leads
    is_bare = isinstance(given, Mapping) and not any(
        isinstance(v, dolfinx.fem.Function) for v in given.values()
    )
    if is_bare and (surface := read_body_surface(Path(path), given, rate)):
        (recording, given), is_bare = surface, False
    else:
        own = None if is_bare else lead_names(given)
        is_standard = own and set(map(name_key, own)) == set(map(name_key, STANDARD))
        recording = read_leads(Path(path), None if is_standard else own, None, rate)
    with about(path):
        beat = as_beat(beat, window)
        is_held = recording.end - recording.start <= LIMITS["samples"] * min(recording.step, 1)
        part = recording.whole() if is_held else excerpt_of(recording, window, beat)
        given = Leads.standard(given, list(part.signals)) if is_bare else given
        return KnownECG.of(
            part, given, window=window, parameters=parameters, beat=beat, torso=torso
        )
