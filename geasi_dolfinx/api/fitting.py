"""``fit`` and ``fit_beats``: from measurements to results."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from geasi_dolfinx.api.face import behind
from geasi_dolfinx.api.misfit import Data, inner_data
from geasi_dolfinx.api.patient import AnyPatient, as_patient
from geasi_dolfinx.api.result import FitResult, live_result
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.api.tracer import Sensitivity, inner_sensitivity
from geasi_dolfinx.errors import InputError, Interrupted
from geasi_dolfinx.forward.sensitivity.geodesics import Device
from geasi_dolfinx.geometry.tags import Tagged
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.options import (
    AskedSites,
    BlockChoice,
    Method,
    Options,
    Rhythm,
    TissueChoice,
    as_bounds,
)
from geasi_dolfinx.inference.outcomes.fitting import run_fit
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.parallel import require_same
from geasi_dolfinx.sites import Sites

_OWN_TO_A_RANK = ("on", "sensitivity", "device")


def fit(
    solver: EikonalSolver,
    data: Data,
    sites: Literal["auto"] | int | Sites = "auto",
    *,
    method: Method = "default",
    tissue: TissueChoice = "auto",
    rhythm: Rhythm = "auto",
    block: BlockChoice = "auto",
    cycle_length: float | None = None,
    on: Tagged | str | None = None,
    fit_velocity: bool = False,
    robust: bool | None = None,
    time_bounds: ArrayLike | None = None,
    ensemble: int = 1,
    seed: int = 0,
    sensitivity: Sensitivity = None,
    device: Device = "auto",
    callback: Callback | None = None,
    patient: AnyPatient | None = None,
) -> FitResult:
    """Find the sites or the circuit behind some data. Collective; all ranks pass the same data.

    Args:
        solver: The tissue.
        data: An ``ActivationMap``, an ``ECG``, a list of one of each on one clock, or a ``Misfit``.
        sites: ``"auto"`` finds their number too. Or give the number, or ``Sites`` to start from.
        method: ``"paper"`` is the published algorithm. It is local, so its start matters.
        tissue: For a map. ``"given"`` trusts the solver's D. ``"fitted"`` lets it vary smoothly.
            ``"auto"`` keeps it where it explains the map, and with geodesics or a ``Misfit``.
        rhythm: For an ECG alone. ``"focal"`` seeks one origin everywhere. ``"sinus"`` weighs a
            normal beat and its blocks. ``"auto"`` chooses from the record, and fits any sites if
            neither explains it. With ``sites=1`` it is focal.
        block: For a map alone. ``"auto"`` finds lines of block where it shows them, unless the
            tissue is kept as given. ``"none"`` seeks none.
        cycle_length: In ms, for the map of a tachycardia. Its times then count modulo this, and
            both a focus and a circuit are fitted.
        on: Sites stay on the tagged facets or cells of ``MeshTags`` or ``(MeshTags, value)``; or
            on the surface of this name, from the solver's ``surfaces`` or the mesh's file.
        fit_velocity: Fit one factor on all velocities, even in the given tissue.
        robust: Set wrong annotations aside. On for the default method, off for the paper's.
        time_bounds: The earliest and the latest onset, in ms.
        ensemble: The number of fits from different starts. Above 1, the result has their spread.
        seed: The same seed gives the same answer, on any number of threads.
        sensitivity: ``"upwind"``, ``"geodesic"``, or a tracer. By default, the method's own.
        device: Where geodesics are traced.
        callback: Gets an ``Iteration`` after each step, from several threads in an ensemble. It
            may raise ``KeyboardInterrupt`` to stop the fit.
        patient: A ``Patient`` or its folder. Its tissue stands in for the solver's, and its leads
            for an ECG's.

    Raises:
        InputError: If the input cannot be used.
        Interrupted: On Ctrl-C, with the best result so far.
    """
    options = Options(
        method=method,
        tissue=tissue,
        rhythm=rhythm,
        block=block,
        cycle_length=cycle_length,
        on=on,
        fit_velocity=fit_velocity,
        robust=robust,
        time_bounds=as_bounds(time_bounds),
        ensemble=ensemble,
        seed=seed,
        sensitivity=inner_sensitivity(sensitivity),
        device=device,
    )
    (result,) = _results(solver, [data], [sites], options, callback, patient)
    if not result.complete:
        raise Interrupted(result)
    return result


def fit_beats(
    solver: EikonalSolver,
    maps: Sequence[ActivationMap],
    sites: AskedSites | Sequence[AskedSites] = "auto",
    *,
    tissue: TissueChoice = "auto",
    block: BlockChoice = "auto",
    on: Tagged | str | None = None,
    fit_velocity: bool = False,
    robust: bool = True,
    ensemble: int = 1,
    seed: int = 0,
    callback: Callback | None = None,
) -> list[FitResult]:
    """Fit the maps of several beats of one heart together, and give a result for each. Collective.

    The beats share one tissue, so each makes the others' answers better. Each has its own sites,
    clock and noise. Options that are not listed here are as for ``fit``.

    Args:
        solver: The tissue.
        maps: One for each beat.
        sites: ``"auto"``, a number or ``Sites`` for all beats; or a list with one for each.
        tissue: As for ``fit``. With ``"given"``, the beats share at most a speed.
        block: As for ``fit``. The beats share the lines.
        callback: After each step, it gets an ``Iteration`` for each beat in turn.

    Raises:
        InputError: If the input cannot be used.
        Interrupted: On Ctrl-C. Its ``result`` is the list of the best results so far.
    """
    if not (
        isinstance(maps, Sequence) and maps and all(isinstance(m, ActivationMap) for m in maps)
    ):
        raise InputError("maps must be a list with an ActivationMap for each beat.")
    each: list[Any] = list(sites) if isinstance(sites, list | tuple) else [sites] * len(maps)
    if len(each) != len(maps):
        raise InputError(
            f"sites has {len(each)} entries, but there are {len(maps)} maps. Give one for each."
        )
    options = Options(
        tissue=tissue,
        block=block,
        on=on,
        fit_velocity=fit_velocity,
        robust=robust,
        ensemble=ensemble,
        seed=seed,
    )
    results = _results(solver, maps, each, options, callback)
    if not results[0].complete:
        raise Interrupted(results)
    return results


def _results(
    solver: EikonalSolver,
    beats: Sequence[Data],
    sites: Sequence[AskedSites],
    options: Options,
    callback: Callback | None,
    patient: AnyPatient | None = None,
) -> list[FitResult]:
    heart = behind(solver, EikonalSolver)
    shared = {name: value for name, value in vars(options).items() if name not in _OWN_TO_A_RANK}
    require_same(heart.layout.comm, data=beats, sites=sites, options=shared)
    earlier = None
    if patient is not None:
        known = as_patient(patient)
        heart, earlier = known.on(heart.tissue.space.V, heart.marks), known.outcome
    fitted = run_fit(heart, list(map(inner_data, beats)), sites, options, callback, earlier=earlier)
    return [live_result(beat, heart.tissue.space) for beat in fitted]
