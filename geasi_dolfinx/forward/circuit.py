"""Re-entry: an eikonal wave that returns to its start after one cycle.

The tissue is unrolled into one copy for each lap, like the floors of a spiral stair, and an
ordinary wave climbs them. It soon forgets its start. A late lap is then the periodic wave, and the
time between two laps is the cycle length.
"""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array, circular_mean, in_window
from geasi_dolfinx.forward.eikonal.fim import propagate
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.start import UNREACHED, Front
from geasi_dolfinx.forward.sensitivity import steps as stepwise
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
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
        self.phase = phase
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
        """As much of a medium as spreading and sweeping need."""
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


@dataclass(frozen=True)
class CircuitModel:
    """All that a circuit depends on.

    Attributes:
        onset: The time of phase zero, roughly.
        cycle: If given, all velocities are scaled so that a lap takes this long.
    """

    tissue: Tissue
    cover: Cover
    onset: float = 0.0
    cycle: float | None = None

    def spread(self) -> Front:
        """The costly part of a solve."""
        return self.cover.climb(self.tissue.medium)

    def solution(self, tracer: Tracer | None = None, wave: Front | None = None) -> "Circuit":
        """The periodic wave, from what ``spread`` gave if that is known."""
        return Circuit(self, wave or self.spread())


class Circuit(Solution):
    """A periodic wave. Its times count modulo ``cycle``, and are infinite if no lap closes."""

    cycle: float

    def __init__(self, model: CircuitModel, front: Front) -> None:
        self.tissue = model.tissue
        self.cover = model.cover
        self.sites = no_sites(model.tissue.medium.gdim)
        self._front = front
        self._links: dict[Probes | None, Upwind] = {}
        self._steps = {}
        *_, before, last = front.times.reshape(-1, self.cover.floors).T
        reached = np.flatnonzero(np.isfinite(last))
        self.survives = bool(len(reached))
        self._timer = 0  # The vertex whose laps are timed.
        self._lap = 1.0
        if self.survives:
            middle = len(reached) // 2
            self._timer = reached[np.argpartition(last[reached] - before[reached], middle)[middle]]
            self._lap = float(last[self._timer] - before[self._timer])
        self.cycle = model.cycle or self._lap
        self.speed = self._lap / self.cycle if self.survives else 1.0
        self._laps = before / self._lap if self.survives else last
        self.times = model.onset + self.cycle * (self._laps - (self.cover.floors - 3))

    @cached_property
    def active(self) -> Array:
        return np.zeros(0, bool)

    @property
    def owners(self) -> Array:
        return np.full(len(self.times), -1, np.int32)

    def at(self, probes: Probes | None) -> Array:
        return self.times if probes is None else probes.read(self.times, self.cycle)

    def site_rows(self, probes: Probes | None) -> sparse.csr_array:
        return sparse.csr_array((len(self.at(probes)), 0))

    def steps(self, probes: Probes | None) -> Steps:
        if probes not in self._steps:
            links = self._swept_links(probes)
            found = stepwise.last_steps(
                self._medium, self._front, links, np.zeros((1, 3)), np.zeros(1)
            )
            cells = self.cover.cells[self._front.source[found.vertices].clip(min=0)]
            self._steps[probes] = found._replace(
                cells=cells, durations=found.durations / self.speed
            )
        return self._steps[probes]

    def tissue_rows(
        self, probes: Probes | None, delays: Array, modes: Array, counts: Array
    ) -> Array:
        links = self._swept_links(probes)
        cells = self.tissue.medium.mesh.cells
        rows = stepwise.carry_modes_down(
            links, cells, self.steps(probes), delays, modes, counts, self._read(probes)
        )
        rows = self._at_fixed_cycle(rows, probes)
        return rows if probes is None else probes.weights @ rows

    def push(self, metric: Array) -> Array:
        steps = self.steps(None)
        slopes = stepwise.delay_per_metric(self.tissue.medium, steps)
        delays, change = np.zeros((2, len(self._front.times)))
        delays[steps.vertices] = np.einsum("ni,ni->n", slopes, metric[steps.cells])
        stepwise.carry_down(self._swept_links(None), delays, change)
        return self._at_fixed_cycle(change[self._read(None), None], None)[:, 0]

    def critical_path(self) -> Array:
        """The vertices of the loop that sets the cycle: the wave's way back, once it has joined."""
        links = self._swept_links(None)
        times = self._front.times
        way = [self._read(None)[-1]]
        while times[way[-1]] > 0 and len(way) < len(times):
            parents = links.parents[way[-1]]
            way.append(parents[times[parents].argmin()])
        return np.array([v for v in way if times[v] < 1.5 * self._lap]) // self.cover.floors

    def _at_fixed_cycle(self, rows: Array, probes: Probes | None) -> Array:
        """A longer lap is made up for by a higher speed everywhere."""
        laps = self._laps if probes is None else self._laps[probes.vertices]
        return rows[:-2] - np.outer(np.where(np.isfinite(laps), laps, 0), rows[-1] - rows[-2])

    def _read(self, probes: Probes | None) -> Array:
        """The cover's vertices that give the times, and then the two that time a lap."""
        vertices = np.arange(len(self.times)) if probes is None else probes.vertices
        floors = self.cover.floors
        return np.append(
            np.append(vertices, self._timer) * floors + floors - 2,
            self._timer * floors + floors - 1,
        )

    @cached_property
    def _medium(self) -> Medium:
        return self.cover.unrolled(self.tissue.medium)

    def _swept_links(self, probes: Probes | None) -> Upwind:
        if probes not in self._links:
            self._links[probes] = sweep(self._medium, self._front, 1, self._read(probes))[1]
        return self._links[probes]


def replay(tissue: Tissue, times: Array) -> Circuit:
    """The circuit that winds as a stored one does, at the tissue's own speed, on the same clock."""
    known = np.isfinite(times)
    start = times[known].min()
    # They lie in one cycle and all but fill it.
    phase = np.where(known, (times - start) / np.ptp(times[known]), np.nan)
    circuit = CircuitModel(tissue, Cover(tissue.medium, phase, _SETTLED_LAPS)).solution()
    if circuit.survives:
        both = known & np.isfinite(circuit.times)
        late = circular_mean(circuit.times[both] - times[both], circuit.cycle)
        circuit.times = in_window(circuit.times - late, start, circuit.cycle)
    return circuit
