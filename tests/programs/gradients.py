"""Slopes of a misfit in four kinds of coefficient, and their errors against differences."""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes

NAMES = ("p1", "dg0", "scalar", "vector")
STEP = 2e-3


def mesh_of(kind):
    if kind == "quadrilateral":
        cell = dolfinx.mesh.CellType.quadrilateral
        return dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (20, 20)], (30, 30), cell)
    if kind == "hexahedron":
        cell = dolfinx.mesh.CellType.hexahedron
        return dolfinx.mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (20, 20, 20)], (12,) * 3, cell)
    points, cells = shapes.grid(3, 12) if kind == "solid" else shapes.grid(2, 30)
    if kind == "surface":
        points = np.column_stack([points, height(points)])
    return create_mesh(MPI.COMM_WORLD, points, cells)


def height(points):
    return 3 * np.sin(points[:, 0] / 6) * np.cos(points[:, 1] / 8)


class Case:
    def __init__(self, kind):
        self.mesh = mesh = mesh_of(kind)
        gdim, V = mesh.geometry.dim, shapes.p1(mesh)
        self.p1 = dolfinx.fem.Function(V)
        self.p1.interpolate(lambda x: 0.5 + 0.1 * np.sin(x[0] / 5 + x[1] / 7))
        self.dg0 = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        self.dg0.interpolate(lambda x: 1 + 0.2 * np.cos(x[1] / 4 + x[2] / 6))
        self.scalar = dolfinx.fem.Constant(mesh, 0.3)
        self.vector = dolfinx.fem.Constant(mesh, np.array([0.8, 0.5, 0.3][:gdim]))
        along = self.dg0 * ufl.outer(self.vector, self.vector)
        self.solver = geasi.EikonalSolver(
            V, self.p1**2 * (self.scalar * ufl.Identity(gdim) + along)
        )
        places = np.array([(5.2, 6.1, 7.3), (14.3, 13.4, 12.1)])
        if kind == "surface":
            places[:, 2] = height(places)
        self.sites = geasi.Sites(places[:, :gdim], [0, 4])

    def misfit(self, wave):
        x = ufl.SpatialCoordinate(self.mesh)
        return (wave.activation - 0.4 * x[0]) ** 2 * ufl.dx + wave.activation * x[1] * ufl.ds

    def value(self):
        self.solver.update()
        form = dolfinx.fem.form(self.misfit(geasi.Wave(self.solver, self.sites)))
        return self.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))

    def slopes(self, name):
        """By the adjoint, and by central differences: in each component, or along three bumps."""
        self.solver.update()
        coefficient, wave = getattr(self, name), geasi.Wave(self.solver, self.sites)
        (gradient,) = wave.gradient(self.misfit(wave), [coefficient])
        if isinstance(coefficient, dolfinx.fem.Constant):
            values, slopes = coefficient.value, gradient.ravel()
            directions = np.eye(values.size).reshape(-1, *values.shape)
        else:
            bumps = [bump(coefficient.function_space, *xy) for xy in [(8, 9), (5, 6), (16, 4)]]
            values, directions = coefficient.x.array, [one.x.array for one in bumps]
            slopes = np.array([gradient.x.petsc_vec.dot(one.x.petsc_vec) for one in bumps])
        return slopes, np.array([self.difference(values, one) for one in directions])

    def difference(self, values, direction):
        start, ends = values.copy(), []
        for sign in (1, -1):
            values[...] = start + sign * STEP * direction
            ends.append(self.value())
        values[...] = start
        return (ends[0] - ends[1]) / (2 * STEP)

    def error(self, name):
        slopes, differences = self.slopes(name)
        return np.abs(slopes / differences - 1).max()


def bump(space, x0, y0):
    function = dolfinx.fem.Function(space)
    function.interpolate(lambda x: np.exp(-((x[0] - x0) ** 2 + (x[1] - y0) ** 2) / 20))
    return function


case = cache(Case)

if __name__ == "__main__":
    for kind in shapes.KINDS:
        for name in NAMES:
            row = case(kind).slopes(name)[0][0], case(kind).error(name)
            if MPI.COMM_WORLD.rank == 0:
                print(*row)
