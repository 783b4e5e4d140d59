import dolfinx
import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.topology import measures, outer_facets
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.meshes.regions import cell_regions
from geasi_dolfinx.io.units import LENGTH
from tests import shapes
from tests.io import writers

POINTS, CELLS = shapes.grid(3, 5, 50.0)
FIBRES = np.tile([3.0, 4.0, 0.0], (len(CELLS), 1))
SITE = geasi.Sites([12.3, 21.7, 18.1])
D = 0.16 * np.eye(3) + 0.2 * np.outer([0.6, 0.8, 0], [0.6, 0.8, 0])


@pytest.fixture(scope="module")
def expected():
    return shapes.in_input_order(shapes.solver_on(POINTS, CELLS, D).solve(SITE))


@pytest.fixture
def simulate(command, tmp_path):
    def run(mesh, *options, sites=SITE, status=0):
        table = shapes.write_table(
            tmp_path / "s.csv", "x (mm),y,z,t", np.c_[sites.positions, sites.times]
        )
        out = tmp_path / "out"
        output = command(
            "simulate", "--mesh", mesh, "--sites", table, "--out", out, *options, status=status
        )
        if status:
            assert not out.exists()
            return output
        return meshio.read(out / "activation.vtu").point_data["activation_time"], output

    return run


def write(path, points=POINTS, cells=CELLS, fibres=FIBRES, **options):
    kind = "tetra" if cells.shape[1] == 4 else "triangle"
    data = {} if fibres is None else {"Fibres": [fibres]}
    meshio.Mesh(points, [(kind, cells)], cell_data=data).write(path, **options)
    return path


@pytest.mark.parametrize("unit", LENGTH)
@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".msh", ".xdmf", ".pts"])
def test_each_format_and_unit_gives_the_same_map(simulate, tmp_path, expected, suffix, unit):
    path, points = tmp_path / f"heart{suffix}", POINTS / LENGTH[unit]
    if suffix == ".pts":
        writers.opencarp(path, points, CELLS, FIBRES)
    elif suffix == ".xdmf":
        from geasi_dolfinx.io.results.xdmf_out import write_xdmf
        from geasi_dolfinx.results.outcome import Grid

        write_xdmf(path, Grid(points, CELLS, {"f0": FIBRES[: len(points)]}))
    else:
        write(path, points, **({"file_format": "gmsh22"} if suffix == ".msh" else {}))
    if unit == "cm":
        assert "--unit" in simulate(path, status=2)
    times, output = simulate(path, *["--unit", "cm"] * (unit == "cm"))
    np.testing.assert_allclose(times, expected, atol=1e-3)
    assert f"in {unit}" in output
    np.testing.assert_allclose(
        shapes.read_sites(tmp_path / "out" / "sites.csv").positions, SITE.positions / LENGTH[unit]
    )


@pytest.mark.parametrize("suffix", [".stl", ".ply", ".obj", ".mesh", ".vtk"])
def test_surface_formats(simulate, tmp_path, suffix):
    (points, cells), path = shapes.sphere(200, 30), tmp_path / f"surface{suffix}"
    special = {
        ".mesh": lambda: writers.carto(path, points, cells, points[:, 0]),
        ".vtk": lambda: writers.polydata(path, points, cells),
    }
    special.get(suffix, lambda: write(path, points, cells, None))()
    times, output = simulate(path, sites=geasi.Sites(points[7]))
    expected = shapes.solver_on(points, cells, 0.36).solve(geasi.Sites(points[7])).x.array
    np.testing.assert_allclose(np.sort(times), np.sort(expected), atol=1e-3)
    assert "isotropic" in output


@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_with_some_or_no_groups(tmp_path, version, binary, tagged):
    pytest.importorskip("gmsh")
    writers.gmsh_pair(tmp_path / "pair.msh", version, binary, tagged)
    file = read_mesh_file(tmp_path / "pair.msh")
    volumes = measures(file.points, file.cells)
    assert volumes.sum() == pytest.approx(30**3 * (1 if tagged and version < 4 else 2))
    if tagged:
        assert volumes[cell_regions(file) == file.region_names["Wall"]].sum() == pytest.approx(
            30**3
        )
        assert set(file.points[file.surfaces["Endo"], 0]) == {0}


