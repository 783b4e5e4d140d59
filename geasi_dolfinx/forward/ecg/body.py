"""A uniform body whose skin passes through the electrodes, by boundary integrals."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import even_directions, unit_vectors
from geasi_dolfinx.parallel import over_threads

_NODES = 400  # About 10° apart, as seen from the heart.
# The skin is kriged as its inverse distance from the heart, in which a plane is a linear function.
_SHARPNESS = 2.0  # Of the kernel exp(κ cos θ). It halves the error of no skin on three torsos.
_NUGGET = 1e-3
_FURTHEST = 1.5  # Times the distance of the furthest electrode.
_OUTLINE = 2000  # Vertices that stand for the heart.
_CHUNK = 4000  # Vertices.


class Skin(NamedTuple):
    """A closed surface, as nodes with their outward vector areas; and the electrodes on it."""

    nodes: Array
    areas: Array
    electrodes: Array


def skin_through(electrodes: Array, heart: Array) -> Skin | None:
    """A smooth surface round the heart; nothing if the electrodes leave no room for one."""
    heart = heart[:: 1 + len(heart) // _OUTLINE]
    centre = heart.mean(axis=0)
    distances = np.linalg.norm(electrodes - centre, axis=1)
    known = unit_vectors(electrodes - centre)

    def kernel(directions: Array) -> Array:
        return np.exp(_SHARPNESS * (directions @ known.T - 1))

    least = 1 / (_FURTHEST * distances.max())
    beyond = (distances**-4 - least**4) ** 0.25  # A smooth floor, that keeps the skin finite.
    level = beyond.mean()
    weights = np.linalg.solve(kernel(known) + _NUGGET * np.eye(len(known)), beyond - level)

    def at(directions: Array) -> Array:
        directions = unit_vectors(directions)
        nearness = level + kernel(directions) @ weights
        return directions / (nearness.clip(min=0) ** 4 + least**4)[:, None] ** 0.25

    offsets = heart - centre
    if np.any(np.linalg.norm(at(offsets), axis=1) < np.linalg.norm(offsets, axis=1)):
        return None
    directions = even_directions(3, _NODES)
    first = unit_vectors(np.cross(directions, [0.0, 0.0, 1.0]))
    step = 1e-4
    tangents = [
        (at(directions + step * way) - at(directions - step * way)) / (2 * step)
        for way in (first, np.cross(directions, first))
    ]
    areas = np.cross(*tangents) * 4 * np.pi / _NODES
    return Skin(centre + at(directions), areas, centre + at(known))


def potentials_in(skin: Skin, points: Array, currents: Array) -> Array:
    """At each point, that of each column of currents into the electrodes, at unit conductivity.

    By reciprocity it is each electrode's potential for a source at the point. That solves the
    double-layer equation on the skin, whose singularity is subtracted.
    """

    def solid_angles(seen_from: Array) -> Array:
        rays = skin.nodes - seen_from[:, None]
        cubes = np.linalg.norm(rays, axis=2) ** 3
        return np.einsum("ijk,jk->ij", rays, skin.areas) / (4 * np.pi * cubes.clip(min=1e-12))

    between = solid_angles(skin.nodes)
    size = np.linalg.norm(skin.areas, axis=1)
    # The last term fixes the mean, which the equation leaves open.
    system = np.diag(between.sum(axis=1)) - between + size / size.sum()
    onto = solid_angles(skin.electrodes)
    own = 1 / onto.sum(axis=1)
    strengths = np.vstack([np.linalg.solve(system.T, onto.T * own), np.diag(own)]) / (4 * np.pi)
    sources = np.vstack([skin.nodes, skin.electrodes])
    strengths = strengths @ currents
    parts = np.array_split(points, 1 + len(points) // _CHUNK)
    return np.vstack(
        over_threads(
            lambda part: ((1 / cdist(part, sources)) @ strengths).astype(np.float32), parts
        )
    )
