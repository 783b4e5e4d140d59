"""What FEniCS users and their neighbours write, each against the same mesh in memory."""

import json

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
from dolfinx.io import vtkhdf

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.topology import measures, outer_facets
from geasi_dolfinx.io.meshes.fibres import cell_directions
from geasi_dolfinx.io.meshes.hdf5 import write_datasets
from geasi_dolfinx.io.meshes.matching import centres
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.meshes.regions import cell_regions, with_regions_from
from geasi_dolfinx.notes import collect_warnings
from tests import shapes
from tests.io import writers

POINTS, CELLS = shapes.grid(3, 3, 48.0)
MIDDLES = POINTS[CELLS].mean(axis=1)
TAGS = 1 + (MIDDLES[:, 0] > 16)
Kind = dolfinx.mesh.CellType


def swirl(x):
    return np.column_stack([np.cos(x[:, 2] / 30), np.sin(x[:, 2] / 30), x[:, 0] / 100])


def assert_swirl(found, places=MIDDLES, tolerance=1e-3):
    cosines = np.sum(found * swirl(places), axis=1) / np.linalg.norm(swirl(places), axis=1)
    np.testing.assert_allclose(np.abs(cosines) / np.linalg.norm(found, axis=1), 1, atol=tolerance)


def written(path, **cell_data):
    meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={n: [v] for n, v in cell_data.items()}).write(
        path
    )
    return read_mesh_file(path)


def box(kind=Kind.tetrahedron):
    return dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [48, 48, 48]], [3, 3, 3], kind)


@pytest.mark.parametrize("suffix", ["xdmf", "vtkhdf"])
@pytest.mark.parametrize("kind", [Kind.tetrahedron, Kind.hexahedron])
def test_of_a_series_the_last_step_is_read(tmp_path, suffix, kind):
    mesh = box(kind)
    path = tmp_path / f"run.{suffix}"
    if suffix == "xdmf":
        u = dolfinx.fem.Function(shapes.p1(mesh), name="u")
        with dolfinx.io.XDMFFile(mesh.comm, path, "w") as file:
            file.write_mesh(mesh)
            for time in 1, 2, 10:
                u.interpolate(lambda x, time=time: time * x[0])
                file.write_function(u, time)
    else:
        vtkhdf.write_mesh(path, mesh)
        assert len(read_mesh_file(path).cells) == 162
        for time in 1, 2, 10:
            vtkhdf.write_point_data(path, mesh, time * mesh.geometry.x[:, 0], time)
    with collect_warnings() as notes:
        found = read_mesh_file(path)
    np.testing.assert_allclose(found.point_data["u"], 10 * found.points[:, 0], atol=1e-9)
    assert measures(found.points, found.cells).sum() == pytest.approx(48**3)
    assert any("3 time steps; the last" in note for note in notes)


def test_the_regions_are_chosen_soundly_and_aloud(tmp_path, command):
    path = tmp_path / "m.vtu"
    ones = np.ones(len(CELLS), int)
    for others in {"RegionId": 0 * ones}, {"ID": np.arange(len(CELLS))}, {"region": ones}:
        assert (cell_regions(written(path, **others, elemTag=TAGS)) == TAGS).all()
    assert (cell_regions(written(path, RegionId=0 * ones, name_to_read=1.0 * TAGS)) == TAGS).all()
    mesh = written(path, tag=3 - TAGS, part=TAGS)
    with collect_warnings() as notes:
        cell_regions(mesh)
    assert "'tag' gives the regions, and not 'part'" in notes[0]
    assert (cell_regions(with_regions_from(mesh, "Part")) == TAGS).all()
    assert np.sum(geasi.read_mesh(path, regions="part").regions.values == 2) == np.sum(TAGS == 2)
    sites = shapes.write_table(tmp_path / "s.csv", "x,y,z,t", [[1, 1, 1, 0]])
    words = "simulate", "--mesh", path, "--sites", sites, "--region-velocity"
    assert "among its cell data (tag, part)" in command(*words, "7=1", status=2)
    assert "It has tag, part" in command(*words, "2=1", "--regions", "other", status=2)


def test_the_fibres_are_chosen_soundly_and_aloud(tmp_path):
    path = tmp_path / "m.vtu"
    fibres = swirl(MIDDLES)
    for stem, parts in ("fiber_", "xyz"), ("f0:", "012"), ("Fibres ", "123"):
        mesh = written(path, **{stem + c: v for c, v in zip(parts, fibres.T, strict=True)})
        assert_swirl(*cell_directions(mesh))
    mesh = written(path, fiber=0 * fibres, f0=fibres, dti=fibres[::-1], across=fibres[:, ::-1])
    with collect_warnings() as notes:
        assert_swirl(*cell_directions(mesh))
    assert "'f0' gives the fibres, and not 'fiber'" in notes[0]
    other = written(tmp_path / "other.vtu")
    for own, choice in (mesh, "dti,across"), (other, f"{path}:dti,across"):
        chosen = cell_directions(own, type(path)(choice))
        np.testing.assert_allclose(chosen, [fibres[::-1], fibres[:, ::-1]])


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4"])
def test_meshios_legacy_vtk(tmp_path, kind):
    assert (cell_regions(written(tmp_path / "m.vtk", region=TAGS.astype(kind))) == TAGS).all()


def test_a_mesh_is_known_by_its_content(tmp_path):
    written(tmp_path / "m.vtu")
    assert len(read_mesh_file((tmp_path / "m.vtu").rename(tmp_path / "m.vtk")).cells) == len(CELLS)


