"""From closed surfaces to tetrahedra of a given size. A surface inside another is a hole."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay, KDTree

from geasi_dolfinx.anatomy.surfaces import Surface
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.graph import groups
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

_MOST_TRIANGLES = 20_000  # Gmsh takes minutes to remesh many more, and hangs at a pinched edge.
_PATIENCE = 40.0  # Seconds for Gmsh, and as many again for each million cells.
_CELLS_PER_CUBE = 8.5  # Regular tetrahedra, in a cube whose side is their edge.
# In sizes: the least gap between points on the surface; from them to the lattice; and its period.
_ON_SURFACE = 0.75
_BELOW_SURFACE = 0.55
_PERIOD = 1.1
_CANDIDATES = 12  # For each square of that size.
_JITTER = 0.01  # Points in one plane would make cells of no volume.
_SLIVER = 0.01  # Of a cube of that size.


def fill(surface: Surface, size: float) -> tuple[Array, Array]:
    """The points and the cells of what a closed surface encloses."""
    cells = int(_CELLS_PER_CUBE * np.prod(np.ptp(surface.points, axis=0) / size) / 3)
    require_within(cells, "cells of a new mesh", f"At a size of {size:g} mm")
    if len(surface.triangles) <= _MOST_TRIANGLES and surface.edges()[1].max() == 2:
        if found := _by_gmsh(surface.oriented(), size, _PATIENCE * (1 + cells / 1e6)):
            return found
        warn("Gmsh could not remesh the surface, so the cells are those between points on it.")
    return _by_delaunay(surface, size)


def _by_gmsh(surface: Surface, size: float, seconds: float) -> tuple[Array, Array] | None:
    if importlib.util.find_spec("gmsh") is None:
        raise InputError("Filling a surface needs Gmsh. Install the 'gmsh' extra.")
    with tempfile.TemporaryDirectory() as scratch:
        request, answer = (Path(scratch) / name for name in ("request.npz", "answer.npz"))
        np.savez(request, points=surface.points, triangles=surface.triangles, size=size)
        command = [sys.executable, "-P", Path(__file__).with_name("gmsh_child.py"), request, answer]
        try:
            done = subprocess.run(
                list(map(str, command)), capture_output=True, timeout=seconds, check=False
            )
        except subprocess.TimeoutExpired:
            return None
        if b"import gmsh" in done.stderr:
            reason = done.stderr.decode(errors="replace").strip().splitlines()[-1]
            raise InputError(f"Gmsh does not start ({reason}). Install the library that it lacks.")
        if done.returncode:
            return None
        with np.load(answer) as archive:
            return (archive["points"], archive["cells"]) if len(archive["cells"]) else None


def _by_delaunay(surface: Surface, size: float) -> tuple[Array, Array]:
    """The enclosed cells between even points on the surface and a body-centred lattice."""
    rng = np.random.default_rng(0)
    areas = measures(*surface)
    drawn = rng.choice(len(areas), int(_CANDIDATES * areas.sum() / size**2), p=areas / areas.sum())
    corners = surface.points[surface.triangles[drawn]]
    scattered = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(3), len(drawn)), corners)
    # The surface's own points come first, as they hold its creases.
    candidates = KDTree(np.vstack([rng.permutation(surface.points), scattered]))
    is_free = np.ones(candidates.n, bool)
    chosen = []
    for row in range(candidates.n):
        if is_free[row]:
            chosen.append(row)
            is_free[candidates.query_ball_point(candidates.data[row], _ON_SURFACE * size)] = False

    period = _PERIOD * size
    axes = (np.arange(x.min(), x.max(), period) for x in surface.points.T)
    lattice = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    lattice = np.vstack([lattice, lattice + period / 2])
    lattice = lattice[surface.encloses(lattice)]
    is_deep = np.isinf(candidates.query(lattice, distance_upper_bound=_BELOW_SURFACE * size)[0])
    points = np.vstack([candidates.data[chosen], lattice[is_deep]])
    points += rng.normal(0, _JITTER * size, points.shape)

    mesh = Delaunay(points)
    kept = np.append(surface.encloses(points[mesh.simplices].mean(axis=1)), False)
    is_sliver = measures(points, mesh.simplices) < _SLIVER * size**3
    is_sliver &= (mesh.simplices < len(chosen)).all(axis=1)
    kept[:-1] &= ~(is_sliver & ((~kept[mesh.neighbors]).sum(axis=1) > 1))
    cell, side = np.nonzero(kept[:-1, None] & kept[mesh.neighbors])
    pieces = groups(cell, mesh.neighbors[cell, side], len(mesh.simplices))
    sizes = np.bincount(pieces)
    cells = mesh.simplices[kept[:-1] & (sizes[pieces] > sizes.max() / 100)]
    if not len(cells):
        raise InputError(f"No cell of {size:g} mm fits into the surface. Give a smaller size.")
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells.reshape(-1, 4)
