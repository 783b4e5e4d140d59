"""The public face of the paper's geodesics."""

from typing import Literal

import dolfinx
from numpy.typing import ArrayLike

from geasi_dolfinx.api.face import Face, behind
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.arrays import Array, as_points
from geasi_dolfinx.forward.sensitivity.geodesics import Device, Geodesics, Tracer
from geasi_dolfinx.geometry.compat import new_function
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.sites import Sites

_ROUNDING = 1e-4  # In edge travel times: a site that is reached this much early is still active.


class GeodesicTracer(Face[Tracer]):
    """Follows ``-D∇φ`` by Heun's method, with ∇φ projected onto P1. Set up once, trace often.

    Args:
        solver: Gives the mesh and D.
        device: ``"cpu"``, ``"cuda"``, or ``"auto"`` for a GPU where there is one. The CUDA
            kernel has been compiled, and run on the host, but never run on a GPU.
    """

    def __init__(self, solver: EikonalSolver, *, device: Device = "auto") -> None:
        super().__init__(Tracer(behind(solver, EikonalSolver).tissue, device))

    @property
    def device(self) -> str:
        """The device in use."""
        return self._inner.device

    @property
    def lost(self) -> int:
        """How many geodesics so far did not arrive."""
        return self._inner.lost

    @lost.setter
    def lost(self, count: int) -> None:
        self._inner.lost = count

    @property
    def traced(self) -> int:
        """How many were traced so far."""
        return self._inner.traced

    @traced.setter
    def traced(self, count: int) -> None:
        self._inner.traced = count

    def project_gradient(
        self, activation: dolfinx.fem.Function, sites: Sites | None = None
    ) -> dolfinx.fem.Function:
        """The L² projection of ∇φ onto vector P1, corrected at the ``sites``' cells. Collective."""
        layout = self._inner.tissue.space
        times = layout.gather(activation)
        sources = None if sites is None else Located.take(*self._locate_active(times, sites))
        values = self._inner.gradient(times, sources)[layout.dof_vertex, : layout.gdim]
        space = dolfinx.fem.functionspace(layout.V.mesh, ("Lagrange", 1, (layout.gdim,)))
        gradient = new_function(space, "activation_gradient")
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
        tissue = self._inner.tissue
        times = tissue.space.gather(activation)
        starts = tissue.locate(as_points(points, "The points"), "Point")
        return self._inner.trace(times, *self._locate_active(times, sites), starts, paths)

    def _locate_active(self, times: Array, sites: Sites) -> tuple[Located, Array]:
        located = self._inner.tissue.locate_sites(sites)
        medium = self._inner.tissue.medium
        arrival = medium.locator.interpolation(located) @ times
        return located, arrival >= sites.times - _ROUNDING * medium.edge_time


Sensitivity = Literal["upwind", "geodesic"] | GeodesicTracer | None


def inner_sensitivity(choice: Sensitivity) -> Literal["upwind", "geodesic"] | Tracer | None:
    """A user's choice of derivatives, as inner code takes it."""
    return behind(choice) if isinstance(choice, GeodesicTracer) else choice
