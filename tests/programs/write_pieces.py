"""Write a cube with its cells' centres, as DOLFINx does on several ranks."""

import sys

from mpi4py import MPI

import dolfinx

mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3)
centres = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (3,))), name="centre")
centres.interpolate(lambda x: x)
with dolfinx.io.VTKFile(mesh.comm, sys.argv[1], "w") as file:
    file.write_function(centres)
