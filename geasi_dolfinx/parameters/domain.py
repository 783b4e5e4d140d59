"""Where sites may be, and when they may start."""

import copy
from functools import cached_property

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.locate import Locator
from geasi_dolfinx.geometry.tags import Marked, Tagged, tagged_entities
from geasi_dolfinx.geometry.topology import facets, measures
from geasi_dolfinx.sites import Sites


class Domain:
    """The tissue, or a tagged part of it, and bounds on the onsets. Collective.

    Parameters are arrays with a row for each site: its coordinates, then its onset.
    """

    def __init__(
        self, tissue: Tissue, on: Tagged | Marked | None, time_bounds: tuple[float, float] | None
    ) -> None:
        self.gdim = tissue.medium.gdim
        self.is_whole = on is None
        self.earliest, self.latest = time_bounds or (-np.inf, np.inf)
        if not self.earliest < self.latest:
            raise InputError(
                f"No onset can lie between {self.earliest:g} and {self.latest:g} ms. Give "
                "time_bounds as (earliest, latest), overlapping the ECG's window if there is one."
            )
        self._tissue = tissue
        self.locator = tissue.medium.locator
        if on is not None:
            self.locator = Locator(tissue.layout.points, _conducting_part(tissue, on))

    def during(self, time_bounds: tuple[float, float] | None) -> "Domain":
        """A copy with other bounds on the onsets, in ms."""
        other = copy.copy(self)
        other.earliest, other.latest = time_bounds or (-np.inf, np.inf)
        return other

    @cached_property
    def size(self) -> float:
        """The side of a cube, or a square or a line, that is as large."""
        cells = self.locator.cells
        return float(measures(self.locator.points, cells).sum() ** (1 / (cells.shape[1] - 1)))

    def project(self, parameters: Array) -> Array:
        """The nearest allowed parameters."""
        points = self.locator.project(in_3d(parameters[:, :-1])).points
        times = np.clip(parameters[:, -1], self.earliest, self.latest)
        return np.column_stack([points[:, : self.gdim], times])

    def across(self, sites: Sites) -> Array:
        """For each site, the projector onto the directions that lead off a surface or a line."""
        locator = self.locator
        if locator.cells.shape[1] > self.gdim:
            return np.zeros((len(sites), self.gdim, self.gdim))
        cells = locator.cells[locator.project(in_3d(sites.positions)).cells]
        edges = np.diff(locator.points[cells][..., : self.gdim], axis=1)
        return np.eye(self.gdim) - np.linalg.pinv(edges) @ edges

    def place(self, sites: Sites) -> Sites:
        """The nearest allowed sites."""
        return as_sites(self.project(as_parameters(sites)))

    def admit(self, sites: Sites) -> Sites:
        """A user's sites, checked against the tissue, and moved onto the domain."""
        points = self._tissue.locate_sites(sites).points
        return self.place(Sites(points[:, : self.gdim], sites.times))


def surface_of(tissue: Tissue) -> Domain | None:
    """What a catheter can touch of a solid heart."""
    if tissue.layout.cells.shape[1] < 4:
        return None
    return Domain(tissue, Marked(tissue.layout.input_index[np.unique(tissue.medium.skin())]), None)


def as_parameters(sites: Sites) -> Array:
    """A row for each site: its coordinates, then its onset."""
    return np.column_stack([sites.positions, sites.times])


def as_sites(parameters: Array) -> Sites:
    """The sites that rows of coordinates and an onset stand for."""
    return Sites(parameters[:, :-1], parameters[:, -1])


def _conducting_part(tissue: Tissue, on: Tagged | Marked) -> Array:
    medium = tissue.medium
    entities = tagged_entities(tissue.layout, on)
    if entities.shape[1] == 1:  # Tagged vertices stand for the facets that they span.
        marked = np.isin(np.arange(len(medium.mesh.points)), entities)
        entities = medium.skin()
        cells = medium.mesh.cells
        if not marked[entities].all(axis=1).any():
            entities = facets(cells, marked[cells].sum(axis=1)[:, None] - marked[cells] > 1)
        entities = entities[marked[entities].all(axis=1)]
    if len(medium.mesh.cells) < len(tissue.layout.cells):
        gap = medium.locator.project(medium.mesh.points[entities].mean(axis=1)).distance
        entities = entities[gap < 1e-6 * medium.spacing]
    if not len(entities):
        raise InputError("The surface for the sites has no facet in conducting tissue.")
    return np.unique(entities, axis=0)
