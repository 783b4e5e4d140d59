"""On hexahedra: load a result, measure voltages, and give the ranks different data."""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from tests import shapes


def main(folder, comm=MPI.COMM_WORLD):
    cell = dolfinx.mesh.CellType.hexahedron
    mesh = dolfinx.mesh.create_box(comm, [(0, 0, 0), (20, 20, 10)], (16, 16, 8), cell)
    V, x = shapes.p1(mesh), ufl.SpatialCoordinate(mesh)
    side = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[0] < 0.1)
    marks = {"endo": dolfinx.mesh.meshtags(mesh, 2, side, 1)}
    solver = geasi.EikonalSolver(V, 0.2 + x[0] / 100, surfaces=marks)
    wave = geasi.Wave(solver, geasi.Sites([(0, 6.3, 4.2)]))
    points = np.random.default_rng(0).uniform(0, 10, (60, 3))
    data = geasi.ActivationMap(points, wave.at(points))
    fitted = geasi.fit(solver, data, 1, on="endo", tissue="given")
    if comm.size == 1:
        fitted.save(folder)
    loaded = geasi.load_result(folder, V=V)
    np.testing.assert_allclose(loaded.activation.x.array, wave.activation.x.array, atol=0.05)
    speeds = [result.conduction_velocity.x.array for result in (loaded, fitted)]
    np.testing.assert_allclose(*speeds, rtol=0.02)

    parameters = geasi.ECGParameters(upstroke_time=12)
    model = geasi.ECGModel(solver, geasi.Leads.standard(shapes.ELECTRODES), parameters=parameters)
    expected = np.array([*model.simulate(wave, [14.0, 15.0]).signals.values()])[:, 0]
    voltage = dolfinx.fem.Function(V)
    voltage.x.array[:] = parameters.waveform(14 - wave.activation.x.array)
    richer = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    richer.interpolate(voltage)
    for one in voltage, richer:
        np.testing.assert_allclose(model.measure(one), expected, atol=0.03 * abs(expected).max())

    if comm.size > 1:
        own = geasi.ActivationMap(points[comm.rank :: 2], wave.at(points[comm.rank :: 2]))
        with pytest.raises(geasi.InputError, match="Ranks 0 and 1 were given different data"):
            geasi.fit(solver, own)
        with pytest.raises(geasi.InputError, match="different options"):
            geasi.fit(solver, data, seed=comm.rank)
    print("checked")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
