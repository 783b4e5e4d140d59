"""``fit``: from measurements to a result."""

import logging
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError, Interrupted
from geasi_dolfinx.inverse import assessment
from geasi_dolfinx.inverse.descent import Callback
from geasi_dolfinx.inverse.domain import Domain, Tagged
from geasi_dolfinx.inverse.ensemble import Members, solve_members
from geasi_dolfinx.inverse.journal import Journal
from geasi_dolfinx.inverse.measurements import Data, Measurements
from geasi_dolfinx.inverse.optimizer import Method, Sensitivity, choose_tracer
from geasi_dolfinx.inverse.problem import Problem, Trial
from geasi_dolfinx.inverse.strategy import Strategy
from geasi_dolfinx.inverse.uncertainty import assess_map
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import collect_warnings
from geasi_dolfinx.result import FitResult, live_result
from geasi_dolfinx.sensitivity.cuda import require_gpu
from geasi_dolfinx.sensitivity.geodesics import Device
from geasi_dolfinx.sites import Sites

logger = logging.getLogger(__name__)


def fit(
    solver: EikonalSolver,
    data: Data,
    sites: Literal["auto"] | int | Sites = "auto",
    *,
    method: Method = "default",
    on: Tagged | None = None,
    fit_velocity: bool = False,
    robust: bool | None = None,
    time_bounds: tuple[float, float] | None = None,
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
        on: ``MeshTags``, or ``(MeshTags, value)``: sites stay on the tagged facets or cells.
        fit_velocity: Also fit one factor on all velocities.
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
    return run_fit(
        solver,
        data,
        sites,
        Journal(),
        callback,
        method=method,
        on=on,
        fit_velocity=fit_velocity,
        robust=method != "paper" if robust is None else robust,
        time_bounds=time_bounds,
        ensemble=ensemble,
        seed=seed,
        sensitivity=sensitivity,
        device=device,
    )


def run_fit(
    solver: EikonalSolver,
    data: Data,
    sites: Literal["auto"] | int | Sites,
    journal: Journal,
    callback: Callback | None,
    **options: Any,
) -> FitResult:
    """``fit``, with all its options given, and with a journal to resume from."""
    # Threaded BLAS would compete with our threads, and round differently on each machine.
    with collect_warnings() as warnings, threadpool_limits(1, "blas"):
        strategy = _plan(solver, data, sites, options)
        members = solve_members(strategy, options["ensemble"], options["seed"], callback, journal)
        if members is None:
            raise Interrupted
        if not members.complete:
            logger.warning("The fit was interrupted. These are the best sites so far.")
        result = _assess(strategy, members, options["device"])
    result.warnings = tuple(warnings)
    result.settings = _settings(strategy, options)
    if not result.complete:
        raise Interrupted(result)
    return result


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _plan(
    solver: EikonalSolver, data: Data, sites: str | int | Sites, options: dict[str, Any]
) -> Strategy:
    method, fit_velocity = options["method"], options["fit_velocity"]
    if not (isinstance(sites, Sites) or _is_count(sites, 1) or str(sites) == "auto"):
        raise InputError(f"sites is {sites!r}. Give 'auto', a number from 1 up, or Sites.")
    if not (_is_count(options["ensemble"], 1) and _is_count(options["seed"], 0)):
        raise InputError("ensemble must be a whole number from 1 up, and seed one from 0 up.")
    require_within(options["ensemble"], "ensemble members", "ensemble")
    if options["device"] not in ("auto", "cpu", "cuda"):
        raise InputError(f"device is {options['device']!r}. Choose 'auto', 'cpu' or 'cuda'.")
    if options["device"] == "cuda":
        require_gpu()
    if fit_velocity and method == "paper":
        raise InputError("The paper's method does not fit the velocity. Use the default method.")
    measured = Measurements(solver, data, options["robust"])
    domain = Domain(solver, options["on"], measured.time_bounds(options["time_bounds"]))
    tracer = choose_tracer(solver, method, options["sensitivity"], options["device"])
    problem = Problem(solver, measured.first, domain, fit_velocity, tracer)
    if isinstance(sites, Sites):
        return Strategy(problem, measured, problem.admit(sites), method)
    if isinstance(sites, str):
        return Strategy(problem, measured, None, method)
    require_within(sites, "sites", "sites")
    if measured.map and not measured.ecg and sites * (domain.gdim + 1) > len(measured.map.rows):
        raise InputError(
            f"{sites} sites have more unknowns than the map has points "
            f"({len(measured.map.rows)}). Ask for fewer."
        )
    return Strategy(problem, measured, int(sites), method)


def _assess(strategy: Strategy, members: Members, device: Device) -> FitResult:
    measured, best, start = strategy.measured, members.best, strategy.start
    # Whatever the fit used, it is judged with the exact derivatives, on the map if there is one.
    problem = replace(strategy.problem, tracer=None)
    trial = Trial(problem, best.sites, best.velocity_factor).without_inactive()
    if not isinstance(start, Sites):
        trial = trial.moved(trial.sites[np.argsort(trial.sites.times, kind="stable")])
    asked = len(start) if isinstance(start, Sites) else start or 0
    if len(trial.sites) < asked:
        logger.warning("Only %d of the %d sites are active.", len(trial.sites), asked)
    if (tracer := strategy.problem.tracer) and tracer.lost > 0.01 * tracer.traced:
        logger.warning(
            "%d of %d geodesics did not arrive, and were left out.", tracer.lost, tracer.traced
        )

    starts: Array | None = measured.map.probes.located.points if measured.map else None
    result = live_result(trial.wave, members.fields, starts, tracer or device)
    result.rmse, result.history, result.complete = trial.rmse, members.history, members.complete
    result.ensemble = members.all if members.fields else ()
    result.rmse_by_count = {count: step.rmse for count, step in sorted(members.run.seen.items())}
    if measured.ecg:
        result.ecg = ecg = assessment.compare_ecg(trial.wave, measured.ecg)
        errors = [ecg.fitted[name] - values for name, values in ecg.measured.items()]
        result.rmse = float(np.sqrt(np.mean(np.square(errors))))
        if not measured.map:
            logger.warning(assessment.ECG_CAVEAT)
    if measured.map:
        result.map = assessment.compare_map(trial, measured.map)
        result.rmse = assessment.map_rmse(result.map)
        result.uncertainty, result.cross_validated_rmse = assess_map(trial, measured.map)
        if (loose := np.flatnonzero(result.uncertainty.flagged)).size:
            logger.warning("The map barely fixes these sites: %s.", ", ".join(map(str, loose)))
        if members.complete:
            result.rmse_by_count = assessment.rmse_by_count(trial, members.run)
            assessment.warn_about_map(trial, measured.map, members.run)
    return result


def _settings(strategy: Strategy, options: dict[str, Any]) -> dict[str, Any]:
    start, bounds = strategy.start, options["time_bounds"]
    return {
        **options,
        "sites": repr(start) if isinstance(start, Sites) else start or "auto",
        "on": options["on"] is not None,
        "time_bounds": bounds and [float(bound) for bound in bounds],
        "sensitivity": "upwind" if strategy.problem.tracer is None else "geodesic",
        "start": strategy.problem.solver._start,
    }
