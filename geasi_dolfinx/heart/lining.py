"""The inner surfaces of a heart: by its marks, or by its shape; and a fast layer under them."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import JUMP, Medium
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.parallel import thread_count

_CAVITY_DEPTH = 0.025  # Of the diagonal: deeper inside the convex hull, skin lines a cavity.
_LEAST_LINING = 0.1  # Of the skin. With less, the mesh has dents but no cavity.
_HULL_POINTS = 2000  # Enough to outline a heart.
_SAMPLED_CELLS = 2000
_MOST_REGIONS = 30  # A smooth tissue has hundreds of speeds among so many cells.


def marked_lining(medium: Medium, marks: Mapping[str, Array]) -> Array | None:
    """The conducting vertices that are marked as ``endo``, or else as ``lv`` and ``rv``."""
    surfaces = {name.casefold(): on for name, on in marks.items()}
    marked = [on for name, on in surfaces.items() if "endo" in name]
    marked = marked or [surfaces[name] for name in ("lv", "rv") if name in surfaces]
    if not marked or medium.is_surface:
        return None
    # A mark named after a ventricle may cover its whole wall.
    vertices = np.intersect1d(np.concatenate(marked), medium.skin())
    return vertices if len(vertices) else None


def cavity_lining(medium: Medium) -> Array | None:
    """The vertices of the inner surfaces of a solid or plane mesh, if it has any."""
    if medium.is_surface:
        return None
    skin = np.unique(medium.skin())
    points = medium.mesh.points[skin, : medium.gdim]
    try:
        planes = ConvexHull(points[:: 1 + len(points) // _HULL_POINTS]).equations
    except QhullError:
        return None
    parts = np.array_split(points, 1 + len(points) // _HULL_POINTS)
    depth = np.concatenate([-(p @ planes[:, :-1].T + planes[:, -1]).max(axis=1) for p in parts])
    lining = skin[depth > _CAVITY_DEPTH * medium.diameter]
    return lining if len(lining) > _LEAST_LINING * len(skin) else None


def wall_depth(medium: Medium, endocardium: Array) -> Array:
    """Each vertex's distance from the lining, as a share of that plus its distance from outside."""
    points = medium.mesh.points
    outside = np.setdiff1d(medium.skin(), endocardium)
    inner, outer = (
        KDTree(points[surface]).query(points, workers=thread_count())[0]
        for surface in (endocardium, outside)
    )
    return inner / (inner + outer)


def with_layer_if_none(tissue: Tissue, endocardium: Array, speed: float) -> Tissue:
    """With the cells at these vertices isotropic, at ``speed`` times the usual fibre's speed.

    A tissue whose lining is fast already, or whose regions have speeds of their own, is kept.
    """
    metric = tissue.medium.metric.cell
    marked = np.zeros(len(tissue.layout.points), dtype=bool)
    marked[endocardium] = True
    lining = marked[tissue.medium.mesh.cells].any(axis=1)
    slowness = metric[:, :3].sum(axis=1)
    is_fast = np.percentile(slowness[lining], 25) < np.percentile(slowness, 75) / JUMP
    along_fibre = np.linalg.eigvalsh(metric[:: 1 + len(metric) // _SAMPLED_CELLS][:, FULL])[:, 0]
    usual = np.median(along_fibre)
    regions = len(np.unique(np.log(along_fibre / usual).round(4)))
    if is_fast or 1 < regions <= _MOST_REGIONS:
        return tissue
    layered = metric.copy()
    layered[lining] = usual / speed**2 * np.repeat([1, 0], 3)
    return tissue.with_metric(layered)
