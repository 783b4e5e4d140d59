"""Remeshes closed surfaces and fills them. It runs as a process of its own.

Gmsh can crash or hang on a bad surface, and has one global state, which may be the user's.
"""

import sys

import gmsh
import numpy as np

_TRIANGLE = 2
_TETRAHEDRON = 4
_CREASE = np.radians(60)  # A sharper edge, such as a cut base, is kept.
_EDGE_PER_SIZE = 1.2  # Gmsh's edges are this much longer than the size that it is asked for.


def main(request: str, answer: str) -> None:
    """Fill the surface of one archive, and write the mesh to another."""
    with np.load(request) as archive:
        points, triangles, size = (archive[name] for name in ("points", "triangles", "size"))
    gmsh.initialize(["gmsh", "-v", "1"], readConfigFiles=False)
    mesh = gmsh.model.mesh
    entity = gmsh.model.addDiscreteEntity(2)
    mesh.addNodes(2, entity, 1 + np.arange(len(points)), points.ravel())
    mesh.addElementsByType(entity, _TRIANGLE, [], 1 + triangles.ravel())
    mesh.classifySurfaces(_CREASE, True, True, np.pi)
    mesh.createGeometry()
    patches = [tag for _, tag in gmsh.model.getEntities(2)]
    gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop(patches)])
    gmsh.model.geo.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", float(size) / _EDGE_PER_SIZE)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.Algorithm3D", 10)  # HXT, the fastest.
    mesh.generate(3)
    tags, coordinates, _ = mesh.getNodes()
    by_tag = np.zeros((int(tags.max()) + 1, 3))
    by_tag[tags] = coordinates.reshape(-1, 3)
    used, cells = np.unique(mesh.getElementsByType(_TETRAHEDRON)[1], return_inverse=True)
    np.savez(answer, points=by_tag[used], cells=cells.reshape(-1, 4))


if __name__ == "__main__":
    main(*sys.argv[1:])
