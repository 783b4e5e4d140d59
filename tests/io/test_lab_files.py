"""MATLAB files, and the text files of map3d and ECGSIM."""

import numpy as np
import pytest
from scipy.io import savemat

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.notes import collect_warnings
from tests import shapes
from tests.io import writers

POINTS, TRIANGLES = shapes.sphere(20, 30)
PLACES = 120 * even_directions(3, 16)
POTENTIALS = PLACES @ np.sin(np.arange(100) / np.array([[20], [13], [31]])) / 100


def same_mesh(path, points=POINTS, cells=TRIANGLES):
    mesh = read_mesh_file(path)
    return np.allclose(mesh.points, points) and np.array_equal(mesh.cells, cells)


def test_text_meshes(tmp_path):
    points, cells = shapes.grid(3, 1, 50.0)
    np.savetxt(tmp_path / "s.pts", POINTS)
    np.savetxt(tmp_path / "s.fac", TRIANGLES + 1, "%d")
    assert same_mesh(tmp_path / "s.pts") and same_mesh(tmp_path / "s.fac")
    np.savetxt(tmp_path / "v.pts", points, header="8", comments="")
    np.savetxt(tmp_path / "v.tet", np.c_[cells, [3] * 6], "%d", header="6", comments="")
    assert same_mesh(tmp_path / "v.pts", points, cells)
    path = writers.ecgsim(tmp_path / "h.tri", POINTS, TRIANGLES)
    assert same_mesh(path)
    path.write_text(path.read_text().rpartition("\n")[0])
    with pytest.raises(geasi.InputError, match="line 22: expected a count"):
        read_mesh_file(path)


@pytest.mark.parametrize("save", [savemat, writers.matlab_hdf5])
def test_a_file_with_geometries_and_signals(save, tmp_path, command):
    path = tmp_path / "lab.mat"
    flags = 1.0 * (np.arange(16) == 4)
    content = {
        "sock": {"pts": POINTS.T, "fac": TRIANGLES.T + 1.0},
        "tank": {"node": PLACES, "channels": np.arange(16.0, 0, -1)},
        "ts": {"potvals": 1000 * POTENTIALS[::-1], "unit": "uV", "leadinfo": flags, "label": "Doe"},
    }
    save(path, content)
    assert same_mesh(tmp_path / "lab.mat:sock")
    with pytest.raises(geasi.InputError, match=r"several .* holds sock, tank.* lab.mat:NAME"):
        read_mesh_file(path)
    electrodes = geasi.read_electrodes(f"{path}:tank")
    with collect_warnings() as notes:
        ecg = geasi.read_ecg(path, electrodes, rate=500)
    assert notes == ["lab.mat marks these channels as bad, so they were left out: 5."]
    good = np.delete(POTENTIALS, 11, axis=0)
    np.testing.assert_allclose(ecg.signals["16"], good[0] - good.mean(axis=0), atol=1e-12)
    np.testing.assert_array_equal(ecg.leads.electrodes["16"], PLACES[0])
    assert ecg.times[1] == 2
    assert "no sampling rate" in command("inspect", f"{path}:ts", status=2)


def test_bare_electrodes_go_by_order(tmp_path, command):
    np.savetxt(bare := tmp_path / "leads.pts", PLACES)
    header = ",".join(["t", *(f"ch{k}" for k in range(16, 0, -1))])
    table = shapes.write_table(tmp_path / "ecg.csv", header, np.c_[np.arange(100), POTENTIALS.T])
    with collect_warnings() as notes:
        ecg = geasi.read_ecg(table, geasi.read_electrodes(bare))
    np.testing.assert_array_equal(ecg.leads.electrodes["ch16"], PLACES[0])
    assert "by their order" in notes[0]
    output = command("inspect", table, bare)
    assert "body-surface ECG" in output and "16 of its 16 channels" in output
    np.savetxt(short := tmp_path / "short.csv", PLACES[1:], delimiter=",")
    with pytest.raises(geasi.InputError, match="16 channels and the 15 electrodes share no names"):
        geasi.read_ecg(table, geasi.read_electrodes(short))
