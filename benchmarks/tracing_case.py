"""Write the case that the GPU's check traces: two waves in the apex of the example heart."""

from mpi4py import MPI

import dolfinx
import numpy as np

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.cli.gpu_check import CASE
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.layout import Layout

CELLS = 15_000


def main() -> None:
    heart = geasi.example_heart()
    V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
    whole = behind(geasi.EikonalSolver(V, geasi.conduction_tensor(heart.f0, heart.s0)))
    mesh, metric = whole.tissue.medium.mesh, whole.tissue.medium.metric.cell
    centres = mesh.points[mesh.cells].mean(axis=1)
    apex = centres[whole.atlas(centres) == 17].mean(axis=0)
    kept = np.argsort(np.linalg.norm(centres - apex, axis=1))[:CELLS]
    used, cells = np.unique(mesh.cells[kept], return_inverse=True)
    layout = Layout(MPI.COMM_SELF, mesh.points[used], cells.reshape(-1, 4))
    medium = Medium(layout, layout.gather_cells(metric[kept]), np.zeros(CELLS, np.int8))
    tissue = Tissue(layout, medium, "ball")
    wave = SiteWave(tissue, geasi.Sites(centres[kept[[CELLS // 10, CELLS // 2]]], [0, 5]))
    job = Tracer(tissue, "cpu").job(wave.times, wave.located, wave.active, wave.located)
    fields = {"points": layout.points, "times": job.times, "gradient": job.gradient}
    np.savez_compressed(
        CASE,
        cells=layout.cells.astype(np.uint16),
        metric=medium.metric.cell,
        **{name: values.astype(np.float32) for name, values in fields.items()},
        **{name: getattr(job, name) for name in ("sites", "step", "stop_radius", "max_steps")},
    )


if __name__ == "__main__":
    main()
