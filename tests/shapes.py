"""Small meshes and cases that the tests share."""

from functools import cache
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from scipy.spatial import ConvexHull

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.geometry.layout import input_vertices
from geasi_dolfinx.geometry.topology import outer_facets

COMM = MPI.COMM_WORLD
MESHES = Path(__file__).parents[1] / "meshes"
STORED = Path(__file__).parent / "stored"
KINDS = ("plane", "surface", "solid")
TILT = np.linalg.qr(np.array([[1.0, 0.3, -0.5], [0.2, 1.0, 0.4], [0.6, -0.3, 1.0]]))[0]
ELECTRODES = {"RA": (-160, -90, 150), "LA": (180, -110, 130), "LL": (130, -130, -270)}
ELECTRODES |= {f"V{k + 1}": (-50 + 40 * k, -120 + 4 * k**2, -10 - 6 * k) for k in range(6)}


def p1(mesh):
    return dolfinx.fem.functionspace(mesh, ("Lagrange", 1))


def coordinates(V):
    return V.tabulate_dof_coordinates()[:, : V.mesh.geometry.dim]


def grid(dim, n, size=20.0):
    """The points and cells of a square or a cube."""
    make = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = make(MPI.COMM_SELF, *[n] * dim)
    return size * mesh.geometry.x[:, :dim], mesh.geometry.dofmaps[0].astype(np.int64)


def compact(points, cells):
    used, renumbered = np.unique(cells, return_inverse=True)
    return points[used], renumbered.reshape(cells.shape)


def solver_on(points, cells, D, **options):
    return geasi.EikonalSolver(p1(create_mesh(COMM, points, cells)), D, **options)


def in_input_order(function):
    values = np.empty(len(function.x.array))
    values[input_vertices(function.function_space)] = function.x.array
    return values


def uniform(kind, n, **options):
    """A solver with a constant oblique D, a map from the unit square or cube into it, and D."""
    points, cells = grid(3 if kind == "solid" else 2, n)
    D = TILT @ np.diag([0.36, 0.16, 0.06]) @ TILT.T
    frame = np.eye(points.shape[1])
    if kind == "plane":
        D = D[:2, :2]
    if kind == "surface":
        frame = np.linalg.qr(TILT.T + 0.4)[0][:2]
    solver = solver_on(points @ frame, cells, D, **options)
    return solver, lambda unit: 20 * np.asarray(unit)[..., : len(frame)] @ frame, D


def cone(points, site, D):
    offset = points - site
    return np.sqrt(np.einsum("ni,ij,nj->n", offset, np.linalg.inv(D), offset))


def sphere(count, radius=10.0):
    points = radius * even_directions(3, count)
    return points, ConvexHull(points).simplices


@cache
def geometry(name, gdim=3, **numbers):
    """DOLFINx's mesh and tags for a script of ``meshes/``, with some of its constants set."""
    gmsh = pytest.importorskip("gmsh")
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(["gmsh", "-v", "1"], interruptible=False)
    try:
        for key, value in numbers.items():
            gmsh.parser.setNumber(key, [value])
        gmsh.merge(str(MESHES / f"{name}.geo"))
        gmsh.model.mesh.generate()
        return model_to_mesh(gmsh.model, COMM, 0, gdim=gdim)
    finally:
        gmsh.parser.clear()
        gmsh.finalize()


def papers_square(start="cell"):
    mesh = geometry("square", 2).mesh
    x = ufl.SpatialCoordinate(mesh)
    D = ufl.Identity(2) / (2.9 + ufl.sin(x[0]) + ufl.cos(x[1]))
    true = geasi.Sites([(6.67, 5), (15, 6.67), (8.8, 16)], [0, 5, 10])
    return geasi.EikonalSolver(p1(mesh), D, start=start), true


def errors(found, true):
    """The distance from each true site to the nearest found."""
    return np.linalg.norm(true.positions[:, None] - found.positions, axis=2).min(axis=1)


def finite_differences(measure, sites, step):
    """The derivatives of ``measure(sites)`` by central differences, a column a parameter."""
    start, columns = np.column_stack([sites.positions, sites.times]), []
    for change in step * np.eye(start.size).reshape(-1, *start.shape):
        ends = [measure(geasi.Sites(p[:, :-1], p[:, -1])) for p in (start + change, start - change)]
        columns.append((ends[0] - ends[1]) / (2 * step))
    return np.stack(columns, axis=-1)


