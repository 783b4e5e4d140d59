"""Smooth changes of the tissue as unknowns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import JUMP, Medium
from geasi_dolfinx.forward.sensitivity.steps import Steps
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.parallel import over_slices
from geasi_dolfinx.parameters import deformation
from geasi_dolfinx.parameters.block import Block, HeartState, Rows
from geasi_dolfinx.parameters.deformation import CHANNELS, Axes, axes_of

_LARGEST_CHANGE = 0.5  # In any channel, in one step: speed changes as its exponential.
# Of the mean curvature. Paths switch as the tissue changes, so it needs more damping than sites.
_DAMPING = 20.0
_SAMPLED_VERTICES = 2000  # Enough to find the largest value of a smooth field.
_MATCHED = 0.003  # The RMS error in a field that is worth one deviation of a coefficient.


class Field(NamedTuple):
    """A scalar field that acts on the tissue."""

    direction: Array  # Its weight in each channel.
    amplitudes: Array  # Of the leading modes, one for each of its unknowns.


class TissueBlock(Block):
    """One row: the coefficients of each field in turn.

    Args:
        axes: Those of the given tissue.
        modes: The shapes that all fields share, a column each, at the vertices.
        fields: What varies.
    """

    name = "tissue"
    odds_against = 20.0  # A user who gives a tissue may well know it.

    def __init__(self, axes: Axes, modes: Array, fields: Sequence[Field]) -> None:
        self._axes = axes
        self._modes = modes
        self._fields = fields
        self.ends = np.cumsum([len(field.amplitudes) for field in fields])
        self.size = int(self.ends[-1])
        self._in_use = WeakValueDictionary[tuple[bytes, Tissue], Tissue]()
        self._latest: tuple[Array | None, Array] = None, modes[:0]

    def __reduce__(self) -> tuple[type, tuple[Axes, Array, Sequence[Field]]]:
        return TissueBlock, (self._axes, self._modes, self._fields)  # Without its cache.

    def on_coarse(self, vertices: Array | slice, cells: Array | slice) -> "TissueBlock":
        """The same unknowns on a coarse mesh, which stands for these fine vertices and cells."""
        axes = Axes(*(column[cells] for column in self._axes))
        return TissueBlock(axes, self._modes[vertices], self._fields)

    def apply(self, values: Array, heart: HeartState) -> HeartState:
        return replace(heart, tissue=self._deformed(values, heart.tissue))

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        cells = before.tissue.medium.mesh.cells
        given = before.tissue.medium.metric.cell
        steps = solution.steps(probes)
        channels = self._all_channels(values)
        delays = np.empty((len(steps.cells), CHANNELS))

        def delay(part: slice) -> None:
            some = Steps(*(column[part] for column in steps))
            scratch = np.empty(CHANNELS)
            deformation.delay_per_channel(
                cells, given, self._axes, channels, scratch, some, delays[part]
            )

        over_slices(delay, len(delays))
        directions, amplitudes = zip(*self._fields, strict=True)
        counts = np.diff(self.ends, prepend=0)
        rows = solution.tissue_rows(probes, delays @ np.transpose(directions), self._modes, counts)
        return rows * np.concatenate(amplitudes)

    def damping(self, curvature: Array, solution: Solution, separable: bool) -> Array:
        return np.full_like(curvature, _DAMPING * curvature.mean())

    def shortened(self, step: Array, solution: Solution) -> Array:
        sample = slice(None, None, 1 + len(self._modes) // _SAMPLED_VERTICES)
        return step / max(float(np.abs(self.channels(step, sample)).max()) / _LARGEST_CHANGE, 1.0)

    def nearest_to(self, other: "TissueBlock", values: Array) -> Array:
        """The values whose fields come nearest to those of another block at its own values."""
        found = []
        parts = np.split(values[0], other.ends[:-1])
        for shapes, theirs, part in zip(self.shapes(), other.shapes(), parts, strict=True):
            ridge = _MATCHED**2 * len(shapes) * np.eye(shapes.shape[1])
            found.append(np.linalg.solve(shapes.T @ shapes + ridge, shapes.T @ (theirs @ part)))
        return np.concatenate(found)[None]

    def shapes(self) -> list[Array]:
        """For each field, a column for each unknown, at a sample of the vertices."""
        sample = self._modes[:: 1 + len(self._modes) // _SAMPLED_VERTICES]
        return [sample[:, : len(field.amplitudes)] * field.amplitudes for field in self._fields]

    def channels(self, values: Array, vertices: Array | slice = slice(None)) -> Array:
        """The deformation that the values stand for."""
        modes = self._modes[vertices]
        by_mode = np.zeros((modes.shape[1], CHANNELS), np.float32)
        for field, part in zip(self._fields, np.split(values[0], self.ends[:-1]), strict=True):
            by_mode[: len(part)] += np.outer(part * field.amplitudes, field.direction)
        return modes @ by_mode

    def _all_channels(self, values: Array) -> Array:
        """A trial's tissue and the derivatives of all its beats share them."""
        latest, channels = self._latest
        if latest is not values:
            channels = self.channels(values)
            self._latest = values, channels
        return channels

    def _deformed(self, values: Array, given: Tissue) -> Tissue:
        # A search tries many sites in one tissue, also while other threads try other tissues.
        if (known := self._in_use.get(key := (values.tobytes(), given))) is not None:
            return known
        tissue = self._in_use[key] = deformed(given, self._axes, self._all_channels(values))
        return tissue


def natural_axes(medium: Medium) -> Axes:
    """The axes of a tissue, in which cells that are far faster than most are a layer."""
    slowness = medium.metric.cell[:, :3].sum(axis=1)
    return axes_of(medium.metric.cell, slowness < np.median(slowness) / JUMP)


def deformed(given: Tissue, axes: Axes, channels: Array) -> Tissue:
    """A tissue that is changed by the channels at its vertices."""
    cells = given.medium.mesh.cells
    before = given.medium.metric.cell
    metric = np.empty_like(before)

    def deform(part: slice) -> None:
        own = Axes(*(column[part] for column in axes))
        deformation.deform(
            cells[part], before[part], own, channels, np.empty(CHANNELS), metric[part]
        )

    over_slices(deform, len(cells))
    if given.medium.gdim == 2:  # As Medium fills in a plane tensor, so that it reproduces this one.
        xx, yy, _, xy = metric.T[:4]
        metric[:, 2] = 2 * (xx * yy - xy**2) / (xx + yy)
    return given.with_metric(metric)
