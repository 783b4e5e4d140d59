"""Hearts that a fit leaves open, and the waves from pacing places in each."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.conducted import Conduction, junction_onsets
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import earliest, over_waves
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.heart.coarse import CoarseHeart, CoarseMesh
from geasi_dolfinx.parameters.deformation import SPEED
from geasi_dolfinx.parameters.tissue import deformed, natural_axes
from geasi_dolfinx.planning.fitted_heart import FittedHeart
from geasi_dolfinx.priors.conduction import ConductionPrior
from geasi_dolfinx.priors.patterns import PATTERNS
from geasi_dolfinx.priors.tissue import smooth_tissue
from geasi_dolfinx.results.parts import Fit, Pattern, Reentry
from geasi_dolfinx.sites import Sites

SHARE = 0.95  # Of the muscle's volume, that a duration is the time to activate.


class Effort(NamedTuple):
    """How finely a plan looks."""

    draws: int = 20
    samples: int = 1200  # Vertices that stand for the muscle.
    vertices: int = 1500  # Of the mesh on which a draw's difference from the fit is solved.
    tissues: int = 8  # Where a fit has no draws of its own,
    speed_sd: float = 0.12  # with this doubt of the logarithm of their speed.
    junctions: int = 64
    unlikely: float = 0.025  # The probability of a pattern that gets no draw.


EFFORT = Effort()


class Draw(NamedTuple):
    """A pattern, and the time in ms from each place to each sample of the muscle."""

    pattern: str | None
    waves: Array


def durations(times: Array) -> Array:
    """From the times at the samples of the muscle, in the last axis, those that activate 95 %."""
    rank = int(SHARE * times.shape[-1])
    return np.partition(times, rank, axis=-1)[..., rank]


class Hearts:
    """The waves are solved on the user's mesh, and each draw adds its change on a coarse one.

    Args:
        places: The vertices to pace from.
    """

    def __init__(self, fitted: FittedHeart, places: Array, rng: np.random.Generator) -> None:
        self._fitted, self._rng, self._count = fitted, rng, len(places)
        heart = fitted.heart
        layout, medium = heart.layout, heart.tissue.medium
        chances = fitted.fit[Pattern].pattern_probability
        self._chances = {name: p for name, p in chances.items() if p > EFFORT.unlikely}
        is_conducted = any(name in PATTERNS for name in self._chances)
        self._network = heart.network(EFFORT.junctions) if is_conducted else None
        junctions = self._network.vertices if self._network else np.empty(0, int)

        cells = medium.mesh.cells
        volumes = np.bincount(cells.ravel(), measures(layout.points, cells).repeat(4))
        is_reached = np.isfinite(fitted.at_vertices("activation_time"))[: len(volumes)]
        running = np.cumsum(volumes * is_reached)
        levels = (np.arange(EFFORT.samples) + 0.5) / EFFORT.samples
        self._samples = np.searchsorted(running, levels * running[-1])
        self._targets = np.append(self._samples, junctions)
        self._starts = [Sites(layout.points[v]) for v in np.append(places, junctions)]
        self._waves = np.array(
            over_waves(lambda _, times: times[self._targets], heart.tissue, self._starts),
            np.float32,
        )

    @cached_property
    def own_duration(self) -> float | None:
        """That of the fitted beat in ms, unless it is a calibration's, a circuit or simulated."""
        fit = self._fitted.fit
        if Fit not in fit or Reentry in fit:
            return None
        times = self._fitted.at_vertices("activation_time")
        return float(durations(times[self._samples]) - times.min())

    def draws(self) -> Iterator[Draw]:
        """As many of each pattern as it is likely. Collective."""
        changes = self._changes()
        shares = np.cumsum([*self._chances.values()] or [1.0])
        levels = (np.arange(EFFORT.draws) + 0.5) / EFFORT.draws * shares[-1]
        names: list[str | None] = [*self._chances] or [None]
        counts = Counter(names[k] for k in np.searchsorted(shares, levels))
        own = (draw for name, count in counts.items() for draw in self._of_pattern(name, count))
        for number, (name, speed, state) in enumerate(own):
            waves = self._waves[: self._count] * changes[number % len(changes)] / speed
            if state is not None:
                waves = self._with_network(waves, speed, state)
            yield Draw(name, waves[:, : EFFORT.samples].astype(np.float32))

    def _changes(self) -> list[Array]:
        """For each draw of the tissue, the factor on the time from each place to each target."""
        heart, rng = self._fitted.heart, self._rng
        coarse = CoarseHeart.of(heart.tissue, CoarseMesh.of(heart.tissue, EFFORT.vertices))
        tissue = coarse.tissue
        axes = natural_axes(tissue.medium)
        if (stored := heart.calibration) is not None:
            channels = stored.changes[:, KDTree(stored.patches).query(tissue.layout.points)[1]]
        else:
            block, _ = smooth_tissue(tissue)
            half = [
                block.channels(rng.normal(size=(1, block.size))) for _ in range(EFFORT.tissues // 2)
            ]
            for own, level in zip(
                half, ndtri(np.linspace(0.5, 1, 2 * len(half) + 1)[1::2]), strict=True
            ):
                own[:, SPEED] += EFFORT.speed_sd * level
            channels = np.array([sign * own for own in half for sign in (1, -1)])
        rows = coarse.mesh.owners[self._targets] if coarse.mesh else self._targets

        def solved(own: Tissue) -> Array:
            # A millisecond more keeps the ratio tame beside a place.
            return 1 + np.array(over_waves(lambda _, t: t[rows], own, self._starts[: self._count]))

        fitted = solved(tissue)
        with np.errstate(invalid="ignore"):
            ratios = (solved(deformed(tissue, axes, own)) / fitted for own in channels)
            return [np.where(np.isfinite(own), own, 1).astype(np.float32) for own in ratios]

    def _of_pattern(
        self, name: str | None, count: int
    ) -> Iterator[tuple[str | None, float, Conduction | None]]:
        """Factors on the muscle's speed at which such beats take as long as the fitted one."""
        states: list[Conduction | None] = [None] * count
        waves, is_fitted = self._waves, name == self._fitted.fit[Pattern].pattern
        if self._network and name in PATTERNS:
            prior = ConductionPrior(self._network, PATTERNS[name])
            state = prior.states(self._rng.standard_normal((count, prior.size)))
            onsets = junction_onsets(self._network, state, self._between_junctions)
            beats = earliest(waves[self._count :], onsets - onsets.min(axis=1, keepdims=True))
            states = [Conduction(*(rows[[k]] for rows in state)) for k in range(count)]
        elif is_fitted:
            yield from ((name, 1.0, None) for _ in states)
            return
        else:
            beats = waves[self._rng.integers(self._count, size=count)]
        speeds = durations(beats[:, : EFFORT.samples]) / self.own_duration
        yield from ((name, speed, own) for speed, own in zip(speeds.tolist(), states, strict=True))

    def _between_junctions(self, onsets: Array) -> Array:
        return earliest(np.ascontiguousarray(self._waves[self._count :, EFFORT.samples :]), onsets)

    def _with_network(self, waves: Array, speed: float, state: Conduction) -> Array:
        """A paced wave enters the fast fibres backwards, and no root fires."""
        assert self._network is not None
        entering = waves[:, EFFORT.samples :] + state.backward
        entering[:, ~np.isfinite(state.junctions[0])] = np.inf
        onsets = earliest(self._network.between, entering * state.speed) / state.speed
        onsets += state.junctions
        return np.minimum(waves, earliest(self._waves[self._count :], onsets * speed) / speed)
