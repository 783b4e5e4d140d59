"""One solve, and its derivatives in the sites and in the tissue."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.forward.eikonal.start import UNREACHED, Front
from geasi_dolfinx.forward.sensitivity import steps as stepwise
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives
from geasi_dolfinx.forward.sensitivity.geodesics import Geodesics, Tracer
from geasi_dolfinx.forward.sensitivity.steps import Steps
from geasi_dolfinx.forward.sensitivity.upwind import Upwind, sweep
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.sites import Sites


@dataclass(frozen=True, eq=False)
class Mixing:
    """From some basis fields to the leads' modes, where those are unknowns of the heart."""

    matrix: Array


AS_GIVEN = Mixing(np.eye(0))


@dataclass(frozen=True)
class Model:
    """All that a solve depends on. ``speed`` multiplies the tissue's velocities."""

    tissue: Tissue
    sites: Sites
    speed: float = 1.0
    mixing: Mixing = AS_GIVEN

    def spread(self) -> tuple[Located, Front]:
        """The costly part of a solve, as arrays that can pass between ranks."""
        located = self.tissue.locate_sites(self.sites)
        # Faster tissue is the same tissue on a slower clock.
        return located, self.tissue.spread(located, self.sites.times * self.speed)

    def solution(
        self, tracer: Tracer | None = None, wave: tuple[Located, Front] | None = None
    ) -> "Solution":
        """The wave, from what ``spread`` gave if that is known."""
        return Solution(self, tracer, wave)


class Probes:
    """Points at which solutions are read again and again. Each has a ``nearest`` vertex."""

    def __init__(self, tissue: Tissue, located: Located) -> None:
        self.located = located
        matrix = tissue.medium.locator.interpolation(located)
        self.vertices = np.unique(matrix.indices)
        self.weights = matrix[:, self.vertices]
        corners = tissue.medium.mesh.cells[located.cells]
        heaviest = located.weights[:, : corners.shape[1]].argmax(axis=1)
        self.nearest = corners[np.arange(len(corners)), heaviest]

    def read(self, values: Array, cycle: float | None = None) -> Array:
        """Rows for the points, from rows for all vertices. Times may count modulo a ``cycle``."""
        if cycle is None:
            return self.weights @ values[self.vertices]
        entries = self.weights.tocoo()
        nearest = values[self.nearest]
        with np.errstate(invalid="ignore"):
            rises = wrapped(values[self.vertices[entries.col]] - nearest[entries.row], cycle)
        times = nearest + np.bincount(entries.row, entries.data * rises, len(nearest))
        return np.where(np.isnan(times), np.inf, times)


class Solution:
    """The wave of a model. Wherever ``probes`` is ``None``, it stands for all vertices.

    Args:
        model: What to solve.
        tracer: Takes the sites' derivatives from geodesics, and not by the upwind sweep.
        wave: What ``spread`` gives for the model, if that is known.

    Attributes:
        sites: The model's, moved onto the tissue where they lay just outside.
        times: φ at each vertex, in ms; infinite where no wave arrives.
        cycle: What the times count modulo, if the wave is periodic.
    """

    cycle: float | None = None

    def __init__(
        self, model: Model, tracer: Tracer | None = None, wave: tuple[Located, Front] | None = None
    ) -> None:
        self.tissue, self.speed, self._tracer = model.tissue, model.speed, tracer
        self.mixing = model.mixing
        self.located, self._front = wave or model.spread()
        self.sites = Sites(self.located.points[:, : model.tissue.medium.gdim], model.sites.times)
        self.times = self._front.times / model.speed
        self._sweeps: dict[Probes | None, tuple[Derivatives, Upwind]] = {}
        self._steps: dict[Probes | None, Steps] = {}

    @property
    def edge_time(self) -> float:
        """The median time along an edge, in ms."""
        return self.tissue.medium.edge_time / self.speed

    @cached_property
    def active(self) -> Array:
        """For each site, false if another site's wave gets there first."""
        source = self._front.source
        return np.bincount(-2 - source[source < UNREACHED], minlength=len(self.sites)) > 0

    @property
    def owners(self) -> Array:
        """The site that activates each vertex; -1 where none does."""
        return self._swept(None)[0].sites[:, 0]

    def at(self, probes: Probes | None) -> Array:
        """φ at the probes."""
        return self.times if probes is None else probes.read(self.times)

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
        """The part of φ that is not onset; zero where no wave arrives."""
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

    def push(self, metric: Array) -> Array:
        """``J v`` at the vertices, for a change of each cell's D⁻¹."""
        steps = self.steps(None)
        slopes = stepwise.delay_per_metric(self.tissue.medium, steps)
        delays, change = np.zeros((2, len(self.times)))
        delays[steps.vertices] = np.einsum("ni,ni->n", slopes, metric[steps.cells])
        stepwise.carry_down(self._swept(None)[1], delays, change)
        return change

    def traffic(self, probes: Probes, load: Array) -> Array:
        """How much of a load on the probes passes through each vertex on its way to the sites."""
        start, carried = np.zeros((2, len(self.times)))
        start[probes.vertices] = probes.weights.T @ load
        stepwise.carry_up(self._swept(probes)[1], start, carried)
        return carried

    def steps(self, probes: Probes | None) -> Steps:
        """The last step to each vertex that the probes' times depend on; durations are in ms."""
        if probes not in self._steps:
            links, onsets = self._swept(probes)[1], self.sites.times * self.speed
            found = stepwise.last_steps(
                self.tissue.medium, self._front, links, self.located.points, onsets
            )
            self._steps[probes] = found._replace(durations=found.durations / self.speed)
        return self._steps[probes]

    def tissue_rows(
        self, probes: Probes | None, delays: Array, modes: Array, counts: Array
    ) -> Array:
        """The rows of J in the coefficients of fields that act on the tissue, field after field.

        Args:
            probes: Where the times are read.
            delays: For each of ``steps(probes)`` and each field, its derivative in the field.
            modes: The fields' shapes at the vertices, a column each, in single precision.
            counts: How many of the first shapes each field has.
        """
        steps, links, cells = (
            self.steps(probes),
            self._swept(probes)[1],
            self.tissue.medium.mesh.cells,
        )
        kept = np.arange(len(self.times)) if probes is None else probes.vertices
        rows = stepwise.carry_modes_down(links, cells, steps, delays, modes, counts, kept)
        return rows if probes is None else probes.weights @ rows

    def _swept(self, probes: Probes | None) -> tuple[Derivatives, Upwind]:
        if (swept := self._sweeps.get(probes)) is None:
            vertices = None if probes is None else probes.vertices
            found, links = sweep(self.tissue.medium, self._front, len(self.sites), vertices)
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