def test_a_stray_vertex_does_not_settle_the_unit(tmp_path):
    points = POINTS / 1000
    points[7] = 50
    meshio.Mesh(points, [("tetra", CELLS)]).write(tmp_path / "m.vtu")
    with pytest.raises(geasi.InputError, match="does not tell its unit"):
        geasi.read_mesh(tmp_path / "m.vtu")


def test_legacy_checkpoints(tmp_path):
    mesh = written(tmp_path / "m.vtu")
    path = tmp_path / "f.xdmf"
    for element, places in ("CG1", POINTS), ("DG0", MIDDLES):
        writers.legacy_checkpoint(path, POINTS, CELLS, swirl(places), element)
        assert_swirl(*cell_directions(mesh, path))
    with pytest.raises(geasi.InputError, match="'f0' is of the element CG2"):
        cell_directions(mesh, writers.legacy_checkpoint(path, POINTS, CELLS, swirl(POINTS), "CG2"))


@pytest.mark.parametrize("layout", ["adios2", "hdf5", "legacy"])
def test_a_folder_of_cardiac_geometries(tmp_path, launch, layout):
    mesh = box()
    points, cells = mesh.geometry.x, mesh.geometry.dofmaps[0]
    mesh.topology.create_connectivity(2, 3)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[2] < 1)
    tags = dolfinx.mesh.meshtags(mesh, 2, np.sort(facets), 6)
    tags.name = "Facet tags"
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "mesh.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    (tmp_path / "markers.json").write_text(json.dumps({"ENDO": [6, 2], "WALL": [8, 3]}))
    values = swirl(points).ravel()
    order = np.random.default_rng(0).permutation(len(cells))
    unknowns = 3 * cells[order, :, None] + np.arange(3)
    if layout == "legacy":
        parts = {
            "cell_dofs": unknowns.transpose(0, 2, 1).ravel(),
            "vector_0": values,
            "cells": order,
        }
        arrays = {f"{name}/{part}": v for name in ("f0", "s0") for part, v in parts.items()}
        write_datasets(tmp_path / "microstructure.h5", arrays)
    elif layout == "hdf5":
        arrays = {"0/Points": points, "Topology": cells[order], "functions/f0/0/array": values}
        arrays["functions/f0/dofmap"] = unknowns.ravel()
        write_datasets(tmp_path / "geometry.bp", {f"mesh/{n}": v for n, v in arrays.items()})
    else:
        arrays = {"Points": points, "Topology": cells[order], "f0_values": values}
        np.savez(tmp_path / "a.npz", **arrays, f0_dofmap=unknowns.ravel())
        done = launch("-c", writers.ADIOS, tmp_path / "a.npz", tmp_path / "geometry.bp")
        if "No module named 'adios2'" in done.stderr:
            pytest.skip("needs adios2")
    found = read_mesh_file(tmp_path)
    assert_swirl(cell_directions(found)[0], centres(found))
    assert len(found.surfaces["ENDO"]) == 16 and not found.points[found.surfaces["ENDO"], 2].any()


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "msh", "mesh", "elem"])
def test_mixed_cells_are_split_so_that_they_meet(tmp_path, suffix):
    """A hexahedron, with two prisms on one side and a pyramid on top, in a shuffled order."""
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1)])
    points = 30 * np.vstack([np.c_[square, [0] * 6], np.c_[square, [1] * 6], (0.5, 0.5, 2)])
    blocks = {"hexahedron": [[0, 1, 2, 3, 6, 7, 8, 9]], "pyramid": [[6, 7, 8, 9, 12]]}
    blocks["wedge"] = [[1, 4, 5, 7, 10, 11], [1, 5, 2, 7, 11, 8]]
    order = np.random.default_rng(1).permutation(13)
    blocks = {kind: np.argsort(order)[cells] for kind, cells in blocks.items()}
    points = points[order] @ shapes.TILT
    path = tmp_path / f"m.{suffix}"
    if suffix == "elem":
        np.savetxt(path.with_suffix(".pts"), points, header="13", comments="")
        blocks["hexahedron"] = blocks["hexahedron"][:, [4, 7, 6, 5, 0, 1, 2, 3]]
        kinds = zip(("Hx", "Py", "Pr"), blocks.values(), strict=True)
        path.write_text("4\n" + "".join(f"{k} {str(c)[1:-1]} 1\n" for k, cs in kinds for c in cs))
    else:
        options = {"xdmf": {"data_format": "XML"}, "msh": {"file_format": "gmsh22"}}.get(suffix, {})
        if suffix == "xdmf":  # Its writer needs HDF5.
            codes = zip((9, 7, 8), blocks.values(), strict=True)
            flat = " ".join(f"{code} {str(c)[1:-1]}" for code, cells in codes for c in cells)
            path.write_text(
                f'<Xdmf><Grid><Geometry><DataItem Dimensions="13 3">{str(points.ravel())[1:-1]}'
                f'</DataItem></Geometry><Topology Type="Mixed"><DataItem>{flat}</DataItem>'
                "</Topology></Grid></Xdmf>"
            )
        else:
            meshio.Mesh(points, blocks).write(path, **options)
    found = read_mesh_file(path)
    assert measures(found.points, found.cells).sum() == pytest.approx(30**3 * 7 / 3, rel=1e-5)
    assert len(outer_facets(found.cells)) == 22  # No face inside is left open.
