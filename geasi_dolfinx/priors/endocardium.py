"""The fast layer under the endocardium, which spreads a conducted beat."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import JUMP
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.heart.model import HeartModel

LAYER_SPEED = 2.5  # Times the speed along the fibre: 1.5 mm/ms at the default velocities.
FOCAL_LAYER_SPEED = 1.8  # A focal beat enters the conduction system late, and only in part.
_SAMPLED_CELLS = 2000
_MOST_REGIONS = 30  # A smooth tissue has hundreds of speeds among so many cells.


def with_layer_if_none(tissue: Tissue, endocardium: Array, speed: float = LAYER_SPEED) -> Tissue:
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


def focal_tissues(heart: HeartModel) -> list[Tissue]:
    """The given tissue; and that over a mildly fast layer, if it has a lining and no layer."""
    given, lining = heart.tissue, heart.endocardium
    layered = given if lining is None else with_layer_if_none(given, lining, FOCAL_LAYER_SPEED)
    return [given] if layered is given else [given, layered]
