"""A solved wave of any kind, and its derivatives in the tissue."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.forward.eikonal.start import UNREACHED, Front
from geasi_dolfinx.forward.sensitivity import steps as stepwise
from geasi_dolfinx.forward.sensitivity.first_legs import FirstLegs
from geasi_dolfinx.forward.sensitivity.steps import Steps
from geasi_dolfinx.forward.sensitivity.upwind import Upwind
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.sites import Sites


@dataclass(frozen=True, eq=False)
class Mixing:
    """Lead fields as sums of basis fields: a row for each of those, and a column for each mode."""

    matrix: Array


AS_GIVEN = Mixing(np.eye(0))


class Probes:
    """Points at which solutions are read again and again. Each has a ``nearest`` vertex.

    Those that lie ``everywhere`` share the sweep to all vertices, and need none of their own.
    """

    def __init__(self, tissue: Tissue, located: Located, everywhere: bool = False) -> None:
        self.located = located
        self.everywhere = everywhere
        matrix = tissue.medium.locator.interpolation(located)
        self.vertices, columns = np.unique(matrix.indices, return_inverse=True)
        shape = len(located.cells), len(self.vertices)
        self.weights = sparse.csr_array((matrix.data, columns, matrix.indptr), shape)
        corners = tissue.medium.mesh.cells[located.cells]
        heaviest = located.weights[:, : corners.shape[1]].argmax(axis=1)
        self.nearest = corners[np.arange(len(corners)), heaviest]

    def read(self, values: Array, cycle: float | None = None) -> Array:
        """Rows for the points, from rows for all vertices. Times may count modulo a ``cycle``."""
        if cycle is None:
            return self.weights @ values[self.vertices]
        entries = self.weights.tocoo()
        nearest = values[self.nearest]
        with np.errstate(invalid="ignore"):
            rises = wrapped(values[self.vertices[entries.col]] - nearest[entries.row], cycle)
        times = nearest + np.bincount(entries.row, entries.data * rises, len(nearest))
        return np.where(np.isnan(times), np.inf, times)


class Solution(ABC):
    """One beat's wave. Wherever ``probes`` is ``None``, it stands for all vertices.

    The front spreads over *nodes*, which are the vertices unless the source unrolls the mesh.

    Attributes:
        front: The costly part of the solve, as arrays that can pass between ranks.
        sites: Where the wave enters the muscle; none, if it has always been there.
        times: φ at each vertex, in ms; infinite where no wave arrives.
        speed: The factor on the tissue's velocities.
        cycle: What the times count modulo, in ms, if the wave is periodic.
    """

    sites: Sites
    times: Array
    speed: float
    cycle: float | None = None

    def __init__(self, tissue: Tissue, front: Front, mixing: Mixing = AS_GIVEN) -> None:
        self.tissue = tissue
        self.front = front
        self.mixing = mixing
        self._steps: dict[Probes | None, Steps] = {}

    @abstractmethod
    def _links(self, probes: Probes | None) -> Upwind:
        """The upwind parents of each node that the probes' times depend on."""

    @abstractmethod
    def _last_steps(self, links: Upwind) -> Steps:
        """The step to each linked node, on the front's own clock."""

    def _nodes(self, probes: Probes | None) -> Array:
        """The nodes whose delays give those of the probes' vertices."""
        return np.arange(len(self.times)) if probes is None else probes.vertices

    def _to_vertices(self, rows: Array, probes: Probes | None) -> Array:
        """Rows of delays for the probes' vertices, from rows for ``_nodes``."""
        return rows

    def _from_vertices(self, load: Array) -> Array:
        """The transpose of ``_to_vertices``, for a weight on every vertex."""
        return load

    @property
    def edge_time(self) -> float:
        """The median time along an edge, in ms."""
        return self.tissue.medium.edge_time / self.speed

    @cached_property
    def active(self) -> Array:
        """For each site, false if another site's wave gets there first."""
        source = self.front.source
        won = np.bincount(-2 - source[source < UNREACHED], minlength=len(self.sites))
        return won[: len(self.sites)] > 0

    @property
    def owners(self) -> Array:
        """The site that activates each vertex; -1 where none does."""
        return np.full(len(self.times), -1, np.int32)

    def at(self, probes: Probes | None) -> Array:
        """φ at the probes, in ms."""
        return self.times if probes is None else probes.read(self.times, self.cycle)

    def steps(self, probes: Probes | None) -> Steps:
        """The last step to each node that the probes' times depend on; durations are in ms."""
        if probes not in self._steps:
            found = self._last_steps(self._links(probes))
            self._steps[probes] = found._replace(durations=found.durations / self.speed)
        return self._steps[probes]

    @cached_property
    def _first_legs(self) -> FirstLegs | None:
        """The rays that start it, if it has any. ``steps`` read those only at their middle."""
        return None

    def _slopes(self) -> tuple[Steps, Array]:
        """All steps, and their derivatives in their cells' D⁻¹; zero for the first legs."""
        steps = self.steps(None)
        slopes = stepwise.delay_per_metric(self.tissue.medium, steps)
        if self._first_legs:
            slopes[self.front.source[steps.vertices] < UNREACHED] = 0
        return steps, slopes

    def push(self, metric: Array) -> Array:
        """``J v``: each vertex's delay in ms, for a change of D⁻¹ shaped (conducting cells, 6)."""
        steps, slopes = self._slopes()
        delays, change = np.zeros((2, len(self.front.times)))
        delays[steps.vertices] = np.einsum("ni,ni->n", slopes, metric[steps.cells])
        if self._first_legs:
            delays += self._first_legs.push(metric) / self.speed
        stepwise.carry_down(self._links(None), delays, change)
        return self._to_vertices(change[self._nodes(None), None], None)[:, 0]

    def pull(self, load: Array) -> Array:
        """``Jᵀ w``: the gradient of ``load · times`` in D⁻¹, shaped (conducting cells, 6)."""
        steps, slopes = self._slopes()
        at_nodes = np.bincount(self._nodes(None), self._from_vertices(load), len(self.front.times))
        carried = np.zeros_like(at_nodes)
        stepwise.carry_up(self._links(None), at_nodes, carried)
        count = len(self.tissue.medium.edges)
        by_step = carried[steps.vertices] * slopes.T
        gradient = np.column_stack([np.bincount(steps.cells, part, count) for part in by_step])
        if self._first_legs:
            cells, along_rays = self._first_legs.pull(carried / self.speed)
            gradient[cells] += along_rays
        return gradient

    def tissue_rows(
        self, probes: Probes | None, delays: Array, modes: Array, counts: Array
    ) -> Array:
        """The rows of J in the coefficients of fields that act on the tissue, field after field.

        Args:
            probes: Where the times are read.
            delays: For each of ``steps(probes)`` and each field, its derivative in the field.
            modes: The fields' shapes at the vertices, a column each, in single precision.
            counts: How many of the first shapes each field has.
        """
        steps = self.steps(probes)
        cells = self.tissue.medium.mesh.cells
        rows = stepwise.carry_modes_down(
            self._links(probes), cells, steps, delays, modes, counts, self._nodes(probes)
        )
        rows = self._to_vertices(rows, probes)
        return rows if probes is None else probes.weights @ rows