@cache
def ventricle():
    """A hollow ball with its top cut off, 60 mm across, with circular fibres."""
    points, cells = grid(3, 16, 64.0)
    points = points - 32
    centres = points[cells].mean(axis=1)
    radius = np.linalg.norm(centres, axis=1)
    points, cells = compact(points, cells[(radius > 17) & (radius < 30) & (centres[:, 2] < 16)])
    skin = np.isin(np.arange(len(points)), outer_facets(cells))
    inner = np.linalg.norm(points, axis=1) < 21
    fibres = np.cross(points[cells].mean(axis=1), [0.1, 0, 1])
    region = 1 + (skin & inner)[cells].any(axis=1)
    return meshio.Mesh(
        points,
        [("tetra", cells)],
        point_data={"endo": 1 * (skin & inner), "epi": 1 * (skin & ~inner)},
        cell_data={"fiber": [fibres], "region": [region.astype(np.int32)]},
    )


def write_table(path, header, rows):
    np.savetxt(path, rows, "%.6f", ",", header=header, comments="")
    return path


def read_table(path):
    return np.atleast_1d(
        np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    )


def read_sites(path):
    rows = read_table(path)
    return geasi.Sites(np.column_stack([rows[axis] for axis in "xyz"]), rows["t"])


def write_case(folder):
    case = SimpleNamespace(folder=folder, mesh=folder / "heart.vtu")
    ventricle().write(case.mesh)
    heart = geasi.read_mesh(case.mesh)
    case.solver = geasi.EikonalSolver(p1(heart.mesh), geasi.conduction_tensor(heart.f0))
    case.fibres = heart.f0
    case.true = geasi.Sites([(20.5, 3.1, -4.2), (-14.0, -15.2, 6.3)], [2.0, 8.0])
    rng, epi = np.random.default_rng(0), ventricle().points[ventricle().point_data["epi"] > 0]
    case.points = rng.choice(epi, 200, replace=False)
    wave = geasi.Wave(case.solver, case.true)
    case.times = wave.at(case.points) + rng.normal(0, 0.5, 200)
    case.activation = in_input_order(wave.activation)
    case.map = write_table(folder / "map.csv", "x,y,z,t", np.c_[case.points, case.times])
    x = ufl.SpatialCoordinate(heart.mesh)
    uneven = ufl.exp(0.5 * ufl.sin(x[0] / 14) * ufl.cos(x[2] / 20)) * geasi.conduction_tensor(
        heart.f0
    )
    times = geasi.Wave(geasi.EikonalSolver(p1(heart.mesh), uneven), case.true).at(case.points)
    case.wrong_map = write_table(
        folder / "wrong.csv", "x,y,z,t", np.c_[case.points, times + rng.normal(0, 0.5, 200)]
    )
    case.sites = write_table(
        folder / "true.csv", "x,y,z,t", np.c_[case.true.positions, case.true.times]
    )
    case.electrodes = folder / "electrodes.csv"
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in ELECTRODES.items()]
    case.electrodes.write_text("\n".join(["name,x,y,z", *rows]))
    return case


def annulus(n):
    """A plane ring with radii of 12 and 30, and ``n`` vertices round it."""
    radius, angle = np.meshgrid(np.linspace(12, 30, n // 6), 2 * np.pi * np.arange(n) / n)
    points = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])
    own = np.arange(len(points)).reshape(radius.shape)
    after = np.roll(own, -1, axis=0)
    halves = (own[:, :-1], own[:, 1:], after[:, 1:]), (own[:, :-1], after[:, 1:], after[:, :-1])
    return points, np.vstack([np.stack(half, axis=-1).reshape(-1, 3) for half in halves])


def involute(points):
    """The way that a wave round that ring's hole has come, less whole laps: along it, then off."""
    radius = np.maximum(np.hypot(points[:, 0], points[:, 1]), 12)
    leaves = np.arctan2(points[:, 1], points[:, 0]) - np.arccos(12 / radius)
    return 12 * leaves + np.sqrt(radius**2 - 12**2)


def round_a_line(points, site, x=30.0, ends=(15.0, 45.0)):
    """The shortest way from a site on the left of a straight line of block at ``x``."""
    offsets = points[:, :2] - site
    with np.errstate(all="ignore"):
        crossing = site[1] + offsets[:, 1] * (x - site[0]) / offsets[:, 0]
    hidden = (points[:, 0] > x) & (ends[0] < crossing) & (crossing < ends[1])
    tips = [np.array([x, y]) for y in ends]
    ways = [np.linalg.norm(t - site) + np.linalg.norm(points[:, :2] - t, axis=1) for t in tips]
    return np.where(hidden, np.minimum(*ways), np.linalg.norm(offsets, axis=1))
