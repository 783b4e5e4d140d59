"""Simulated hearts that differ from their file, in ways that the fit's prior does not draw from.

The prior's fields are Gaussian, with a Matérn covariance. These are sums of a few plane waves,
with one slow patch and a slower or faster endocardium, on a mesh with each cell split in eight.
"""

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from geasi_dolfinx.api.meshes import MeshData
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.forms.fields import cell_function, cell_samples

VELOCITIES = np.array([0.6, 0.4, 0.2])


def plane_waves(rng: np.random.Generator, points: Array) -> Array:
    """A field of unit RMS, from eight waves that are 40 to 160 mm long."""
    numbers = unit_vectors(rng.normal(size=(8, 3))) * 2 * np.pi / rng.uniform(40, 160, (8, 1))
    field = np.sin(points @ numbers.T + rng.uniform(0, 2 * np.pi, 8)).sum(axis=1)
    return field / np.sqrt(np.mean(field**2))


class WrongHearts:
    """Draws tissues for one heart with fibres and sheets, and region 2 under its endocardium."""

    def __init__(self, heart: MeshData) -> None:
        self._fibre, sheet = (unit_vectors(cell_samples(f)[:, 0]) for f in (heart.f0, heart.s0))
        self._normal = unit_vectors(np.cross(self._fibre, sheet))
        self._centres = heart.mesh.geometry.x[heart.mesh.geometry.dofmaps[0]].mean(axis=1)
        self._lining = heart.regions.values == 2
        self._fine, self._parents = hearts.split_in_eight(heart.mesh)
        self._space = hearts.p1(self._fine)

    def draw(self, rng: np.random.Generator, layer: float = 0.0) -> geasi.EikonalSolver:
        """Speed varies by 8 to 20 %, fibres turn by 8 to 20°; velocities are up to 15 % off."""
        x, normal = self._centres, self._normal
        speed = np.exp(
            rng.uniform(0.08, 0.2) * plane_waves(rng, x) + rng.uniform(-0.1, 0.1) * self._lining
        )
        gap = np.linalg.norm(x - rng.choice(x), axis=1)
        speed *= np.where(gap < rng.uniform(8, 16), rng.uniform(0.7, 1.0), 1.0)
        angle = np.radians(rng.uniform(8, 20)) * plane_waves(rng, x)[:, None]
        fibre = np.cos(angle) * self._fibre + np.sin(angle) * np.cross(normal, self._fibre)
        axes = np.stack([fibre, np.cross(normal, fibre), normal], axis=1)
        velocities = speed[:, None] * VELOCITIES * rng.uniform(0.85, 1.15, 3)
        if layer:
            velocities[self._lining] = layer * speed[self._lining, None]
        D = np.einsum("nki,nk,nkj->nij", axes, velocities**2, axes)
        return geasi.EikonalSolver(self._space, cell_function(self._fine, D[self._parents], "D"))
