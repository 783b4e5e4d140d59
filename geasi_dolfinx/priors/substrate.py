"""What maps say of the tissue before any wave is fitted: its voltage, and scar that was flagged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.measurements.activation_map import ActivationMap, flags_of
from geasi_dolfinx.notes import warn

# Of a map's upper quartile, which stands for health: 0.5 mV in an atrium, and 1.5 in a ventricle.
_LOW = 0.3
_BORDER = 0.35  # In the logarithm: the width of the zone between low and healthy.
_AVERAGED = 6  # Points, as contact and the wave's direction make single voltages vary twofold.


def with_voltage(tissue: Tissue, maps: Sequence[ActivationMap]) -> Tissue:
    """With each vertex's degree of low voltage, if some map has voltages."""
    rows = [np.column_stack([in_3d(m.points), m.voltage]) for m in maps if m.voltage is not None]
    known = np.vstack([np.empty((0, 4)), *rows])
    known = known[np.isfinite(known[:, 3])]
    if len(known) < _AVERAGED or not (healthy := np.percentile(known[:, 3], 75)):
        return tissue
    logs = np.log((known[:, 3] / (_LOW * healthy)).clip(0.1, 10))
    gaps, nearest = KDTree(known[:, :3]).query(tissue.layout.points, _AVERAGED)
    # The weights fall to nothing at the farthest point, so that the mean is continuous.
    weights = 1 - (gaps / gaps[:, -1:].clip(min=1e-300)) ** 2 + 1e-9
    mean = np.average(logs[nearest], axis=1, weights=weights)
    return replace(tissue, low_voltage=expit(-mean / _BORDER))


def with_flagged_scar(tissue: Tissue, maps: Sequence[ActivationMap]) -> Tissue:
    """A tissue with the cells closed whose corners are mostly flagged as scar."""
    if not len(flagged := np.vstack([flags_of(data).scar for data in maps])):
        return tissue
    medium = tissue.medium
    is_scar: Array = KDTree(flagged).query(medium.mesh.points)[0] < 0.01 * medium.spacing
    cells = np.flatnonzero(is_scar[medium.mesh.cells].mean(axis=1) > 0.5)
    warn(
        "%d cells are flagged as scar in the mesh, so no wave crosses them. --block none ignores "
        "the flags.",
        len(cells),
        topic="Scar",
    )
    return tissue.with_block(cells)
