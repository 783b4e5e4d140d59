"""Compile kernels before they are needed: ``python -m geasi_dolfinx.cli.warm_up [later]``.

With ``later``, it compiles those that a fit needs last, while the fit compiles its first.
"""

import contextlib
import gc
import io
import sys
import tempfile
from itertools import product
from pathlib import Path

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.cli.main import main
from geasi_dolfinx.forward.ecg.leads import Leads
from geasi_dolfinx.forward.ecg.lumped import LumpedModel, lumped_flux
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import earliest
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.splitting import as_simplices
from geasi_dolfinx.heart.coarse import CoarseHeart, CoarseMesh
from geasi_dolfinx.heart.grid import Grid
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.io.results.folder import write_grid
from geasi_dolfinx.sites import Sites

_SIDE = 7  # Vertices along a cube of tissue.
_ELECTRODES = "name,x,y,z\nRA,-90,0,120\nLA,120,0,120\nLL,60,0,-150\nV1,0,-70,10\n"


def compile_later_kernels() -> None:
    """Compile the solve, its sweep and the geodesics, on one cell."""
    wave = SiteWave(_one_cell(), Sites(np.zeros(3)))
    wave.site_rows(None)
    wave.geodesics(Tracer(wave.tissue, "cpu", sketch=True), wave.located)


def _one_cell() -> Tissue:
    layout = Layout(MPI.COMM_SELF, np.eye(4, 3, -1), np.arange(4)[None])
    return HeartModel.of(layout, np.ones(1), "cell").tissue


def compile_all_kernels() -> None:
    """By simulating a beat in a small cube, and fitting its map and its ECG."""
    compile_later_kernels()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_cube()
        leads = "--electrodes electrodes.csv"
        for job in (
            f"simulate --sites sites.csv --at points.csv {leads} --out beat",
            "fit --lat beat/predicted.csv --tissue fitted",
            f"fit --ecg beat/ecg.csv {leads} --sites 2",
        ):
            said = io.StringIO()
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
                status = main([*job.split(), "--mesh", "cube.vtu", "--unit", "mm"])
            if status:
                sys.exit(said.getvalue())
    # A search on a whole heart also coarsens it, adds sites, and lumps the sources.
    cube = HeartModel.of(Layout(MPI.COMM_SELF, *_cube()), np.ones(6 * (_SIDE - 1) ** 3), "ball")
    coarse = CoarseHeart.of(cube.tissue, CoarseMesh.of(cube.tissue, _SIDE**2))
    coarse.on_fine(coarse.tissue.layout.points[:, 0])
    # Drawn beats come from a table of waves.
    waves = earliest(np.ones((2, 2), np.float32), np.zeros((1, 2)))
    for loads in np.ones((2, 2), np.float32), np.ones((2, 2)):
        lumped_flux(waves, loads, 1.0)
    wave = SiteWave(_one_cell(), Sites(np.zeros(3)))
    lead = Leads.standard({"RA": (-3, 0, 0), "LA": (3, 0, 0)}, ["I"])
    model = LeadModel(wave.tissue, lead, ECGParameters())
    model.adjoint(wave, np.arange(2.0), 0.0, np.ones((2, 1)))
    LumpedModel(model).jacobian(wave, wave.site_derivatives, np.arange(2.0))


def _cube() -> tuple[Array, Array]:
    points = 5.0 * np.array(list(product(range(_SIDE), repeat=3)))
    first = np.arange(_SIDE**3).reshape(_SIDE, _SIDE, _SIDE)
    hexahedra = first[:-1, :-1, :-1].reshape(-1, 1) + first[:2, :2, :2].ravel()
    return points, as_simplices(hexahedra, 3, points)


def _write_cube() -> None:
    points, cells = _cube()
    fibres = {"fiber": np.tile([1.0, 0.0, 0.0], (len(points), 1))}
    write_grid(Path("cube.vtu"), Grid(points, cells, fibres))
    np.savetxt("points.csv", points[::4], delimiter=",", header="x,y,z", comments="")
    Path("sites.csv").write_text("x,y,z,t\n6,7,8,0\n")
    Path("electrodes.csv").write_text(_ELECTRODES)


if __name__ == "__main__":
    gc.disable()
    compile_later_kernels() if sys.argv[1:] == ["later"] else compile_all_kernels()
