"""The paper's geodesics: from any point, back along the wave to its site."""

from dataclasses import dataclass
from typing import Literal

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array, as_points
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.parallel import working_ranks
from geasi_dolfinx.sensitivity.cuda import CudaBackend
from geasi_dolfinx.sensitivity.projection import (
    GradientAverager,
    GradientProjector,
    correct_at_sites,
)
from geasi_dolfinx.sensitivity.tracing import CpuBackend, TraceJob, Traces
from geasi_dolfinx.sites import Sites
from geasi_dolfinx.tissue import unit_vectors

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


class GeodesicTracer:
    """Follows ``-D∇φ`` by Heun's method, with ∇φ projected onto P1. Set up once, trace often.

    Args:
        solver: Gives the mesh and D.
        device: ``"cpu"``, ``"cuda"``, or ``"auto"`` for a GPU where there is one. The CUDA
            kernel has been compiled, and run on the host, but never run on a GPU.

    Attributes:
        device: The device in use.
        lost: How many geodesics so far did not arrive.
        traced: How many were traced so far.
    """

    def __init__(self, solver: EikonalSolver, *, device: Device = "auto") -> None:
        if device not in ("auto", "cpu", "cuda"):
            raise InputError(f"device is {device!r}. Choose 'auto', 'cpu' or 'cuda'.")
        self._solver, self.lost, self.traced = solver, 0, 0
        self._backend: CpuBackend | CudaBackend = CpuBackend(solver._medium)
        if device != "cpu":
            try:
                self._backend = CudaBackend(solver._medium)
            except InputError:
                if device == "cuda":
                    raise
        self.device = "cpu" if isinstance(self._backend, CpuBackend) else "cuda"
        self._projector = self._make_projector()

    def _make_projector(self) -> GradientProjector | GradientAverager:
        return GradientProjector(self._solver._layout, self._solver._medium)

    def project_gradient(
        self, activation: dolfinx.fem.Function, sites: Sites | None = None
    ) -> dolfinx.fem.Function:
        """The L² projection of ∇φ onto vector P1, corrected at the ``sites``' cells. Collective."""
        layout = self._solver._layout
        times = layout.gather(activation)
        values = self._projector.project(times)
        if sites is not None:
            located, active = self._locate_active(times, sites)
            values = correct_at_sites(values, self._solver._medium.mesh.cells, located.take(active))
        values = values[layout.dof_vertex, : layout.gdim]
        space = dolfinx.fem.functionspace(layout.V.mesh, ("Lagrange", 1, (layout.gdim,)))
        gradient = dolfinx.fem.Function(space, name="activation_gradient")
        gradient.x.array.reshape(-1, layout.gdim)[space.dofmap.list] = values[layout.V.dofmap.list]
        return gradient

    def trace(
        self,
        activation: dolfinx.fem.Function,
        sites: Sites,
        points: ArrayLike,
        *,
        paths: bool = False,
    ) -> Geodesics:
        """Trace from ``points`` down ``activation``, the solution for ``sites``.

        Collective: all ranks pass the same points, share the work, and get all the results.
        """
        times = self._solver._layout.gather(activation)
        starts = self._solver._locate(as_points(points, "The points"), "Point")
        return self._trace(times, *self._locate_active(times, sites), starts, paths)

    def _locate_active(self, times: Array, sites: Sites) -> tuple[Located, Array]:
        located, medium = self._solver._locate_sites(sites), self._solver._medium
        arrival = medium.locator.interpolation(located) @ times
        return located, arrival >= sites.times - 1e-4 * medium.edge_time

    def _trace(
        self, times: Array, sites: Located, active: Array, starts: Located, paths: bool = False
    ) -> Geodesics:
        medium, comm = self._solver._medium, working_ranks(self._solver._layout.comm)
        step, gdim = _STEP * medium.spacing, medium.gdim
        mine = starts.take(np.arange(comm.rank, len(starts.cells), comm.size))
        job = TraceJob(
            times,
            correct_at_sites(self._projector.project(times), medium.mesh.cells, sites.take(active)),
            sites.points[active],
            mine.points,
            mine.cells,
            step,
            _STOP_RADIUS * medium.spacing,
            int(_LONGEST * medium.diameter / step),
            _PATH_STRIDE,
            0,
        )
        found = self._backend.trace(job)
        if paths:  # The first run has shown how much room they need.
            longest = comm.allreduce(int(found.steps.max(initial=0)), op=max)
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


class SketchTracer(GeodesicTracer):
    """For a report's few paths, which are not worth assembling a mass matrix for."""

    def _make_projector(self) -> GradientAverager:
        return GradientAverager(self._solver._medium)
