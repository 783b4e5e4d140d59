"""Lines of block: pieces of curves, each of which is closed to the wave or open."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.parameters.block import Block, HeartState


class Trace(NamedTuple):
    """A curve along which the wave may be blocked. In a wall it is a sheet.

    Attributes:
        cells: Those that it crosses.
        sides: For each of their corners, whether it lies on the left.
        pieces: For each of them, its piece.
        centres: Of the pieces.
    """

    cells: Array
    sides: Array
    pieces: Array
    centres: Array


def closed_cells(traces: Sequence[Trace], closed: Sequence[Array]) -> Array:
    """The cells of the pieces that are closed."""
    parts = [trace.cells[own[trace.pieces]] for trace, own in zip(traces, closed, strict=True)]
    return np.unique(np.concatenate([np.zeros(0, int), *parts]))


@dataclass(frozen=True, eq=False)
class LineBlock(Block):
    """Lines of block. No descent moves them: moves open and close their pieces.

    Attributes:
        closed: For each trace, whether each of its pieces blocks.
        chances: The probability of that, once the search has ended.
    """

    traces: tuple[Trace, ...]
    closed: tuple[Array, ...]
    odds_against: float = 1.0
    chances: tuple[Array, ...] = ()
    _applied: WeakKeyDictionary[Tissue, Tissue] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    name = "lines"
    size = 0

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Without its cache.
        return LineBlock, (self.traces, self.closed, self.odds_against, self.chances)

    @cached_property
    def cells(self) -> Array:
        """The cells that block."""
        return closed_cells(self.traces, self.closed)

    def apply(self, values: Array, heart: HeartState) -> HeartState:
        if (tissue := self._applied.get(heart.tissue)) is None:
            tissue = self._applied[heart.tissue] = heart.tissue.with_block(self.cells)
        return replace(heart, tissue=tissue)
