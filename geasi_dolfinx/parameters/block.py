"""What the posterior needs to know of one kind of unknown."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives
from geasi_dolfinx.forward.solution import AS_GIVEN, Mixing, Probes, Solution
from geasi_dolfinx.forward.tissue import Tissue

type Rows = Array | sparse.csr_array | Derivatives  # Of φ's derivative, a column an unknown.

_NUDGE = 1e-2  # Large, because the metric is kept in single precision.


def dense(rows: Rows) -> Array:
    """The rows as a plain array."""
    matrix = rows.matrix() if isinstance(rows, Derivatives) else rows
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


@dataclass(frozen=True)
class HeartState:
    """What all beats spread in. ``speed`` multiplies the tissue's velocities."""

    tissue: Tissue
    speed: float = 1.0
    mixing: Mixing = AS_GIVEN


class Unknowns:
    """An array with a row for each group that is damped together.

    The defaults suit unknowns that are unbounded and of order one.
    """

    name: str

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        """φ's derivative at the probes. ``before`` is the heart that these unknowns act on."""
        raise NotImplementedError

    def damping(self, curvature: Array, solution: Solution, separable: bool) -> Array:
        """The scale of each unknown's damping, from the diagonal of the Gauss-Newton matrix."""
        return np.full_like(curvature, curvature.mean())

    def shortened(self, step: Array, solution: Solution) -> Array:
        """A step, cut to the length over which the linearisation can hold."""
        return step

    def project(self, values: Array) -> Array:
        """The nearest allowed values."""
        return values

    def walls(self, excess: Array, solution: Solution) -> Iterator[tuple[int, Array]]:
        """The rows that ``project`` moved back by ``excess``, each with the wall's unit normal."""
        return iter(())


class Block(Unknowns):
    """One row of unknowns that change the heart, and leave it as it is where they are zero.

    A block that changes the tissue needs only a ``name`` and ``apply``.

    Attributes:
        size: The number of its unknowns.
        odds_against: The prior odds that a heart does not need it.
    """

    size = 1
    odds_against = 1.0

    def apply(self, values: Array, heart: HeartState) -> HeartState:
        """The heart, changed by these unknowns."""
        raise NotImplementedError

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        columns = []
        for nudge in _NUDGE * np.eye(values.size).reshape(-1, *values.shape):
            up, down = (self.apply(values + s * nudge, before).tissue.medium for s in (1, -1))
            change = solution.push((up.metric.cell - down.metric.cell) / (2 * _NUDGE))
            columns.append(change if probes is None else probes.read(change))
        return np.column_stack(columns)


@dataclass(frozen=True)
class Tangent:
    """One block's effect on one solution, for a misfit to differentiate itself along.

    Attributes:
        rows: φ's derivative at some probes.
        moved: The solution after a step in the block's unknowns.
        size: The number of those unknowns.
        of_sites: Whether they are the sites.
        name: That of their block.
    """

    rows: Callable[[Probes | None], Rows]
    moved: Callable[[Array], Solution]
    size: int
    of_sites: bool
    name: str
