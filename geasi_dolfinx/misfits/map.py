"""The misfit to an activation map."""

import copy
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, format_box, wrapped
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.geometry.smooth import SmoothModes, extent
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.pooling import FEWEST, Pools, pooled
from geasi_dolfinx.measurements.thinning import informative
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.misfits.noise import LEAST_SPAN, Noise, estimate_noise
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.block import Rows, dense

REACH = 0.04  # Of the mesh's diagonal: 7 mm on a human heart.
_NEIGHBOURS = 11  # A point, and about its first two rings.
_RING = 6  # A point, and about its first.
_BULK = (5, 95)  # Percentiles that wrong times do not reach,
_BULK_IN_SD = 3.3  # and their distance.
_WRONG_SPAN = 6  # In spreads: a wrong annotation may fall anywhere in the beat, or beside it.
_NEVER = 30  # In spreads: the lateness of a point that no wave reaches, which makes it an outlier.
_HIGHEST_FLOOR = 1 / 6  # Of the spread: even on a coarse mesh, the times must count for something.
_MESH_ERROR = 0.18  # In edge travel times: no fit is asked to be better than the mesh is.
# Of the heart's extent: half that of the tissue, which takes all that is longer.
_ERROR_LENGTH = 0.15
_ERROR_NODES = 500  # Two for each mode, of which there are enough for that length on a heart.
_AT_VERTEX = 0.9  # A corner's weight in a point; and the share of points that must have such a one.
_FEWEST_POOLS = 100
_MOST_ENTRIES = 25_000_000  # Points times modes: a huge map gets fewer, to bound the memory.


def locate_near(tissue: Tissue, points: Array, what: str) -> tuple[Located, Array]:
    """Project points onto the tissue, and say which were near enough."""
    medium = tissue.medium
    located = tissue.project(points)
    near = located.distance <= max(REACH * medium.diameter, medium.spacing)
    if near.mean() < 0.5:
        raise InputError(
            f"{(~near).sum()} of {what} {len(near)} points are far from the tissue, so the units "
            f"or the frames probably differ. The points span {format_box(points)} and the mesh "
            f"{format_box(medium.mesh.points[:, : medium.gdim])}."
        )
    if not near.all():
        warn(
            "%d of %s points are too far from the tissue (%.3g to %.3g) and were set aside.",
            *((~near).sum(), what, located.distance[~near].min(), located.distance.max()),
        )
    return located, near


def _require_one_cycle(times: Array, cycle: float) -> None:
    low, high = np.percentile(times, _BULK)
    if high - low > cycle:
        raise InputError(
            f"The cycle length is {cycle:g} ms, but nine in ten of the map's times span "
            f"{high - low:.0f} ms, which is more than one cycle. Check the cycle length, and that "
            "it is in ms."
        )


