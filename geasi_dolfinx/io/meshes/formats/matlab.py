"""A MATLAB struct as map3d and SCIRun have it: ``pts`` with ``fac``, or ``node`` with ``face``."""

from pathlib import Path

from geasi_dolfinx.io import matlab
from geasi_dolfinx.io.meshes.formats.sci import mesh_of
from geasi_dolfinx.io.meshes.mesh_file import MeshFile

SUFFIXES = (matlab.SUFFIX,)
_SOLID = ("tet", "tetra", "cell", "elem")
_FLAT = ("fac", "face", "faces", "tri")


def read(path: Path) -> MeshFile:
    """Read the points, and any tetrahedra or else triangles."""
    struct = matlab.struct_with(path, matlab.POINTS)
    points = struct.rows(matlab.POINTS, (3,))
    assert points is not None
    cells = struct.rows(_SOLID, (4,))
    return mesh_of(path, points, struct.rows(_FLAT, (3,)) if cells is None else cells)
