"""The L² projection of ∇φ onto vector P1, by DOLFINx and PETSc."""

import threading

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.eikonal.medium import Medium
from geasi_dolfinx.geometry.layout import Layout, create_mesh, input_vertices
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.geometry.topology import is_flat

_TOLERANCE = 1e-5
_SITE_REGULARISATION = 1e-3  # The paper's λ, for which it gives no value.
_petsc_lock = threading.Lock()


class GradientProjector:
    """Holds the mass matrix and the matrices of ``∫ v ∂φ/∂x_k``, so that no call assembles.

    Under MPI, or with scar or flat cells, it works on this rank's own copy of the other cells.
    Ranks can then project different waves at once, and the gradient is not smeared into scar.
    """

    def __init__(self, layout: Layout, medium: Medium) -> None:
        self._cells, self._count = medium.mesh.cells, len(layout.points)
        proper = self._cells[~is_flat(layout.points, self._cells)]
        if layout.comm.size == 1 and len(proper) == len(layout.cells):
            V, self._vertex = layout.V, layout.dof_vertex
        else:
            mesh = create_mesh(MPI.COMM_SELF, layout.points[:, : layout.gdim], proper)
            V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
            self._vertex = input_vertices(V)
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

    def project(self, times: Array, sites: Located | None) -> Array:
        """The gradient at each vertex, corrected so that it all but vanishes at ``sites``."""
        gradient = np.zeros((self._count, 3))
        reached = np.isfinite(times)
        with _petsc_lock:
            self._phi.array[:] = np.where(reached, times - times.min(), 0.0)[self._vertex]
            for k, matrix in enumerate(self._derivatives):
                matrix.mult(self._phi, self._load)
                self._solver.solve(self._load, self._solution)
                gradient[self._vertex, k] = self._solution.array_r.real
        for cell, weights in zip(sites.cells, sites.weights, strict=True) if sites else ():
            corners = self._cells[cell]
            psi = weights[: len(corners)]
            excess = psi @ gradient[corners] / (_SITE_REGULARISATION + psi @ psi)
            gradient[corners] -= np.outer(psi, excess)
        return gradient
