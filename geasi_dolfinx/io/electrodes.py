"""Electrodes from a table, or from the points of any mesh file."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.ecg.leads import index_by_name
from geasi_dolfinx.io import matlab
from geasi_dolfinx.io.meshes.formats.sci import read_pts
from geasi_dolfinx.io.meshes.reading import is_mesh, read_mesh_file
from geasi_dolfinx.io.signals.channels import numbered
from geasi_dolfinx.io.space import turn
from geasi_dolfinx.io.tables.points import electrodes_in_table
from geasi_dolfinx.io.text import as_indices
from geasi_dolfinx.limits import require_within


def read_electrodes(
    path: Path, gdim: int, scale: float, space: str | None = None
) -> dict[str, Array]:
    """Positions in mm by name. Bare rows are named by their number, from 1."""
    names: list[str] = []
    if matlab.is_matlab(path):
        names, points = _in_matlab(path)
        points = points * scale
    elif path.suffix.lower() == ".pts":
        points = read_pts(path) * scale
    elif is_mesh(path):
        file = read_mesh_file(path, needs_cells=False)
        points = in_3d(file.points) * turn(file.space, space, path) * scale
    else:
        names, points = electrodes_in_table(path, gdim, scale, space)
    require_within(len(points), "leads", path)
    if (bad := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise InputError(f"{path}: electrode {bad[0] + 1} has no finite place. Give it one.")
    with about(path):
        index_by_name(names, "electrode")
    return dict(zip(names or numbered(len(points)), points, strict=True))


def _in_matlab(path: Path) -> tuple[list[str], Array]:
    struct = matlab.struct_with(path, matlab.POINTS)
    points = struct.rows(matlab.POINTS, (3,))
    assert points is not None
    names = struct.texts(("names", "labels"))
    if not names and (channels := struct.first(("channels",))) is not None:
        names = list(map(str, as_indices(path, channels.ravel(), "channels")))
    if names and len(names) != len(points):
        raise InputError(
            f"{struct.source} has {len(names)} names or channels for {len(points)} points. Give "
            "one for each."
        )
    # A point of channel 0 only shapes the surface.
    used = [k for k in range(len(points)) if not names or names[k] not in ("0", "-1")]
    return [names[k] for k in used] if names else [], points[used].astype(float)
