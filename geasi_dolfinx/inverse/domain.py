"""Where sites may be, and when they may start."""

import dolfinx
import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.locate import Locator
from geasi_dolfinx.geometry.topology import facets
from geasi_dolfinx.sites import Sites

type Tagged = dolfinx.mesh.MeshTags | tuple[dolfinx.mesh.MeshTags, int | tuple[int, ...]]


def tagged_entities(layout: Layout, on: Tagged) -> Array:
    """The vertices of each tagged entity. Collective."""
    tags, values = on if isinstance(on, tuple) and len(on) == 2 else (on, None)
    if not isinstance(tags, dolfinx.mesh.MeshTags):
        raise InputError("on must be MeshTags, or (MeshTags, value), of the solver's mesh.")
    chosen = tags.indices if values is None else tags.indices[np.isin(tags.values, values)]
    entities = layout.gather_entities(tags.dim, chosen)
    if not len(entities):
        present = set().union(*layout.comm.allgather(np.unique(tags.values).tolist()))
        raise InputError(f"Nothing has the tag {values}. The tags are {sorted(present)}.")
    return entities


class Domain:
    """The tissue, or a tagged part of it, and bounds on the onsets. Collective.

    Parameters are arrays with a row for each site: its coordinates, then its onset.
    """

    def __init__(
        self, solver: EikonalSolver, on: Tagged | None, time_bounds: tuple[float, float] | None
    ) -> None:
        self.gdim, self.is_whole = solver._medium.gdim, on is None
        self.earliest, self.latest = time_bounds or (-np.inf, np.inf)
        if not self.earliest < self.latest:
            raise InputError(f"The onsets' bounds {time_bounds} must be (earliest, latest).")
        self.locator = solver._medium.locator
        if on is not None:
            self.locator = Locator(solver._layout.points, _conducting_part(solver, on))

    def project(self, parameters: Array) -> Array:
        """The nearest allowed parameters."""
        points = self.locator.project(in_3d(parameters[:, :-1])).points
        times = np.clip(parameters[:, -1], self.earliest, self.latest)
        return np.column_stack([points[:, : self.gdim], times])

    def across(self, sites: Sites) -> Array:
        """For each site, the projector onto the directions that lead off a surface or a line."""
        locator = self.locator
        cells = locator.cells[locator.project(in_3d(sites.positions)).cells]
        edges = np.diff(locator.points[cells][..., : self.gdim], axis=1)
        return np.eye(self.gdim) - np.linalg.pinv(edges) @ edges

    def place(self, sites: Sites) -> Sites:
        """The nearest allowed sites."""
        return as_sites(self.project(as_parameters(sites)))


def as_parameters(sites: Sites) -> Array:
    """A row for each site: its coordinates, then its onset."""
    return np.column_stack([sites.positions, sites.times])


def as_sites(parameters: Array) -> Sites:
    """The reverse of ``as_parameters``."""
    return Sites(parameters[:, :-1], parameters[:, -1])


def _conducting_part(solver: EikonalSolver, on: Tagged) -> Array:
    medium, entities = solver._medium, tagged_entities(solver._layout, on)
    if entities.shape[1] == 1:  # Tagged vertices stand for the facets that they span.
        marked = np.isin(np.arange(len(medium.mesh.points)), entities)
        entities, cells = medium.skin(), medium.mesh.cells
        if not marked[entities].all(axis=1).any():
            entities = facets(cells, marked[cells].sum(axis=1)[:, None] - marked[cells] > 1)
        entities = entities[marked[entities].all(axis=1)]
    if len(medium.mesh.cells) < len(solver._layout.cells):
        gap = medium.locator.project(medium.mesh.points[entities].mean(axis=1)).distance
        entities = entities[gap < 1e-6 * medium.spacing]
    if not len(entities):
        raise InputError("The surface for the sites has no facet in conducting tissue.")
    return np.unique(entities, axis=0)
