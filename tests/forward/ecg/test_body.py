"""Bounded conductors, against the closed form for a dipole at the centre of concentric balls."""

import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.forward.ecg import body
from geasi_dolfinx.forward.ecg.body import potentials_in, skin_through
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.directions import even_directions
from tests import shapes


def test_a_ball_through_the_electrodes_converges_to_the_closed_form(monkeypatch):
    electrodes = 100 * even_directions(3, 30)
    points = 50 * even_directions(3, 200)
    gaps = np.linalg.norm(points[:, None] - electrodes, axis=2)
    exact = (2 / gaps - np.log(100**2 - points @ electrodes.T + 100 * gaps) / 100) / (4 * np.pi)

    def error():
        wrong = (
            potentials_in(skin_through(electrodes, points), points, np.eye(len(electrodes))) - exact
        )
        wrong -= wrong.mean(
            axis=0
        )  # Only differences between places, and between electrodes, count.
        return wrong.std(axis=1).mean() / exact.std(axis=1).mean()

    coarse = error()
    monkeypatch.setattr(body, "_NODES", 1600)
    assert coarse < 0.02 and error() < 0.6 * coarse
    assert skin_through(electrodes / 3, points) is None


@pytest.mark.long
def test_a_closed_surface_is_filled_with_its_lungs():
    pytest.importorskip("gmsh")
    (skin, outer), (lung, inner) = shapes.sphere(600, 100), shapes.sphere(400, 60)
    surface = create_mesh(shapes.COMM, np.vstack([skin, lung]), np.vstack([outer, inner + 600]))
    leads = geasi.Leads(["Z"], {"top": (0, 0, 100), "bottom": (0, 0, -100)}, [[1, -1]])
    (field,) = geasi.lead_fields(surface, leads).values()
    x = shapes.coordinates(field.function_space)
    middle = np.linalg.norm(x, axis=1) < 20
    slope = np.polyfit(x[middle, 2], field.x.array[middle], 1)[0]
    outside, core, share = 0.2, 0.04, 0.6**3
    exact = -6 / (4 * np.pi * 100**2) * 3 / (2 * outside + core + 2 * share * (core - outside))
    assert slope == pytest.approx(exact, rel=0.08)


def test_the_command_takes_a_skin_and_says_what_is_wrong(command, files, tmp_path):
    pytest.importorskip("gmsh")
    for name, radius, shift in ("skin", 120, 0), ("lung", 30, 70), ("astray", 30, 400):
        points, triangles = shapes.sphere(300, radius)
        meshio.write_points_cells(
            tmp_path / f"{name}.stl", points + np.array([shift, 0, 0]), [("triangle", triangles)]
        )
    rows = [
        f"{name},{','.join(map(str, 119 * np.array(x) / np.linalg.norm(x)))}"
        for name, x in shapes.ELECTRODES.items()
    ]
    (tmp_path / "e.csv").write_text("\n".join(["name,x,y,z", *rows]))
    words = (
        "simulate",
        "--mesh",
        files.mesh,
        "--sites",
        files.sites,
        "--leads",
        "I",
        "--out",
        tmp_path,
    )
    words += "--overwrite", "--electrodes", tmp_path / "e.csv", "--torso", tmp_path / "skin.stl"
    assert "Torso regions" not in command(
        *words, tmp_path / "lung.stl", "--conductivity", "lungs=0.05"
    )
    assert "Torso</th><td>skin.stl, lung.stl" in (tmp_path / "report.html").read_text()
    assert "encloses no part of the torso" in command(*words, tmp_path / "astray.stl", status=2)
