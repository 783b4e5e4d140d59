"""On a first run, this process compiles a fit's later kernels while the fit compiles its first."""

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.start import Front
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.sensitivity.upwind import sweep
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.locate import Located


def compile_later_kernels() -> None:
    """Run them on one cell, with a wave that is written down and not solved."""
    layout = Layout(MPI.COMM_SELF, np.eye(4, 3), np.arange(4)[None])
    tissue = Tissue(layout, Medium(layout, np.ones(1)), "cell")
    site = Located(np.zeros((1, 3)), np.zeros(1, np.int64), np.eye(1, 4), np.zeros(1))
    times = np.linalg.norm(layout.points, axis=1)
    sweep(tissue.medium, Front(times, np.full(4, -2, np.int32), np.zeros((4, 3), np.float32)), 1)
    Tracer(tissue, "cpu", sketch=True).trace(times, site, np.ones(1, dtype=bool), site)


if __name__ == "__main__":
    compile_later_kernels()
