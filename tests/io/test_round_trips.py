"""Random meshes, written by VTK, Gmsh and DOLFINx themselves, come back as they were."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay, KDTree

from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.forms.fields import cell_function
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.meshes.regions import cell_regions
from geasi_dolfinx.io.meshes.vtk.document import Document
from geasi_dolfinx.io.meshes.vtk.library import read_with_vtk
from tests.io import writers

SEEDS = st.integers(0, 10**6)
XML = st.tuples(
    st.sampled_from(["SetDataModeToAscii", "SetDataModeToBinary", "SetDataModeToAppended"]),
    st.sampled_from(["EncodeAppendedDataOn", "EncodeAppendedDataOff"]),
    st.sampled_from([f"SetCompressorTypeTo{name}" for name in ("None", "ZLib", "LZMA", "LZ4")]),
    st.sampled_from(["SetHeaderTypeToUInt32", "SetHeaderTypeToUInt64"]),
    st.sampled_from(["SetByteOrderToBigEndian", "SetByteOrderToLittleEndian"]),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("trips")


def random_mesh(seed, solid):
    """Values are multiples of 1/16, which every encoding holds exactly."""
    rng = np.random.default_rng(seed)
    points = rng.permutation(1600)[: 3 * rng.integers(6, 40)].reshape(-1, 3) / 16
    cells = Delaunay(points if solid else points[:, :2]).simplices.astype(np.int64)
    by_point = {"lat": rng.integers(0, 999, len(points)) / 16, "a b": points[::-1].astype("f4")}
    by_cell = {
        "region": rng.integers(1, 4, len(cells), "i4"),
        "fiber": rng.integers(-99, 99, (len(cells), 3)) / 16,
    }
    return points, cells, by_point, by_cell | {"segment": rng.integers(1, 17, len(cells), "i4")}


def assert_same(mesh, points, cells, by_point, by_cell):
    """In any order of vertices, cells and corners."""
    gaps, vertex = KDTree(points).query(mesh.points)
    assert len(mesh.points) == len(points) and gaps.max() < 1e-9
    rows = {frozenset(cell): k for k, cell in enumerate(cells.tolist())}
    cell = [rows[frozenset(found)] for found in vertex[mesh.cells].tolist()]
    assert sorted(cell) == list(range(len(cells)))
    for own, true, order in (mesh.point_data, by_point, vertex), (mesh.cell_data, by_cell, cell):
        for name, values in true.items():
            np.testing.assert_array_equal(own[name], values[order])


@settings(max_examples=150)
@given(SEEDS, st.sampled_from(["solid", "triangles", "surface"]), XML, st.sampled_from([64, 2**15]))
def test_vtk_xml(folder, seed, kind, encoding, block):
    true = random_mesh(seed, kind == "solid")
    data = writers.vtk_dataset(*true, surface=kind == "surface")
    path = writers.by_vtk(
        folder / ("m.vtp" if kind == "surface" else "m.vtu"), data, *encoding, BlockSize=block
    )
    mesh = read_mesh_file(path)
    np.testing.assert_array_equal(mesh.cells, true[1])
    assert_same(mesh, *true)
    if kind != "surface" and "LZ4" not in encoding[2]:
        np.testing.assert_equal(tuple(Document(path).plain()), tuple(read_with_vtk(path, 10**5)))


@settings(max_examples=30)
@given(SEEDS, st.booleans(), st.sampled_from([42, 51]), st.sampled_from(["ASCII", "Binary"]))
def test_vtk_legacy(folder, seed, solid, version, encoding):
    true = random_mesh(seed, solid)
    data = writers.vtk_dataset(*true, surface=not solid)
    path = writers.by_vtk(folder / "m.vtk", data, f"SetFileTypeTo{encoding}", FileVersion=version)
    assert_same(read_mesh_file(path), *true)


@settings(max_examples=30)
@given(SEEDS, st.sampled_from([2.2, 4.1]), st.booleans())
def test_gmsh_with_overlapping_groups(folder, seed, version, binary):
    gmsh = pytest.importorskip("gmsh")
    points, cells, _, by_cell = random_mesh(seed, True)
    part, rng = by_cell["region"], np.random.default_rng(seed)
    numbers, entities = (
        1 + rng.permutation(2 * len(points))[: len(points)],
        np.unique(part).tolist(),
    )
    groups = {9: entities, 4: entities[:2], 6: entities[-1:]}
    gmsh.initialize(["gmsh", "-v", "0"], interruptible=False)
    for entity in entities:
        gmsh.model.addDiscreteEntity(3, entity)
    gmsh.model.mesh.addNodes(3, entities[0], numbers, points.ravel())
    for entity in entities:
        gmsh.model.mesh.addElementsByType(entity, 4, [], numbers[cells[part == entity]].ravel())
    for tag, members in groups.items():
        gmsh.model.addPhysicalGroup(3, members, tag, f"group {tag}")
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(folder / "m.msh"))
    gmsh.finalize()
    mesh = read_mesh_file(folder / "m.msh")
    mesh.cell_data = {tag: mesh.groups[mesh.region_names[f"group {tag}"]] for tag in groups}
    assert_same(mesh, points, cells, {}, {tag: np.isin(part, m) for tag, m in groups.items()})


@settings(max_examples=16)
@given(SEEDS, st.booleans(), st.sampled_from(["pvd", "HDF5", "ASCII"]))
def test_dolfinx(folder, seed, solid, encoding):
    points, cells, _, by_cell = random_mesh(seed, solid)
    mesh = create_mesh(MPI.COMM_SELF, points, cells)
    order, dim = mesh.topology.original_cell_index, mesh.topology.dim
    fibres = cell_function(mesh, by_cell["fiber"][order], "fiber")
    times = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), name="lat")
    times.x.array[:] = np.rint(16 * times.function_space.tabulate_dof_coordinates()[:, 0])
    if encoding == "pvd":
        with dolfinx.io.VTKFile(mesh.comm, path := folder / "m.pvd", "w") as file:
            file.write_mesh(mesh)
            file.write_function(fibres)
            file.write_function(times)
        by_cell = {"fiber": by_cell["fiber"]}
    else:
        kind = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
        with dolfinx.io.XDMFFile(mesh.comm, path := folder / "m.xdmf", "w", kind) as file:
            file.write_mesh(mesh)
            mesh.topology.create_connectivity(dim, dim)
            for name in ("segment", "region")[:: 1 if seed % 2 else -1]:
                tags = dolfinx.mesh.meshtags(
                    mesh, dim, np.arange(len(cells), dtype="i4"), by_cell[name][order]
                )
                tags.name = name
                file.write_meshtags(tags, mesh.geometry)
            file.write_function(fibres)
            file.write_function(times)
    found = read_mesh_file(path)
    assert_same(found, points, cells, {"lat": 16 * points[:, 0]}, by_cell)
    assert encoding == "pvd" or cell_regions(found).max() < 4
