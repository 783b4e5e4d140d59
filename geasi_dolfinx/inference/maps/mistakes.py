"""Ordinary mistakes in a map, each weighed as a rival explanation of it.

A cheap test says whether one is possible. If so, the corrected map is fitted, and scores decide.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.geometry.registration import registered
from geasi_dolfinx.inference.maps.first_guess import GUESS
from geasi_dolfinx.inference.maps.lines.jumps import Reading
from geasi_dolfinx.inference.maps.lines.window import early_meets_late
from geasi_dolfinx.inference.maps.scales import map_of, tuned
from geasi_dolfinx.inference.maps.score import chance_over
from geasi_dolfinx.inference.maps.travel_table import TravelTable, likely_speed
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import Strategy, plan
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.notes import GRAVE, collect_warnings, warn
from geasi_dolfinx.sites import Sites


class Suspicion(NamedTuple):
    """When a mistake is possible, and when it is named. Lengths are of the mesh's diagonal."""

    on_wall: float = 0.006  # A smaller mean distance of the points needs no explaining.
    moved: float = 0.025  # The least RMS motion that is a wrong frame,
    nearer: float = 0.5  # and the most that it may leave of that distance.
    sample: int = 400  # Points.
    exact: float = 0.05  # Of the times' spread: the given tissue leaves no more of a right map.
    backwards: float = 1.1  # The most that reversed times may cost, in the first guess's loss.
    shorter: float = 0.9  # Of the given cycle: the most that another may be.
    meetings: int = 2  # Pairs of neighbours at the two ends of that.
    sure: float = 0.8  # The probability of the corrected map against the given one.


SUSPICION = Suspicion()


class Correction(NamedTuple):
    """What is said of a mistake; and the map's times and its cycle length without it."""

    note: str
    times: Array
    cycle: float | None


def warn_about_frame(misfit: MapMisfit, strategy: Strategy) -> bool:
    """Whether one rigid motion puts the points onto the wall. If so, a grave note gives it."""
    tissue, step = strategy.heart.tissue, 1 + len(misfit.data) // SUSPICION.sample
    size, gdim = tissue.medium.diameter, tissue.medium.gdim
    before = float(misfit.located.distance[::step].mean())
    if before < SUSPICION.on_wall * size:
        return False
    points = in_3d(misfit.data.points[::step])
    motion = registered(points, lambda moved: in_3d(tissue.project(moved[:, :gdim]).points))
    way = np.sqrt(np.sum((motion.points - points) ** 2, axis=1).mean())
    after = float(tissue.project(motion.points[:, :gdim]).distance.mean())
    if is_off := bool(way > SUSPICION.moved * size and after < SUSPICION.nearer * before):
        warn(
            "The map looks out of its mesh's frame: shifted by about %s and turned by %.0f°, its "
            "points lie %s from the wall, and not %s. Register the map to the mesh.",
            *(tissue.layout.format_place(motion.shift[:gdim]), motion.degrees),
            *map(tissue.layout.format_length, (after, before)),
            rank=GRAVE,
        )
    return is_off


def warn_about_times(strategy: Strategy, trial: Trial, run: Run) -> None:
    """Name a mistake in one map's times, if the map without it is clearly likelier. Collective."""
    (misfit,) = strategy.measured.maps
    for note, times, cycle in _corrections(strategy, trial, misfit):
        data = ActivationMap(misfit.data.points, times, weights=misfit.data.weights)
        if misfit.data.sd is not None:
            data.sd = misfit.data.sd
        options = replace(strategy.options, cycle_length=cycle)
        start = len(strategy.start) if isinstance(strategy.start, Sites) else strategy.start
        with collect_warnings(quiet=True, passing_on=False):
            rival = plan(strategy.heart, [data], [start or "auto"], options)
            fitted = rival.solve(Run(np.random.default_rng(options.seed), run.callback))
        is_due = cycle == misfit.cycle or fitted.solution.cycle  # Only a circuit has its own cycle.
        if is_due and len(fitted.beat.residual) == len(trial.beat.residual):
            both = (tuned(own, tissue_is_exact=False, like=trial) for own in (fitted, trial))
            if chance_over(*both) > SUSPICION.sure:
                warn(note, rank=GRAVE)
                return


def _corrections(strategy: Strategy, trial: Trial, misfit: MapMisfit) -> Iterator[Correction]:
    tissue, times = strategy.heart.tissue, misfit.data.times
    if misfit.cycle is not None:
        reading = Reading(tissue.medium, misfit.with_cycle(None))
        cycle = float(np.ptp(np.percentile(misfit.times[reading.is_right], [0.5, 99.5])))
        is_short = cycle < SUSPICION.shorter * misfit.cycle
        if is_short and early_meets_late(reading).shape[1] >= SUSPICION.meetings:
            note = (
                f"The cycle length looks too long: the times join up as a circuit at about "
                f"{cycle:.0f} ms, and not at {misfit.cycle:g}. Check it."
            )
            yield Correction(note, times, cycle)
    elif trial.posterior.heart or trial.beat.rmse > SUSPICION.exact * map_of(trial.beat).spread:
        domain, rng = strategy.posterior.domain, np.random.default_rng(0)
        table = TravelTable(strategy.heart.coarsened(), domain, misfit, rng)
        forwards, backwards = (
            own.cover(likely_speed([own], GUESS.close), GUESS.close)[1]
            for own in (table, table.reversed())
        )
        if backwards < SUSPICION.backwards * forwards:
            note = (
                "The times look as if they count backwards: with their signs turned, a wave "
                "explains them far better. Negate them, so that earlier is smaller."
            )
            yield Correction(note, -times, None)
