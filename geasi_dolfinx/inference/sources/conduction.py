"""The conduction system as a source: with unknowns for a fit, or as it usually is."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.eikonal.start import Front
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.sources.conducted import junction_onsets
from geasi_dolfinx.forward.sources.network import ROOTS, Network
from geasi_dolfinx.forward.sources.sites import SiteWave, from_sites
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.sources.junctions import JunctionWaves
from geasi_dolfinx.inference.sources.source import Source
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.block import HeartState, Rows
from geasi_dolfinx.priors.conduction import NAMED, NAMED_COUNT, PHYSIOLOGY, ConductionPrior
from geasi_dolfinx.priors.patterns import NORMAL, PATTERNS
from geasi_dolfinx.results.part import Finding
from geasi_dolfinx.results.parts import ConductedBeat
from geasi_dolfinx.results.records import PACED
from geasi_dolfinx.sites import Sites

_TOUCHING = 2.0  # In edge lengths: a tree's end that is further from the muscle is idle.
_NUDGE = 0.02  # In deviations of the prior. The table of waves is in single precision.


class ConductionSystem(Source):
    """One pattern's beats, with the junctions of one of them.

    The unknowns are one row: the prior's ``NAMED`` numbers, and the first onset in ms.

    Args:
        beat: All of the prior's numbers. Those that are not unknowns stay as they are here.
        pace: A factor on all of its times.
    """

    name = "conduction system"

    def __init__(
        self, waves: JunctionWaves, prior: ConductionPrior, beat: Array, pace: float
    ) -> None:
        self._waves, self._prior, self._beat, self._pace = waves, prior, beat, pace
        self._fires = np.isfinite(waves.onsets(prior, beat[None])[0])

    def values(self, onset: float) -> Array:
        """The unknowns of its own beat, with this first onset."""
        return np.append(self._beat[:NAMED_COUNT], onset)[None]

    def speed(self, values: Array) -> float:
        """The factor on the muscle's velocities."""
        return float(self._prior.muscle_speeds(self._whole(values))[0, 0] / self._pace)

    def _whole(self, values: Array) -> Array:
        rest = np.tile(self._beat[NAMED_COUNT:], (len(values), 1))
        return np.hstack([values[:, :NAMED_COUNT], rest])

    def _onsets(self, values: Array) -> Array:
        onsets = self._waves.onsets(self._prior, self._whole(values))[:, self._fires]
        return values[:, -1:] + self._pace * onsets

    def sites(self, values: Array) -> Sites:
        return Sites(self._waves.network.junctions.points[self._fires], self._onsets(values)[0])

    def solve(
        self,
        values: Array,
        heart: HeartState,
        tracer: Tracer | None = None,
        front: Front | None = None,
    ) -> Solution:
        return super().solve(
            values, replace(heart, speed=heart.speed * self.speed(values)), tracer, front
        )

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        nudges = _NUDGE * np.eye(values.size)
        slopes = (self._onsets(values + nudges) - self._onsets(values - nudges)) / (2 * _NUDGE)
        wave = from_sites(solution)
        rows = np.asarray(wave.site_rows(probes)[:, 3::4] @ slopes.T)
        by_muscle = self._prior.muscle.sd
        rows[:, NAMED_COUNT - NAMED["muscle"]] -= by_muscle * wave.travel_times(probes)
        return rows

    def describe(self, values: Array, solution: Solution) -> Finding:
        state = self._prior.states(self._whole(values))
        onsets = self._pace * (state.onsets[0] - state.onsets.min())
        speed = float(state.speed[0, 0] / self._pace)
        return ConductedBeat(None, dict(zip(ROOTS, onsets.tolist(), strict=True)), speed)


def usual_sites(
    heart: HeartModel,
    pattern: str,
    paced: Sites | None = None,
    delays: Mapping[str, float] | None = None,
    tree: tuple[Array, Array] | None = None,
) -> Sites:
    """Where and when the usual beat of a pattern enters the muscle, earliest first.

    Args:
        pattern: Its blocks are complete. In a ``paced`` beat, no root fires.
        paced: Other sites, whose wave may enter the network. They are among those returned.
        delays: Further ones in ms, by the names of ``ROOTS``.
        tree: Its points, and its edges as pairs of those, in place of the network on the lining.
    """
    if pattern not in (*PATTERNS, PACED):
        raise InputError(f"The pattern is {pattern!r}. Choose {', '.join(PATTERNS)} or {PACED}.")
    for name in delays or {}:
        if name not in ROOTS:
            raise InputError(f"There is no root {name!r}. Choose from {', '.join(ROOTS)}.")
    network = None
    if heart.coordinates is not None:
        own = tree and Network.of_tree(heart.coordinates, *tree)
        network = own or heart.network(PHYSIOLOGY.places)
    if network is None:
        raise InputError(
            "A conduction system needs a solid mesh of both ventricles, and none were found. Mark "
            "their inner surfaces as lv and rv, or run 'geasi prepare'."
        )
    prior = ConductionPrior(network, PATTERNS.get(pattern, PATTERNS[NORMAL]))
    state = prior.usual(pattern != PACED, [(delays or {}).get(root, 0.0) for root in ROOTS])
    located = heart.tissue.project(network.junctions.points)
    is_near = located.distance < _TOUCHING * heart.tissue.medium.spacing
    if tree:
        if not is_near.any():
            raise InputError("No end of the tree touches the muscle. Check its unit and its frame.")
        if not is_near.all():
            warn("%d ends of the tree do not touch the muscle, and are idle.", (~is_near).sum())
        state = state._replace(junctions=np.where(is_near, 0.0, np.inf)[None])
    probes = Probes(heart.tissue, located)

    def sites_of(onsets: Array) -> Sites:
        fires = np.isfinite(onsets[0])
        if not fires.any():
            if paced is None:
                raise InputError("No root fires, so no beat starts. Give sites to pace from.")
            return paced
        own = Sites(located.points[fires], onsets[0, fires])
        return own if paced is None else paced + own

    def muscle(onsets: Array) -> Array:
        return SiteWave(heart.tissue, sites_of(onsets)).at(probes)[None]

    wave = SiteWave(heart.tissue, sites_of(junction_onsets(network, state, muscle, entries=2)))
    sites = wave.sites[wave.active]
    return sites[np.argsort(sites.times, kind="stable")]