def test_xdmf_from_dolfinx(tmp_path):
    mesh = create_mesh(shapes.COMM, POINTS, CELLS)
    mesh.topology.create_connectivity(2, 3)
    f0 = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1, (3,))), name="fiber")
    f0.interpolate(lambda x: x + 1)
    with dolfinx.io.XDMFFile(shapes.COMM, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        for dim, limit in (3, 21), (2, 1):
            found = dolfinx.mesh.locate_entities(mesh, dim, lambda x, limit=limit: x[0] < limit)
            tags = dolfinx.mesh.meshtags(mesh, dim, found, dim)
            tags.name = f"tags of dimension {dim}"
            file.write_meshtags(tags, mesh.geometry)
        file.write_function(f0)
    file = read_mesh_file(tmp_path / "m.xdmf")
    np.testing.assert_allclose(file.point_data["fiber"], file.points + 1)
    np.testing.assert_array_equal(
        cell_regions(file) == 3, file.points[file.cells, 0].max(axis=1) < 21
    )
    assert set(file.points[file.surfaces["2"], 0]) == {0}


@pytest.mark.parametrize(
    "fault",
    [
        "unused",
        "duplicated",
        "listed twice",
        "repeated vertex",
        "flat",
        "pieces",
        "flipped",
        "facets",
    ],
)
def test_mended_meshes_give_the_right_map(simulate, tmp_path, expected, fault):
    points, cells, tail, n = POINTS, CELLS.copy(), [], len(POINTS)
    if fault == "unused":
        points, tail = np.vstack([POINTS, [np.nan, 0, 0]]), [np.inf]
    elif fault == "duplicated":
        points, tail = np.vstack([POINTS, POINTS]), expected
        cells[::2] += n
        expected = np.where(np.isin(np.arange(n), cells), expected, np.inf)
        tail = np.where(np.isin(np.arange(n) + n, cells), tail, np.inf)
    elif fault == "pieces":
        points, cells, tail = (
            np.vstack([POINTS, POINTS + 60]),
            np.vstack([CELLS, CELLS + n]),
            [np.inf] * n,
        )
    elif fault == "flipped":
        cells[::3] = cells[::3, [1, 0, 2, 3]]
    elif fault != "facets":
        corner = [
            np.abs(POINTS - [50, y, z]).sum(axis=1).argmin() for y in (40, 50) for z in (40, 50)
        ]
        extra = {"listed twice": CELLS[5, ::-1], "repeated vertex": [0, 0, 1, 2], "flat": corner}[
            fault
        ]
        cells = np.vstack([CELLS, extra])
    path = write(tmp_path / "m.vtu", points, cells, np.resize(FIBRES, (len(cells), 3)))
    if fault == "facets":
        skin = outer_facets(CELLS)
        meshio.Mesh(
            POINTS,
            [("triangle", skin), ("tetra", CELLS)],
            cell_data={"fiber": [0.0 * skin, FIBRES]},
        ).write(path)
    times, output = simulate(path)
    np.testing.assert_allclose(times, np.append(expected, tail), atol=1e-3)
    assert {"unused": "no cell", "flipped": "", "facets": ""}.get(fault, fault) in output


def test_slivers_do_no_harm(simulate, tmp_path):
    points = POINTS.copy()
    points[np.isclose(points[:, 0], 30), 0] = 20 + 1e-5
    times, _ = simulate(write(tmp_path / "m.vtu", points))
    exact = shapes.cone(points, SITE.positions, D)
    assert (times > exact * (1 - 1e-3)).all() and np.mean(times / exact) < 1.06


def test_waves_branch_at_a_non_manifold_edge(simulate, tmp_path):
    points, cells = shapes.grid(2, 10, 40.0)
    leaves = [
        np.c_[points[:, 0] * np.cos(a), points[:, 1], points[:, 0] * np.sin(a)] for a in (0, 2, 4)
    ]
    path = write(
        tmp_path / "m.vtu",
        np.vstack(leaves),
        np.vstack([cells + k * len(points) for k in range(3)]),
        None,
    )
    times, output = simulate(path, "--velocity", 1, sites=geasi.Sites([24, 20, 0]))
    beyond = points[:, 1] == 20
    np.testing.assert_allclose(times.reshape(3, -1)[1:, beyond] - points[beyond, 0], 24, atol=0.3)
    assert "non-manifold" in output


def test_fibres_from_another_file_with_gaps(simulate, tmp_path):
    fibres = np.c_[FIBRES, FIBRES[:, ::-1]]
    fibres[::2], fibres[1::2] = 0, np.nan
    np.savetxt(tmp_path / "f.lon", fibres, header="2", comments="")
    times, output = simulate(write(tmp_path / "m.vtu"), "--fibers", tmp_path / "f.lon")
    np.testing.assert_allclose(
        times, shapes.in_input_order(shapes.solver_on(POINTS, CELLS, 0.36).solve(SITE)), atol=1e-3
    )
    assert f"{len(CELLS)} cells have no usable fibre" in output


def test_lon_with_sheets(tmp_path):
    writers.opencarp(tmp_path / "m.pts", POINTS, CELLS, np.c_[FIBRES, FIBRES[:, ::-1]], header="2")
    heart = geasi.read_mesh(tmp_path / "m")
    assert heart.f0.x.array[:3].tolist() == [3, 4, 0] and heart.s0.x.array[:3].tolist() == [0, 4, 3]


@pytest.mark.parametrize(
    ("count", "message"), [("215", "says 215 rows, but 216"), ("1000000000", "limit")]
)
def test_wrong_counts(simulate, tmp_path, count, message):
    writers.opencarp(path := tmp_path / "m.pts", POINTS, CELLS)
    path.write_text(path.read_text().replace("216", count, 1))
    assert message in simulate(path, status=2)


@pytest.mark.parametrize("name", ["m.vtu", "m.vtk", "m.msh"])
def test_files_cut_short_or_claiming_a_billion_rows(simulate, tmp_path, name):
    path = write(tmp_path / name, **({"file_format": "gmsh22"} if name == "m.msh" else {}))
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2])
    assert "cut short" in simulate(path, status=2)
    path.write_bytes(content.replace(b"216", b"1000000000", 1))
    assert "limit" in simulate(path, status=2)


def test_cells_that_cannot_be_split(simulate, tmp_path):
    meshio.Mesh(POINTS[:16], [("VTK_LAGRANGE_CURVE", [[0, 1]])]).write(
        path := tmp_path / "m.vtu", binary=False
    )
    path.write_text(path.read_text().replace("68\n", "15\n"))
    assert "VTK type 15 cells, which cannot be split" in simulate(path, status=2)
