"""Re-entry: an eikonal wave that returns to its start after one cycle.

The tissue is unrolled into one copy for each lap, like the floors of a spiral stair, and an
ordinary wave climbs them. It soon forgets its start. A late lap is then the periodic wave, and the
time between two laps is the cycle length.
"""

import copy
from functools import cached_property

import numpy as np

from geasi_dolfinx.arrays import Array, circular_mean, in_window
from geasi_dolfinx.forward.eikonal.fim import propagate
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.start import UNREACHED, Front
from geasi_dolfinx.forward.sensitivity import steps as stepwise
from geasi_dolfinx.forward.sensitivity.steps import Steps
from geasi_dolfinx.forward.sensitivity.upwind import Upwind, sweep
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.topology import connect
from geasi_dolfinx.sites import no_sites

_START = UNREACHED - 1  # As a front marks the vertices that its first site has set.
_SETTLED_LAPS = 6  # A further scar may leave the wave far from where it started.


def laps_in_cells(cells: Array, phase: Array) -> tuple[Array, Array]:
    """The laps that join each cell's corners, from 0; and whether the phase winds round it."""
    corners = np.nan_to_num(phase)[cells]
    laps = np.rint(corners[:, :1] - corners).astype(np.int32)
    return laps - laps.min(axis=1, keepdims=True), np.ptp(corners + laps, axis=1) > 0.5


class Cover:
    """A mesh, unrolled. Vertex ``v`` in lap ``k`` is number ``v * (laps + 1) + k``.

    Args:
        medium: Its cells are used, and not its metric.
        phase: From 0 to 1 at each vertex, or NaN. Only how it winds round each obstacle matters.
        laps: The number of copies. More come nearer to the periodic wave.
    """

    def __init__(self, medium: Medium, phase: Array, laps: int = 3) -> None:
        cells = medium.mesh.cells
        self.floors = laps + 1
        within, winds = laps_in_cells(cells, phase)
        usable = ~winds & np.isfinite(phase)[cells].all(axis=1)
        seam = np.flatnonzero(usable & within.any(axis=1))
        rest = np.flatnonzero(usable & ~within.any(axis=1))
        # The wave starts where lap 0 ends, so that lap needs no other cells.
        parts = [(seam, lap) for lap in range(laps)] + [(rest, lap + 1) for lap in range(laps)]
        self.cells = np.concatenate([part for part, _ in parts], dtype=np.int32)
        corners = np.vstack([cells[part] * self.floors + within[part] + k for part, k in parts])
        self.mesh = connect(medium.mesh.points.repeat(self.floors, axis=0), corners)
        self.starts = np.unique(cells[seam][within[seam] == 0]) * self.floors

    def unrolled(self, medium: Medium) -> Medium:
        """A medium on the cover's cells, with no more than spreading and sweeping need."""
        other = copy.copy(medium)
        other.mesh = self.mesh
        other.edges = medium.edges.take(self.cells, axis=0)
        return other

    def climb(self, medium: Medium) -> Front:
        """The wave in a medium once it is unrolled, from the end of lap 0 at time zero."""
        count = len(self.mesh.points)
        front = Front(
            np.full(count, np.inf),
            np.full(count, UNREACHED, np.int32),
            np.zeros((count, 3), np.float32),
        )
        front.times[self.starts] = 0.0
        front.source[self.starts] = _START
        propagate(self.unrolled(medium), front.times, front.source)
        return front


class Circuit(Solution):
    """A periodic wave. Its times count modulo ``cycle``, and are infinite if no lap closes.

    Args:
        onset: The time of phase zero in ms, roughly.
        cycle: If given, all velocities are scaled so that a lap takes this many ms.
        front: That of the same wave, if it is known.
    """

    cycle: float

    def __init__(
        self,
        tissue: Tissue,
        cover: Cover,
        onset: float = 0.0,
        cycle: float | None = None,
        front: Front | None = None,
    ) -> None:
        super().__init__(tissue, front or cover.climb(tissue.medium))
        self.cover = cover
        self.sites = no_sites(tissue.medium.gdim)
        self._swept: dict[Probes | None, Upwind] = {}
        *_, before, last = self.front.times.reshape(-1, cover.floors).T
        reached = np.flatnonzero(np.isfinite(last))
        self.survives = bool(len(reached))
        self._timer = 0  # The vertex whose laps are timed.
        self._lap = 1.0
        if self.survives:
            middle = len(reached) // 2
            self._timer = reached[np.argpartition(last[reached] - before[reached], middle)[middle]]
            self._lap = float(last[self._timer] - before[self._timer])
        self.cycle = cycle or self._lap
        self.speed = self._lap / self.cycle if self.survives else 1.0
        laps = before / self._lap if self.survives else last
        self.times = onset + self.cycle * (laps - (cover.floors - 3))
        self._laps = np.where(np.isfinite(laps), laps, 0)

    def shifted(self, delay: float, start: float) -> "Circuit":
        """A copy that is ``delay`` ms later, with its times in the cycle from ``start`` ms on."""
        other = copy.copy(self)
        other.times = in_window(self.times + delay, start, self.cycle)
        return other

    def critical_path(self) -> Array:
        """The vertices of the loop that sets the cycle: the wave's way back, once it has joined."""
        links = self._links(None)
        times = self.front.times
        way = [self._nodes(None)[-1]]
        while times[way[-1]] > 0 and len(way) < len(times):
            parents = links.parents[way[-1]]
            way.append(parents[times[parents].argmin()])
        return np.array([v for v in way if times[v] < 1.5 * self._lap]) // self.cover.floors

    def _nodes(self, probes: Probes | None) -> Array:
        """The cover's vertices that give the times, and then the two that time a lap."""
        floors = self.cover.floors
        in_last_lap_but_one = np.append(super()._nodes(probes), self._timer) * floors + floors - 2
        return np.append(in_last_lap_but_one, in_last_lap_but_one[-1] + 1)

    def _to_vertices(self, rows: Array, probes: Probes | None) -> Array:
        # A longer lap is made up for by a higher speed everywhere.
        return rows[:-2] - np.outer(self._laps[super()._nodes(probes)], rows[-1] - rows[-2])

    def _from_vertices(self, load: Array) -> Array:
        return np.append(load, (load @ self._laps) * np.array([1, -1]))

    @cached_property
    def _medium(self) -> Medium:
        return self.cover.unrolled(self.tissue.medium)

    def _links(self, probes: Probes | None) -> Upwind:
        if probes not in self._swept:
            self._swept[probes] = sweep(self._medium, self.front, 1, self._nodes(probes))[1]
        return self._swept[probes]

    def _last_steps(self, links: Upwind) -> Steps:
        found = stepwise.last_steps(self._medium, self.front, links, np.zeros((1, 3)), np.zeros(1))
        cells = self.cover.cells[self.front.source[found.vertices].clip(min=0)]
        return found._replace(cells=cells)


def replay(tissue: Tissue, times: Array) -> Circuit:
    """The circuit that winds as these times at the vertices do, at the tissue's own speed."""
    known = np.isfinite(times)
    start = times[known].min()
    # They lie in one cycle and all but fill it.
    phase = np.where(known, (times - start) / np.ptp(times[known]), np.nan)
    circuit = Circuit(tissue, Cover(tissue.medium, phase, _SETTLED_LAPS))
    both = known & np.isfinite(circuit.times)
    return circuit.shifted(-circular_mean(circuit.times[both] - times[both], circuit.cycle), start)
