"""``fit``: from measurements to a result."""

from typing import Literal

from numpy.typing import ArrayLike

from geasi_dolfinx.api.face import behind
from geasi_dolfinx.api.misfit import Data, inner_data
from geasi_dolfinx.api.result import FitResult, live_result
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.api.tracer import Sensitivity, inner_sensitivity
from geasi_dolfinx.errors import Interrupted
from geasi_dolfinx.forward.sensitivity.geodesics import Device
from geasi_dolfinx.geometry.tags import Tagged
from geasi_dolfinx.inference.assessment import run_fit
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.options import Method, Options, Rhythm, TissueChoice, as_bounds
from geasi_dolfinx.sites import Sites


def fit(
    solver: EikonalSolver,
    data: Data,
    sites: Literal["auto"] | int | Sites = "auto",
    *,
    method: Method = "default",
    tissue: TissueChoice = "auto",
    rhythm: Rhythm = "auto",
    on: Tagged | None = None,
    fit_velocity: bool = False,
    robust: bool | None = None,
    time_bounds: ArrayLike | None = None,
    ensemble: int = 1,
    seed: int = 0,
    sensitivity: Sensitivity = None,
    device: Device = "auto",
    callback: Callback | None = None,
) -> FitResult:
    """Find the sites that explain a measurement. Collective; all ranks pass the same data.

    Args:
        solver: The tissue.
        data: An ``ActivationMap``, an ``ECG``, a list of one of each on one clock, or a ``Misfit``.
        sites: ``"auto"`` finds their number too. Or give the number, or ``Sites`` to start from.
        method: ``"paper"`` is the published algorithm. It is local, so its start matters.
        tissue: For a map. ``"given"`` trusts the solver's D. ``"fitted"`` lets it vary smoothly.
            ``"auto"`` keeps it where it explains the map, and with geodesics or a ``Misfit``.
        rhythm: For an ECG alone. ``"focal"`` seeks one origin everywhere. ``"sinus"`` is a normal
            beat, over a fast endocardial layer. ``"auto"`` chooses from the record, and fits any
            sites if neither explains it. With ``sites=1`` it is focal.
        on: ``MeshTags``, or ``(MeshTags, value)``: sites stay on the tagged facets or cells.
        fit_velocity: Fit one factor on all velocities, even in the given tissue.
        robust: Set wrong annotations aside. On for the default method, off for the paper's.
        time_bounds: The earliest and the latest onset, in ms.
        ensemble: The number of fits from different starts. Above 1, the result has their spread.
        seed: The same seed gives the same answer, on any number of threads.
        sensitivity: ``"upwind"``, ``"geodesic"``, or a tracer. By default, the method's own.
        device: Where geodesics are traced.
        callback: Gets an ``Iteration`` after each step, from several threads in an ensemble. It
            may raise ``KeyboardInterrupt`` to stop the fit.

    Raises:
        InputError: If the input cannot be used.
        Interrupted: On Ctrl-C, with the best result so far.
    """
    options = Options(
        method=method,
        tissue=tissue,
        rhythm=rhythm,
        on=on,
        fit_velocity=fit_velocity,
        robust=method != "paper" if robust is None else robust,
        time_bounds=as_bounds(time_bounds),
        ensemble=ensemble,
        seed=seed,
        sensitivity=inner_sensitivity(sensitivity),
        device=device,
    )
    given = behind(solver, EikonalSolver)
    result = live_result(*run_fit(given, inner_data(data), sites, options, callback), given.space)
    if not result.complete:
        raise Interrupted(result)
    return result
