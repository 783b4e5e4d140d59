"""Rule-based fibres, after Bayer et al., Annals of Biomedical Engineering 40:2243, 2012."""

from __future__ import annotations

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx, ufl
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.layout import input_vertices
from geasi_dolfinx.geometry.topology import is_flat

_HELIX = np.radians(60)  # At the endocardium; at the epicardium it is as far the other way.
_SOLVER = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-7}


def rule_based_fibres(
    points: Array, cells: Array, marks: Mapping[str, Array], apex: Array, openings: Array
) -> tuple[Array, Array]:
    """The fibre of each cell, and its sheet, which lies in the wall.

    Args:
        marks: The vertices of ``lv``, ``rv`` and ``epi``.
        apex: A point near it.
        openings: The vertices at which the way from the apex to the base ends.
    """
    mesh = create_mesh(MPI.COMM_SELF, points, cells[~is_flat(points, cells)])
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    corners = points[cells]
    inverse = np.linalg.pinv(corners[:, 1:] - corners[:, :1], rcond=1e-10)

    def harmonic(ones: Array, zeros: Array) -> tuple[Array, Array]:
        """A harmonic function's value and gradient in each cell."""
        values = _laplace(V, ones, zeros, len(points))[cells]
        rises = values[:, 1:] - values[:, :1]
        return values.mean(axis=1), np.einsum("nij,nj->ni", inverse, rises)

    lv, rv, epi = (marks[name] for name in ("lv", "rv", "epi"))
    left, inward = harmonic(lv, np.union1d(rv, epi))
    right = np.zeros_like(left)
    if len(rv):
        # In the septum both cavities give the same fibre, so the nearer may decide.
        right, towards_right = harmonic(rv, np.union1d(lv, epi))
        inward[right > left] = towards_right[right > left]
    tip = epi[np.linalg.norm(points[epi] - apex, axis=1).argmin(keepdims=True)]
    around = unit_vectors(np.cross(inward, harmonic(openings, tip)[1]))
    upward = unit_vectors(np.cross(around, inward))
    # The rule of the septum gives way to that of the free wall, towards the epicardium.
    septal = np.minimum(left, right) / (left + right).clip(min=1e-12)
    outer = 1 - left - right
    helix = _HELIX * (1 - 2 * (septal + outer * (outer - septal)))[:, None]
    cos, sin = np.cos(helix), np.sin(helix)
    # A cell with all its corners on one surface has no gradient, so it takes a neighbour's axes.
    usable = np.flatnonzero(upward.any(axis=1))
    source = np.arange(len(cells))
    lacking = np.setdiff1d(source, usable)
    centres = corners.mean(axis=1)
    source[lacking] = usable[
        KDTree(centres[usable], balanced_tree=False).query(centres[lacking])[1]
    ]
    return (cos * around + sin * upward)[source], (cos * upward - sin * around)[source]


def _laplace(V: dolfinx.fem.FunctionSpace, ones: Array, zeros: Array, count: int) -> Array:
    inputs = input_vertices(V)
    given = dolfinx.fem.Function(V)
    given.x.array[:] = np.isin(inputs, ones)
    fixed = np.flatnonzero(np.isin(inputs, np.union1d(ones, zeros))).astype(np.int32)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    problem = dolfinx.fem.petsc.LinearProblem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        ufl.inner(dolfinx.fem.Constant(V.mesh, 0.0), v) * ufl.dx,
        bcs=[dolfinx.fem.dirichletbc(given, fixed)],
        petsc_options=_SOLVER,
        petsc_options_prefix="geasi_fibres_",
    )
    values = np.zeros(count)
    values[inputs] = problem.solve().x.array.real
    if problem.solver.getConvergedReason() <= 0:
        raise InputError(
            "The Laplace problem for the fibres did not converge. Check that the heart is one "
            "piece with no slivers, or mesh it again."
        )
    return values
