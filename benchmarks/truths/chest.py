"""A bounded conductor with lungs and blood round the example heart. It is no real anatomy."""

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy.spatial import Delaunay, KDTree

import geasi_dolfinx as geasi
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import even_directions

_CELL, _WALL = 9.0, 20.0  # mm: the cells' size, and the least depth of the heart.
_LUNG, _BLOOD = 1, 2
_CONDUCTIVITY = {0: 0.22, _LUNG: 0.05, _BLOOD: 0.7}


class Chest:
    """The convex hull of the electrodes, the heart and a back."""

    def __init__(self, heart: geasi.EikonalSolver, electrodes: dict[str, Array]) -> None:
        self._heart, points = heart, heart.function_space.tabulate_dof_coordinates()[::20]
        centre, front = points.mean(axis=0), np.array(list(electrodes.values()))
        forward = electrodes["V2"] - centre
        forward[2] = 0
        forward /= np.linalg.norm(forward)
        limbs = np.array([electrodes[name] for name in ("LA", "RA", "LL", "RL")])
        cover = (points[::10, None] + _WALL * even_directions(3, 20)).reshape(-1, 3)
        outline = np.vstack([front, limbs - 120 * forward, cover])
        corners = outline.min(axis=0), outline.max(axis=0)
        box = dolfinx.mesh.create_box(
            MPI.COMM_SELF, corners, (np.ptp(outline, axis=0) / _CELL).astype(int)
        )
        inside = np.flatnonzero(Delaunay(outline).find_simplex(_midpoints(box)) >= 0)
        self._mesh = dolfinx.mesh.create_submesh(box, 3, inside.astype(np.int32))[0]

        x, side = _midpoints(self._mesh), np.cross([0, 0, 1], forward)
        tags = np.zeros(len(x), np.int32)
        for shift in (-110, 85):
            offset = (x - centre - shift * side + 50 * forward) @ np.c_[side, forward, [0, 0, 1]]
            tags[np.linalg.norm((offset - [0, 0, 50]) / [55, 70, 120], axis=1) < 1] = _LUNG
        tags[Delaunay(points).find_simplex(x) >= 0] = _BLOOD  # The wall keeps its own tensor.
        self._tags = dolfinx.mesh.meshtags(self._mesh, 3, np.arange(len(x), dtype=np.int32), tags)
        self._mesh.topology.create_connectivity(2, 3)
        skin = dolfinx.mesh.exterior_facet_indices(self._mesh.topology)
        self._skin = KDTree(dolfinx.mesh.compute_midpoints(self._mesh, 2, skin))

    def on_skin(self, electrodes: dict[str, Array]) -> dict[str, Array]:
        """Each electrode at the nearest place of the skin."""
        return {name: self._skin.data[self._skin.query(x)[1]] for name, x in electrodes.items()}

    def fields(
        self, electrodes: dict[str, Array], names: list[str]
    ) -> dict[str, dolfinx.fem.Function]:
        """The lead fields of some standard leads."""
        leads = geasi.Leads.standard(self.on_skin(electrodes), names)
        return geasi.lead_fields(
            self._mesh,
            leads,
            heart=self._heart,
            regions=self._tags,
            conductivity=_CONDUCTIVITY,
            tolerance=1e-5,
        )


def _midpoints(mesh: dolfinx.mesh.Mesh) -> Array:
    return mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)
