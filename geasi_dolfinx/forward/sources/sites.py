"""The wave from some sites, and its derivatives in those."""

from functools import cached_property

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.start import Front
from geasi_dolfinx.forward.sensitivity import steps as stepwise
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives
from geasi_dolfinx.forward.sensitivity.first_legs import FirstLegs
from geasi_dolfinx.forward.sensitivity.geodesics import Geodesics, Tracer
from geasi_dolfinx.forward.sensitivity.steps import Steps
from geasi_dolfinx.forward.sensitivity.upwind import Upwind, sweep
from geasi_dolfinx.forward.solution import AS_GIVEN, Mixing, Probes, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.sites import Sites


class SiteWave(Solution):
    """A wave that starts at points. Sites that lie just outside the tissue are moved onto it.

    Args:
        speed: Multiplies the tissue's velocities.
        tracer: Takes the sites' derivatives from geodesics, and not by the upwind sweep.
        front: That of the same wave, if it is known.
    """

    def __init__(
        self,
        tissue: Tissue,
        sites: Sites,
        speed: float = 1.0,
        mixing: Mixing = AS_GIVEN,
        tracer: Tracer | None = None,
        front: Front | None = None,
    ) -> None:
        self.located = tissue.locate_sites(sites)
        # Faster tissue is the same tissue on a slower clock.
        super().__init__(tissue, front or tissue.spread(self.located, sites.times * speed), mixing)
        self.sites = Sites(self.located.points[:, : tissue.medium.gdim], sites.times)
        self.speed = speed
        self.times = self.front.times / speed
        self._tracer = tracer
        self._sweeps: dict[Probes | None, tuple[Derivatives, Upwind]] = {}

    @property
    def owners(self) -> Array:
        return self._swept(None)[0].sites[:, 0]

    def geodesics(self, tracer: Tracer, starts: Located, paths: bool = False) -> Geodesics:
        """The geodesics from these points back to the sites. Collective."""
        return tracer.trace(self.times, self.located, self.active, starts, paths)

    def site_rows(self, probes: Probes | None) -> sparse.csr_array:
        """The rows of J in the sites. Columns run site by site: x, y, (z,) t."""
        if probes is None:
            return self.site_derivatives.matrix()
        if self._tracer is not None:
            return self._along_geodesics(self._tracer, probes.located).matrix()
        return probes.weights @ self._swept(probes)[0].matrix()

    def travel_times(self, probes: Probes | None) -> Array:
        """The part of φ that is not onset, in ms; zero where no wave arrives."""
        times = self.at(probes)
        times = np.where(np.isfinite(times), times, 0.0)
        if probes is None:
            sites, values, *_ = self.site_derivatives
            shares = np.where(sites >= 0, values[..., 3], 0)
            return np.einsum("vs,vs->v", shares, times[:, None] - self.sites.times[sites])
        gdim = self.tissue.medium.gdim
        by_onset = self.site_rows(probes)[:, gdim :: gdim + 1]
        return np.asarray(by_onset.sum(axis=1) * times - by_onset @ self.sites.times)

    @cached_property
    def site_derivatives(self) -> Derivatives:
        """``site_rows`` at every vertex, in the compact form that kernels read."""
        if self._tracer is None:
            return self._swept(None)[0]
        mesh = self.tissue.medium.mesh
        # A vertex inside scar has no cell. From any other cell its geodesic is as good as lost.
        cells = mesh.star[np.minimum(mesh.star_start[:-1], len(mesh.star) - 1)].astype(np.int64)
        unused = np.zeros(len(cells))
        found = self._along_geodesics(self._tracer, Located(mesh.points, cells, unused, unused))
        found.sites[np.isinf(self.times)] = -1
        return found

    def traffic(self, probes: Probes, load: Array) -> Array:
        """How much of a load on the probes passes through each vertex on its way to the sites."""
        start, carried = np.zeros((2, len(self.times)))
        start[probes.vertices] = probes.weights.T @ load
        stepwise.carry_up(self._links(probes), start, carried)
        return carried

    @cached_property
    def _first_legs(self) -> FirstLegs | None:
        if self.tissue.start != "ball":
            return None
        onsets = self.sites.times * self.speed
        return FirstLegs(self.tissue.medium, self.front, self.located, onsets)

    def _links(self, probes: Probes | None) -> Upwind:
        return self._swept(probes)[1]

    def _last_steps(self, links: Upwind) -> Steps:
        starts = self.located.points, self.sites.times * self.speed
        return stepwise.last_steps(self.tissue.medium, self.front, links, *starts)

    def _swept(self, probes: Probes | None) -> tuple[Derivatives, Upwind]:
        if probes and probes.everywhere:
            found, links = self._swept(None)
            return found.take(probes.vertices), links
        if (swept := self._sweeps.get(probes)) is None:
            vertices = None if probes is None else probes.vertices
            found, links = sweep(self.tissue.medium, self.front, len(self.sites), vertices)
            found = found if vertices is None else found.take(vertices)
            # Users make new probes for each call, so of those only the latest sweep is kept.
            self._sweeps = {None: self._sweeps[None]} if None in self._sweeps else {}
            swept = self._sweeps[probes] = self._on_true_clock(found), links
        return swept

    def _along_geodesics(self, tracer: Tracer, starts: Located) -> Derivatives:
        geodesics, gdim = self.geodesics(tracer, starts), self.tissue.medium.gdim
        values = np.zeros((len(geodesics.site), 1, 4), dtype=np.float32)
        values[:, 0, :gdim], values[:, 0, 3] = geodesics.gradient, 1.0
        sites = geodesics.site[:, None].astype(np.int32)
        return self._on_true_clock(Derivatives(sites, values, len(self.sites), gdim))

    def _on_true_clock(self, found: Derivatives) -> Derivatives:
        if self.speed != 1.0:
            with np.errstate(all="ignore"):  # Free slots hold whatever the memory did.
                found.values[..., :3] /= self.speed
        return found


def from_sites(solution: Solution) -> SiteWave:
    """A solution that the caller knows to start at sites, with that type."""
    assert isinstance(solution, SiteWave)
    return solution
