"""Where a normal beat starts, and the fast layer that spreads it."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import JUMP
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.frame import named_surfaces
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.priors.sites import cavity_lining

LAYER_SPEED = 2.5  # Times the speed along the fibre: 1.5 mm/ms at the default velocities.
FOCAL_LAYER_SPEED = 1.8  # A focal beat enters the conduction system late, and only in part.
_SAMPLED_CELLS = 2000  # For that speed's median.


def marked_endocardium(tissue: Tissue) -> Array | None:
    """The conducting vertices that the mesh's file marks as ``endo``, or as ``lv`` and ``rv``."""
    surfaces = {name.casefold(): on for name, on in named_surfaces(tissue.layout).items()}
    marked = [on for name, on in surfaces.items() if "endo" in name]
    marked = marked or [surfaces[name] for name in ("lv", "rv") if name in surfaces]
    if not marked or tissue.medium.is_surface:
        return None
    # A mark named after a ventricle may cover its whole wall.
    vertices = np.intersect1d(np.concatenate(marked), tissue.medium.skin())
    return vertices if len(vertices) else None


def lining_of(tissue: Tissue) -> Array | None:
    """The marked endocardium; or else the lining of any cavities."""
    marked = marked_endocardium(tissue)
    return cavity_lining(tissue.medium) if marked is None else marked


def with_layer_if_none(tissue: Tissue, endocardium: Array, speed: float = LAYER_SPEED) -> Tissue:
    """The tissue itself, if it has a fast layer of its own."""
    if _has_own_layer(tissue, endocardium):
        return tissue
    return with_fast_layer(tissue, endocardium, speed)


def _has_own_layer(tissue: Tissue, endocardium: Array) -> bool:
    """Whether the user gave a region its speed, or the endocardium is fast already."""
    slowness = tissue.medium.metric.cell[:, :3].sum(axis=1)
    lining = _touching(tissue, endocardium)
    return tissue.regional or bool(
        np.percentile(slowness[lining], 25) < np.percentile(slowness, 75) / JUMP
    )


def with_fast_layer(tissue: Tissue, endocardium: Array, speed: float = LAYER_SPEED) -> Tissue:
    """The cells that touch the endocardium, made fast and isotropic."""
    metric = tissue.medium.metric.cell.copy()
    sample = metric[:: 1 + len(metric) // _SAMPLED_CELLS][:, FULL]
    along_fibre = np.median(np.linalg.eigvalsh(sample)[:, 0])
    metric[_touching(tissue, endocardium)] = along_fibre / speed**2 * np.repeat([1, 0], 3)
    return tissue.with_metric(metric)


def _touching(tissue: Tissue, vertices: Array) -> Array:
    marked = np.zeros(len(tissue.layout.points), dtype=bool)
    marked[vertices] = True
    return marked[tissue.medium.mesh.cells].any(axis=1)
