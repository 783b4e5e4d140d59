"""Activation times measured at points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array, as_numbers, as_points, one_for_each
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.geometry.layout import SpaceLayout
from geasi_dolfinx.geometry.tags import Tagged, tagged_entities
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.limits import require_within

# The weight of one corner at each point of the quadrature rule that is exact for degree 2.
_QUADRATURE = {1: 1.0, 2: 0.5 + 12**-0.5, 3: 2 / 3, 4: (5 + 3 * 5**0.5) / 20}


class Flags(NamedTuple):
    """The vertices that a mapping system has marked, as points."""

    scar: Array
    early_meets_late: Array


class ActivationMap:
    """Activation times at points, which may lie off the vertices and a little off the mesh.

    Args:
        points: One row a point, in the mesh's unit.
        times: In ms, on any clock.
        weights: How much each squared residual counts. Only ratios matter; 0 leaves a point out.
        sd: Each time's standard deviation in ms, instead of ``weights``. The fit may find more
            noise than this, but never assumes less.
        voltage: Each point's bipolar amplitude, in any unit; NaN where there is none. Where it is
            low, tissue is taken to be likelier slow or blocked.

    Attributes:
        points: As given.
        times: As given.
        weights: As given, or ``1 / sd²``, or ones.
        sd: As given, one a point; or ``None``.
        voltage: The same.
    """

    voltage: Array | None = None

    def __init__(
        self,
        points: ArrayLike,
        times: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        voltage: ArrayLike | None = None,
    ) -> None:
        self.points = as_points(points, "The map's points")
        count = len(self.points)
        require_within(count, "measured points", "The map")
        self.times = one_for_each(times, count, "The map's times")
        self.weights: Array = one_for_each(1 if weights is None else weights, count, "The weights")
        self.sd: Array | None = None
        if sd is not None:
            deviations = one_for_each(sd, count, "The standard deviations")
            if weights is not None or (deviations <= 0).any():
                raise InputError("Give either weights or positive standard deviations, not both.")
            self.sd, self.weights = deviations, deviations**-2
        if (self.weights < 0).any() or not self.weights.any():
            raise InputError("The map's weights must be zero or more, and not all zero.")
        if voltage is not None:
            self.voltage = known = as_numbers(voltage, "The voltages")
            if known.shape != (count,) or (known < 0).any() or np.isinf(known).any():
                raise InputError(
                    f"The voltages must be {count} amplitudes, one a point: zero or more, or NaN."
                )

    @classmethod
    def from_function(
        cls, activation: dolfinx.fem.Function, *, on: Tagged | None = None
    ) -> ActivationMap:
        """A P1 function on part of its mesh, weighted so that the misfit is its L² norm there.

        Collective. ``on`` is ``MeshTags``, or ``(MeshTags, value)``; by default the boundary.
        """
        layout, mesh = SpaceLayout(activation.function_space), activation.function_space.mesh
        if on is None:
            tdim = mesh.topology.dim
            mesh.topology.create_connectivity(tdim - 1, tdim)
            outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
            simplices = layout.gather_entities(tdim - 1, outer)
        else:
            simplices = tagged_entities(layout, on)
        corners = simplices.shape[1]
        main = _QUADRATURE[corners]
        rule = np.where(np.eye(corners), main, (1 - main) / max(corners - 1, 1))
        points = (rule @ layout.points[simplices])[..., : layout.gdim].reshape(-1, layout.gdim)
        sizes = measures(layout.points, simplices) if corners > 1 else np.ones(len(simplices))
        times = layout.gather(activation)[simplices] @ rule
        return cls(points, times.ravel(), weights=np.repeat(sizes / corners, corners))

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"ActivationMap({len(self)} points, {self.times.min():g} to {self.times.max():g} ms)"


class FlaggedMap(ActivationMap):
    """A map that was read with a mesh that has flags."""

    flags: Flags


def flags_of(data: ActivationMap) -> Flags:
    """What a mapping system has flagged in a map; nothing for a user's own."""
    return data.flags if isinstance(data, FlaggedMap) else Flags(*np.empty((2, 0, 3)))
