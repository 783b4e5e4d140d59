"""Fibres and velocities to the conduction tensor D."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from geasi_dolfinx.arrays import Array, as_numbers, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx, ufl
from geasi_dolfinx.geometry.compat import cell_nodes
from geasi_dolfinx.geometry.directions import mean_axes, unit_vectors
from geasi_dolfinx.geometry.forms.fields import (
    cell_function,
    cell_samples,
    cell_tag_values,
    cell_values,
)
from geasi_dolfinx.geometry.forms.functionals import coefficients_of
from geasi_dolfinx.geometry.layout import owned_cells
from geasi_dolfinx.notes import warn

Velocity = float | Sequence[float]
BATH = "%d cells have a zero fibre, which in openCARP means bath or blood. They do not conduct."


def conduction_tensor(
    f0: ufl.core.expr.Expr | None = None,
    s0: ufl.core.expr.Expr | None = None,
    *,
    velocity: Velocity = (0.6, 0.4, 0.2),
    regions: dolfinx.mesh.MeshTags | None = None,
    region_velocity: Mapping[int, Velocity] | None = None,
    mesh: dolfinx.mesh.Mesh | None = None,
) -> dolfinx.fem.Function:
    """The tensor ``D = F² f⊗f + S² s⊗s + N² n⊗n``, constant in each cell. Collective.

    It holds numbers, and does not follow its arguments. For ``Wave.gradient`` in the fibres or
    the speeds, write D in UFL.

    Args:
        f0: Fibres: a P1, DG or quadrature ``Function``, or a UFL vector. Length and sign do not
            matter. Without fibres, and where they are zero or NaN, tissue is isotropic at F.
            In those that ``read_mesh`` has from openCARP, zero is bath, and does not conduct.
        s0: Sheets. Without them the speed is S in every direction across the fibre.
        velocity: F, or (F, S), or (F, S, N), in the mesh's unit per ms.
        regions: Cell tags, for ``region_velocity``.
        region_velocity: Another velocity for the cells with a tag. 0 is scar.
        mesh: Needed only where ``f0`` does not belong to one.
    """
    mesh = mesh or _mesh_of(f0)
    tags = None
    if region_velocity:
        if regions is None:
            raise InputError("region_velocity needs the cells' tags. Pass regions=MeshTags.")
        tags = cell_tag_values(mesh, regions)
        present = set().union(*mesh.comm.allgather(np.unique(regions.values).tolist()))
        if unknown := [tag for tag in region_velocity if tag not in present]:
            raise InputError(
                f"No cell is in region {unknown[0]}. The regions are {sorted(present)}."
            )
    speeds = cell_speeds(len(cell_nodes(mesh)), velocity, tags, region_velocity or {})
    given = [(f0, "The fibre field"), (s0 if mesh.geometry.dim == 3 else None, "The sheet field")]
    axes = [_cell_axes(mesh, f, what) for f, what in given if f is not None and f0 is not None]
    if getattr(f0, "geasi_zero_is_bath", False):
        is_bath = ~axes[0].any(axis=1) & ~np.isin(
            0 if tags is None else tags, [*(region_velocity or ())]
        )
        speeds[is_bath] = 0
        if count := mesh.comm.allreduce(int(is_bath[: owned_cells(mesh)].sum())):
            warn(BATH, count, topic="Bath")
    tensors = cell_tensors(
        speeds, axes, lambda cells: mesh.comm.allreduce(int(cells[: owned_cells(mesh)].sum()))
    )
    D = cell_function(mesh, tensors[:, : mesh.geometry.dim, : mesh.geometry.dim], "D")
    # So that a gradient in one of these is refused, and does not silently leave out the wave.
    formulas = [f for f in (f0, s0) if isinstance(f, ufl.core.expr.Expr)]
    vars(D)["geasi_made_from"] = [c for formula in formulas for c in coefficients_of(formula)]
    return D


def cell_speeds(
    count: int, velocity: Velocity, tags: Array | None, region_velocity: Mapping[int, Velocity]
) -> Array:
    """The speeds along fibre, sheet and normal, shaped (cells, 3)."""
    speeds = np.tile(_three_speeds(velocity, "velocity"), (count, 1))
    if not speeds.all():
        raise InputError("velocity must be positive. For scar, give a region the velocity 0.")
    for tag, own in region_velocity.items():
        speeds[tags == tag] = _three_speeds(own, f"The velocity of region {tag}")
    return speeds


def cell_tensors(
    speeds: Array, axes: Sequence[Array], count: Callable[[Array], int] = np.count_nonzero
) -> Array:
    """D in 3D, from no axes, or unit fibres, or those and sheets. ``count`` counts marked cells."""
    along, across, normal = (speeds[:, k] ** 2 for k in range(3))
    if not axes:
        return along[:, None, None] * np.eye(3)
    has_fibre = axes[0].any(axis=1)
    if lacking := count(~has_fibre & (along != across)):
        warn("%d cells have no usable fibre; they are isotropic at the fibre velocity.", lacking)
    across = np.where(has_fibre, across, along)
    tensor = _dyad(along - across, axes[0])
    np.einsum("nii->ni", tensor)[:] += across[:, None]
    if len(axes) > 1:
        third = np.cross(axes[0], axes[1])
        third[np.linalg.norm(third, axis=1) < 1e-6] = 0
        if lacking := count(has_fibre & ~third.any(axis=1) & (normal != across)):
            warn(
                "%d cells have no usable sheet; they conduct at the sheet velocity all round the "
                "fibre.",
                lacking,
            )
        tensor += _dyad(normal - across, unit_vectors(third))
    return tensor


def _dyad(weight: Array, axis: Array) -> Array:
    return np.einsum("ni,nj->nij", weight[:, None] * axis, axis, order="C")


def _mesh_of(f0: ufl.core.expr.Expr | None) -> dolfinx.mesh.Mesh:
    if isinstance(f0, dolfinx.fem.Function):
        return f0.function_space.mesh
    domains = ufl.domain.extract_domains(f0) if isinstance(f0, ufl.core.expr.Expr) else ()
    if not domains:
        raise InputError("The fibres belong to no mesh. Pass a Function, or add mesh=mesh.")
    return dolfinx.mesh.Mesh(domains[0].ufl_cargo(), domains[0])


def _three_speeds(velocity: Velocity, what: str) -> Array:
    speeds = np.atleast_1d(as_numbers(velocity, what))
    usable = speeds.ndim == 1 and 1 <= len(speeds) <= 3 and np.isfinite(speeds).all()
    if not usable or (speeds < 0).any() or (speeds.any() and not speeds.all()):
        raise InputError(
            f"{what} is {velocity}. Give one to three positive numbers: "
            "the speeds along fibre, sheet and normal."
        )
    return speeds[np.minimum(np.arange(3), len(speeds) - 1)]


def _cell_axes(mesh: dolfinx.mesh.Mesh, field: ufl.core.expr.Expr, what: str) -> Array:
    if isinstance(field, dolfinx.fem.Function) and field.function_space.dofmap.bs > 1:
        if field.function_space.mesh is not mesh:
            raise InputError(f"{what} lives on another mesh. Interpolate it onto this one.")
        samples = cell_samples(field)
    else:
        samples = cell_values(mesh, field, what)[:, None]
    if samples.ndim != 3 or samples.shape[2] not in (mesh.geometry.dim, 3):
        raise InputError(f"{what} must be a vector field with {mesh.geometry.dim} components.")
    return mean_axes(in_3d(samples.reshape(-1, samples.shape[2])).reshape(*samples.shape[:2], 3))
