"""Sites as the stimulus of a monodomain or bidomain simulation."""

from collections.abc import Sequence

import dolfinx
import numpy as np
import ufl

from geasi_dolfinx.arrays import as_number
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.compat import scalar_type
from geasi_dolfinx.sites import Sites


def stimulus(
    mesh: dolfinx.mesh.Mesh,
    sites: Sites,
    time: dolfinx.fem.Constant,
    *,
    amplitude: float,
    radius: float = 1.5,
    duration: float = 2.0,
) -> ufl.core.expr.Expr:
    """A current that flows in a ball round each site from its onset on, for fenicsx-beat's ``I_s``.

    Args:
        mesh: The simulation's mesh, in the sites' unit and frame.
        sites: Start the simulation's clock no later than their first onset.
        time: The simulation's time in ms.
        amplitude: The current, in the simulation's own unit.
        radius: Of each ball, in the mesh's unit.
        duration: In ms.
    """
    radius, duration = as_number(radius, "radius"), as_number(duration, "duration")
    if isinstance(amplitude, Sequence | np.ndarray):
        amplitude = as_number(amplitude, "amplitude")
    if radius <= 0 or duration <= 0 or sites.positions.shape[1] < mesh.geometry.dim:
        raise InputError("A stimulus needs a positive radius and duration, and sites in the mesh.")
    x = ufl.SpatialCoordinate(mesh)
    kind = scalar_type(mesh)
    balls = [ufl.zero()]
    for position, onset in zip(sites.positions, sites.times, strict=True):
        # As constants, other sites of the same number need no new compilation.
        centre = dolfinx.fem.Constant(mesh, position[: mesh.geometry.dim].astype(kind))
        elapsed = time - dolfinx.fem.Constant(mesh, kind.type(onset))
        near = ufl.le(ufl.dot(x - centre, x - centre), radius**2)
        now = ufl.And(ufl.ge(elapsed, 0), ufl.lt(elapsed, duration))
        balls.append(ufl.conditional(ufl.And(near, now), 1.0, 0.0))
    return amplitude * _largest(balls)


def _largest(values: list[ufl.core.expr.Expr]) -> ufl.core.expr.Expr:
    """By halves, as a chain of a conduction system's sites would be too deep for UFL."""
    half = len(values) // 2
    return ufl.max_value(_largest(values[:half]), _largest(values[half:])) if half else values[0]
