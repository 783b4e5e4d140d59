"""The paper's geodesics: from any point, back along the wave to its site."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sensitivity.devices import CheckedBackend, choose_backend
from geasi_dolfinx.forward.sensitivity.projection import (
    GradientAverager,
    GradientProjector,
    correct_at_sites,
)
from geasi_dolfinx.forward.sensitivity.tracing import TraceJob, Traces
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.parallel import errors_shared, working_ranks

Device = Literal["auto", "cpu", "cuda"]
_STEP, _STOP_RADIUS = 0.05, 0.5  # In mean edge lengths, as in the paper.
_LONGEST = 8  # In diameters of the mesh.
_PATH_STRIDE = 5


@dataclass(frozen=True)
class Geodesics:
    """One geodesic for each point that was traced from.

    Attributes:
        site: The site that it reached; -1 if none.
        direction: The unit direction in which it leaves that site; zero if none.
        gradient: The derivative of the point's time in that site's position; zero if none.
        paths: If asked for, its points from the start to the site, a quarter of an edge apart.
    """

    site: Array
    direction: Array
    gradient: Array
    paths: list[Array] | None

    @property
    def arrived(self) -> Array:
        """Whether each geodesic reached a site."""
        return self.site >= 0


class Tracer:
    """The array-level side of ``GeodesicTracer``. A ``sketch`` uses a lumped mass matrix."""

    def __init__(self, tissue: Tissue, device: Device = "auto", sketch: bool = False) -> None:
        if device not in ("auto", "cpu", "cuda"):
            raise InputError(f"device is {device!r}. Choose 'auto', 'cpu' or 'cuda'.")
        self.tissue, self.lost, self.traced = tissue, 0, 0
        self._backend = choose_backend(tissue.medium, device, tissue.layout.comm)
        self._projector = (
            GradientAverager(tissue.medium)
            if sketch
            else GradientProjector(tissue.layout, tissue.medium)
        )

    @property
    def device(self) -> str:
        """Where geodesics are traced. A GPU that fails its first use gives way to the CPU."""
        return (
            "cuda" if isinstance(self._backend, CheckedBackend) and self._backend.on_gpu else "cpu"
        )

    def require_for(self, tissue: Tissue) -> None:
        """Refuse to serve another tissue than its own."""
        if tissue is not self.tissue:
            raise InputError(
                "The tracer was made for another solver, or before an update. Make a new one."
            )

    def gradient(self, times: Array, sites: Located | None) -> Array:
        """The projected gradient at each vertex, corrected in the cells of these active sites."""
        values = self._projector.project(times)
        cells = self.tissue.medium.mesh.cells
        return values if sites is None else correct_at_sites(values, cells, sites)

    def job(self, times: Array, sites: Located, active: Array, starts: Located) -> TraceJob:
        """What a device needs to trace from ``starts`` down the vertices' ``times``."""
        medium = self.tissue.medium
        step = _STEP * medium.spacing
        return TraceJob(
            times,
            self.gradient(times, sites.take(active)),
            sites.points[active],
            starts.points,
            starts.cells,
            step,
            _STOP_RADIUS * medium.spacing,
            int(_LONGEST * medium.diameter / step),
            _PATH_STRIDE,
            0,
        )

    def trace(
        self, times: Array, sites: Located, active: Array, starts: Located, paths: bool = False
    ) -> Geodesics:
        """Trace from ``starts`` down the vertices' ``times``. Collective."""
        medium, comm = self.tissue.medium, working_ranks(self.tissue.layout.comm)
        gdim, mine = medium.gdim, starts.take(np.arange(comm.rank, len(starts.cells), comm.size))
        job = self.job(times, sites, active, mine)
        with errors_shared(comm):
            found = self._backend.trace(job)
        if paths:  # The first run has shown how much room they need.
            longest = comm.allreduce(int(found.steps.max(initial=0)), op=max)
            with errors_shared(comm):
                found = self._backend.trace(job._replace(path_length=longest // _PATH_STRIDE + 1))
        if comm.size > 1:
            order = np.argsort(np.argsort(np.arange(len(starts.cells)) % comm.size, kind="stable"))
            found = Traces(*(np.concatenate(comm.allgather(part))[order] for part in found))

        site = np.append(np.flatnonzero(active), -1)[found.site]
        self.traced += len(site)
        self.lost += int((site < 0).sum())
        metric = medium.metric_matrices(sites.cells)
        # From a point that starts inside the stopping radius, the geodesic is the chord.
        outward = np.einsum("nij,nj->ni", medium.tensors(sites.cells)[site], found.slope)
        outward = np.where((found.steps > 0)[:, None], outward, found.end - sites.points[site])
        direction = unit_vectors(outward) * (site >= 0)[:, None]
        pull = np.einsum("nij,nj->ni", metric[site], direction)
        pace = np.sqrt(np.einsum("ni,ni->n", pull, direction))
        gradient = -pull / np.where(pace > 0, pace, 1.0)[:, None]
        lines = None
        if paths:
            ends = np.where((site >= 0)[:, None], sites.points[site], found.end)
            lines = [
                np.vstack([path[: steps // _PATH_STRIDE + 1], end])[:, :gdim]
                for path, steps, end in zip(found.paths, found.steps, ends, strict=True)
            ]
        return Geodesics(site, direction[:, :gdim], gradient[:, :gdim], lines)
