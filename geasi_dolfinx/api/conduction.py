"""A beat that comes down the conduction system, as sites."""

from collections.abc import Mapping

import dolfinx
import numpy as np

from geasi_dolfinx.api.face import behind
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.arrays import Array, as_number
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.compat import cell_nodes
from geasi_dolfinx.inference.sources.conduction import usual_sites
from geasi_dolfinx.sites import Sites


def conduction_system(
    solver: EikonalSolver,
    pattern: str = "normal",
    *,
    paced: Sites | None = None,
    delays: Mapping[str, float] | None = None,
    tree: dolfinx.mesh.Mesh | None = None,
) -> Sites:
    """The junctions at which a conducted beat enters the muscle, earliest first. Collective.

    Five roots feed a fast network under the endocardium: the left ones at 0 ms, and the right
    ones at 5. Give the sites to ``Wave``, or to ``stimulus`` for a monodomain run.

    Args:
        solver: Both ventricles, as a solid in mm. The cavities are its surfaces ``lv`` and ``rv``,
            or else are found from its shape.
        pattern: ``"normal"``, ``"LBBB"``, ``"RBBB"``, ``"LAFB"``, ``"LPFB"`` or ``"RBBB+LAFB"``;
            or ``"paced"``, in which no root fires.
        paced: Further sites, on that clock. Their wave enters the network backwards, as does any
            behind a block. Those that are active are among the sites returned.
        delays: In ms, for any of the roots ``"left anterior"``, ``"left septal"``,
            ``"left posterior"``, ``"right septal"`` and ``"moderator band"``. Infinity blocks one.
        tree: A Purkinje tree as a mesh of intervals in the heart's frame, in place of the network.
            Its ends are the junctions, and each root joins it at the nearest vertex. A branch
            that links the two ventricles does not conduct.
    """
    heart = behind(solver, EikonalSolver)
    if paced is not None:
        heart.tissue.locate_sites(paced)
    late = {name: as_number(ms, f"The delay of {name}") for name, ms in (delays or {}).items()}
    if not all(ms > -np.inf for ms in late.values()):
        raise InputError(f"The delays are {late}. Give each in ms, or as infinity for a block.")
    return usual_sites(heart, pattern, paced, late, None if tree is None else _whole(tree))


def _whole(tree: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    """A tree's points in the order of their places, and its edges, from all ranks."""
    if not isinstance(tree, dolfinx.mesh.Mesh) or (tree.topology.dim, tree.geometry.dim) != (1, 3):
        raise InputError("tree must be a DOLFINx mesh of intervals in 3D.")
    ends = np.vstack(tree.comm.allgather(tree.geometry.x[cell_nodes(tree)[:, :2]]))
    points, numbers = np.unique(ends.reshape(-1, 3).astype(float), axis=0, return_inverse=True)
    return points, np.unique(np.sort(numbers.reshape(-1, 2), axis=1), axis=0)