class MapMisfit(Misfit):
    """Weighted time differences at the usable points of a map.

    Attributes:
        located: All of the map's points, projected.
        near: Which of them are near enough to the tissue.
        rows: Those that are fitted.
        pools: Each residual's place, time and weight, and which of ``rows`` it stands for.
        thinned: Those that have none because the others imply them.
        scale: The root of each residual's weight; its mean square is 1.
        neighbours: For each residual, itself and then the nearest others.
        ring: The first few of those.
        spread: A robust standard deviation of the measured times.
        span: The range of wrong annotations; ``None`` if there are taken to be none.
        never: The time that stands in where no wave arrives.
        stated: The scaled residuals' deviation as the user stated it, or zero.
        cycle: What the times count modulo, in a tachycardia.
        error_modes: Those of the error that neighbouring points share.
        places: The vertices, in the coordinates that those modes are smooth in.
        error_shapes: Their columns in the residual, for an error of 1 ms.
    """

    probes: Probes
    separable = True
    _fineness = 1.0  # The user's mesh's time along an edge, over that of the mesh it is read on.

    def __init__(
        self,
        tissue: Tissue,
        data: ActivationMap,
        robust: bool,
        cycle: float | None = None,
        thins: bool = False,
    ) -> None:
        self.data = data
        self.cycle = cycle
        self.located, self.near = locate_near(tissue, data.points, "the map's")
        self.rows = np.flatnonzero(self.near & (data.weights > 0))
        if len(self.rows) <= tissue.medium.gdim:
            raise InputError(
                f"The map has {len(self.rows)} usable points, but one site has "
                f"{tissue.medium.gdim + 1} unknowns. Give more points."
            )
        self.times = data.times[self.rows]
        if not np.ptp(self.times):
            raise InputError(
                f"Every time in the map is {self.times[0]:g}, so it shows no wave. "
                "Check that these are the activation times."
            )
        low, high = np.percentile(self.times, _BULK)
        self.spread = float((high - low) or np.ptp(self.times)) / _BULK_IN_SD
        self.thinned = self.rows[:0]
        if thins:
            self._thin()
        given = self.located.take(self.rows), self.times, data.weights[self.rows]
        self.pools = Pools(np.arange(len(self.rows)), *given)
        if thins:
            self._pool(robust)
        self.probes = Probes(tissue, self.pools.located)
        weights = self.pools.weights
        points = self.probes.located.points
        self.neighbours = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]
        self.ring = self.neighbours[:, :_RING]
        self.scale = np.sqrt(weights / weights.mean())
        self.stated = 0.0 if data.sd is None else float(weights.mean() ** -0.5)
        self.span = _WRONG_SPAN * self.spread if robust else None
        if cycle is not None:
            _require_one_cycle(self.times, cycle)
            self.span = cycle if robust else None
        self.never = high + _NEVER * self.spread
        self._error_length = _ERROR_LENGTH * extent(tissue.layout.points)
        self.places = tissue.layout.points
        self.error_modes, self.error_shapes = self._modes(points)

    def _thin(self) -> None:
        located = self.located.take(self.rows)
        if np.mean(located.weights.max(axis=1) > _AT_VERTEX) < _AT_VERTEX:
            return
        kept = informative(located.points, self.times, self.spread)
        if len(kept) < len(self.rows):
            warn(
                "The map has a time at each of %d vertices, so smooth that it is an interpolation. "
                "%d of them hold what it says, and only those were fitted.",
                *(len(self.rows), len(kept)),
                topic="Thinning",
            )
            self.thinned = np.delete(self.rows, kept)
            self.rows = self.rows[kept]
            self.times = self.times[kept]

    def _pool(self, robust: bool) -> None:
        found = pooled(*self.pools[1:], self.cycle, self.spread if robust else None)
        # On a mesh of a few cells, the pools would be too few for a fit.
        if _FEWEST_POOLS <= len(found.times) < len(self.times):
            warn(
                "Where a cell holds %d points or more, their mean was fitted. So the map's %d "
                "points count as %d.",
                *(FEWEST, len(self.times), len(found.times)),
                topic="Pooling",
            )
            self.pools, self.times = found, found.times

    def _modes(self, points: Array) -> tuple[SmoothModes, Array]:
        count = min(
            _ERROR_NODES // 2, _MOST_ENTRIES // (len(points) + len(self.data) - len(self.rows))
        )
        modes = SmoothModes(points, self._error_length, _ERROR_NODES, count)
        return modes, self.scale[:, None] * modes.at(points) * modes.amplitudes

    def on_coarse(self, coarse: Tissue, fine: Tissue) -> "MapMisfit":
        """A copy that reads waves on a coarse mesh, and allows only for the fine one's error."""
        other = copy.copy(self)
        other.probes = Probes(coarse, coarse.project(self.pools.located.points))
        other._fineness = fine.medium.edge_time / coarse.medium.edge_time  # noqa: SLF001
        return other

    def torn(self, places: Array) -> "MapMisfit":
        """A copy whose shared error is smooth in other coordinates of the vertices."""
        other = copy.copy(self)
        other.places = places
        other.error_modes, other.error_shapes = self._modes(self.probes.read(places))
        if (noise := self.fixed_noise) and noise.smooth_sd:
            other.fixed_noise = replace(noise, smooth=noise.smooth_sd * other.error_shapes)
        return other

    def on_banks(self, solution: Solution, located: Located, measured: Array) -> Located:
        """Some points; any in a line of block is put on the bank that suits its time."""
        medium = solution.tissue.medium
        located = located._replace(weights=located.weights.copy())
        inside = np.flatnonzero(medium.is_blocked(located.cells))
        times = solution.times[medium.mesh.cells[located.cells[inside]]]
        errors = self.lateness(times, measured[inside, None])
        located.weights[inside] = np.eye(4)[np.abs(errors).argmin(axis=1)]
        return located

    def beside_block(self, solution: Solution) -> "MapMisfit":
        """A copy whose points in a line of block are read on the banks that suit them."""
        located = self.on_banks(solution, self.pools.located, self.pools.times)
        if np.array_equal(located.weights, self.probes.located.weights):
            return self
        other = copy.copy(self)
        other.probes = Probes(solution.tissue, located)
        return other

    def lateness(self, predicted: Array, measured: Array) -> Array:
        """Some predicted times less some measured ones, the short way round any cycle."""
        reached = np.isfinite(predicted)
        late = wrapped(np.where(reached, predicted, self.never) - measured, self.cycle)
        return late if self.cycle is None else np.where(reached, late, self.cycle / 2)

    def unwrapped(self, times: Array) -> "MapMisfit":
        """A copy with no cycle, and each time in the lap that is nearest to these times."""
        if self.cycle is None:
            return self
        lapped = times - self.lateness(times, self.times)
        return self.with_times(np.where(np.isfinite(times), lapped, self.times)).with_cycle(None)

    def with_cycle(self, cycle: float | None) -> "MapMisfit":
        """A copy whose times count modulo another cycle, in ms, or none."""
        other = copy.copy(self)
        other.cycle = cycle
        return other

    def with_times(self, times: Array) -> "MapMisfit":
        """A copy with other times, in ms, at its points."""
        other = copy.copy(self)
        other.times = times
        return other

    def least_squares(self, weights: Array) -> "MapMisfit":
        """A copy with each squared residual weighted further, and none set aside."""
        other = self.with_noise(None)
        other.scale = self.scale * np.sqrt(weights)
        other.span = None
        return other

    def residual(self, solution: Solution) -> Array:
        return self.scale * self.lateness(solution.at(self.probes), self.times)

    def push(self, solution: Solution, rows: Rows) -> Array:
        return self.scale[:, None] * dense(rows)

    def pull(self, solution: Solution, load: Array) -> Array:
        return self.scale * load

    def mesh_error(self, solution: Solution) -> float:
        """How wrong the mesh alone makes a time, in ms."""
        return min(_MESH_ERROR * self._fineness * solution.edge_time, _HIGHEST_FLOOR * self.spread)

    def noise_floor(self, solution: Solution) -> float:
        """The least noise that may be assumed: the mesh's own error, or what the user stated."""
        return max(self.mesh_error(solution), self.stated)

    def noise(self, sd: float, wrong_share: float, freedom: float) -> Noise:
        """Independent noise of this kind; Gaussian if there are taken to be no wrong times."""
        if self.span is None:
            return Noise(sd)
        return Noise(sd, wrong_share, max(self.span, LEAST_SPAN * sd), freedom)

    def likely_noise(self, solution: Solution, residual: Array) -> Noise:
        unknowns = solution.sites.positions.size + len(solution.sites)
        return estimate_noise(residual, self.noise_floor(solution), self.span, unknowns)
