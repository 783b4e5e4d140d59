"""``standard_heart``: a heart in a chest, for a patient who has no imaging."""

from mpi4py import MPI

import dolfinx

from geasi_dolfinx.api.face import behind, faced
from geasi_dolfinx.api.meshes import read_mesh
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.conduction import conduction_tensor
from geasi_dolfinx.io.meshes import standard


class StandardHeart(EikonalSolver):
    """A solver whose heart has leads of its own. They stand in for those of an ECG in a fit."""

    @property
    def electrodes(self) -> dict[str, Array]:
        """The places of RA, LA, LL and V1 to V6 in mm: x to the left, y to the back, z up."""
        return standard.standard_electrodes()


def standard_heart(comm: MPI.Comm = MPI.COMM_WORLD) -> StandardHeart:
    """The example heart at human velocities, in a chest with lungs and blood. Collective.

    Give it to ``fit`` with a 12-lead ECG. Its pose, its size and the leads' places are then
    unknowns. It keeps the beats that it has drawn, so further records take far less time.
    """
    mesh = read_mesh(standard.FOLDER / standard.MESH, comm=comm)
    V = dolfinx.fem.functionspace(mesh.mesh, ("Lagrange", 1))
    solver = EikonalSolver(V, conduction_tensor(mesh.f0, mesh.s0, velocity=standard.VELOCITY))
    return faced(StandardHeart, standard.in_standard_chest(behind(solver)))
