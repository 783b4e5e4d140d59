"""The L² projection of ∇φ onto vector P1."""

from __future__ import annotations

import threading

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.fenics import PETSc, dolfinx, ufl
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.layout import Layout, SpaceLayout, input_vertices
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.geometry.simplex import basis_slopes
from geasi_dolfinx.geometry.topology import is_flat, measures
from geasi_dolfinx.geometry.vectors import ZERO, advance, row, set_row
from geasi_dolfinx.jit import kernel

_TOLERANCE = 1e-5
_SITE_REGULARISATION = 1e-3  # The paper's λ, for which it gives no value.
_petsc_lock = threading.Lock()


class GradientProjector:
    """By DOLFINx and PETSc. It keeps the mass matrix and those of ``∫ v ∂φ/∂x_k``.

    Under MPI, on a mesh that was split or is in single precision, or with scar or flat cells, it
    works on this rank's own copy of the other cells.
    Ranks can then project different waves at once, and the gradient is not smeared into scar.
    """

    def __init__(self, layout: Layout, medium: Medium) -> None:
        self._count = len(layout.points)
        proper = medium.mesh.cells[~is_flat(layout.points, medium.mesh.cells)]
        if (
            isinstance(layout, SpaceLayout)
            and layout.comm.size == 1
            and len(proper) == len(layout.V.dofmap.list) == len(layout.cells)
            and layout.V.mesh.geometry.x.dtype == PETSc.RealType
        ):
            V, self._vertex = layout.V, layout.dof_vertex
        else:
            mesh = create_mesh(MPI.COMM_SELF, layout.points[:, : layout.gdim], proper)
            V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
            self._vertex = input_vertices(V)
        self._space = V  # PETSc borrows its mesh's communicator, so the mesh must stay alive.
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        # One compiled form and one sparsity pattern serve all the matrices.
        weights = dolfinx.fem.Constant(V.mesh, np.zeros(4, dtype=dolfinx.default_scalar_type))
        trial = weights[3] * u + sum(weights[k] * u.dx(k) for k in range(layout.gdim))
        form = dolfinx.fem.form(ufl.inner(trial, v) * ufl.dx)
        pattern = dolfinx.fem.petsc.create_matrix(form)
        matrices = []
        for k in (*range(layout.gdim), 3):
            weights.value[:] = np.eye(4)[k]
            pattern.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(pattern, form)
            pattern.assemble()
            matrices.append(pattern.copy())
        *self._derivatives, mass = matrices
        self._solver = PETSc.KSP().create(mass.comm)
        self._solver.setOperators(mass)
        self._solver.setType("cg")
        self._solver.getPC().setType("jacobi")
        self._solver.setTolerances(rtol=_TOLERANCE, max_it=200)
        self._solver.setErrorIfNotConverged(True)
        self._phi, self._load, self._solution = (mass.createVecRight() for _ in range(3))

    def project(self, times: Array) -> Array:
        """The gradient at each vertex."""
        gradient = np.zeros((self._count, 3))
        with _petsc_lock:
            self._phi.array[:] = _finite(times)[self._vertex]
            for k, matrix in enumerate(self._derivatives):
                matrix.mult(self._phi, self._load)
                self._solver.solve(self._load, self._solution)
                gradient[self._vertex, k] = self._solution.array_r.real
        return gradient


class GradientAverager:
    """∇φ at the vertices by a lumped mass matrix: no set-up, and good enough for a picture."""

    def __init__(self, medium: Medium) -> None:
        self._mesh = medium.mesh

    def project(self, times: Array) -> Array:
        """The mean gradient of the cells at each vertex."""
        points, cells = self._mesh.points, self._mesh.cells
        sizes, total = measures(points, cells), np.zeros((len(points), 3))
        _add_gradients(points, cells, sizes, _finite(times), total)
        weight = np.bincount(cells.ravel(), sizes.repeat(cells.shape[1]), len(points))
        return total / np.where(weight > 0, weight, 1.0)[:, None]


def correct_at_sites(gradient: Array, cells: Array, sites: Located) -> Array:
    """The paper's regularised correction, after which the gradient all but vanishes at a site."""
    for corners, weights in zip(cells[sites.cells], sites.weights, strict=True):
        psi = weights[: len(corners)]
        excess = psi @ gradient[corners] / (_SITE_REGULARISATION + psi @ psi)
        gradient[corners] -= np.outer(psi, excess)
    return gradient


def _finite(times: Array) -> Array:
    return np.where(np.isfinite(times), times - times.min(), 0.0)


@kernel
def _add_gradients(points: Array, cells: Array, sizes: Array, times: Array, total: Array) -> None:
    for c in range(len(cells)):
        slopes, gradient = basis_slopes(points, cells, c), ZERO
        for j in range(cells.shape[1]):
            gradient = advance(gradient, times[cells[c, j]], slopes[j])
        for j in range(cells.shape[1]):
            set_row(total, cells[c, j], advance(row(total, cells[c, j]), sizes[c], gradient))
