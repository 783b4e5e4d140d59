"""How the sheets lie to the wall. Tools disagree on which of two directions is the sheet."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.topology import Topology, facets

_CLEARLY = 0.65  # The share of the wall's squared normal that one of the two must have.


def across_wall(mesh: Topology, fibre: Array, sheet: Array) -> str | None:
    """``sheet`` or ``normal``: the direction that crosses the wall of a solid mesh, if one does."""
    cells = np.flatnonzero((mesh.neighbours < 0).sum(axis=1) == 1)
    a, b, c = mesh.points[facets(mesh.cells[cells], mesh.neighbours[cells] < 0).T]
    outward, along = np.cross(b - a, c - a), unit_vectors(fibre[cells])
    normal = unit_vectors(np.cross(along, unit_vectors(sheet[cells])))
    shares = [
        np.sum(np.einsum("ij,ij->i", outward, axis) ** 2)
        for axis in (np.cross(normal, along), normal)
    ]
    if max(shares) <= _CLEARLY * sum(shares):
        return None
    return "sheet" if shares[0] > shares[1] else "normal"


def describe_sheets(across: str | None, velocity: list[float] | None = None) -> str:
    """How the sheets lie, in words, with the velocity that acts across the wall."""
    if across is None:
        return (
            "lie at all angles to the wall, so the second and the third velocity both act across it"
        )
    how, which, k = ("cross", "second", 1) if across == "sheet" else ("lie in", "third", 2)
    speed = f", {velocity[min(k, len(velocity) - 1)]:g} mm/ms," if velocity else ""
    return f"{how} the wall, so the {which} velocity{speed} acts across it"
