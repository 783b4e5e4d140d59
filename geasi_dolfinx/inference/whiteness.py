"""Quick looks at whether a map's residual is more than noise and the mesh's own error."""

import numpy as np

from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.noise import MAD_IN_SD

_RING = 6  # A point and its nearest neighbours.
_PLAIN = 0.4  # Of the mesh's squared error: this much may be shared between neighbours.
_MOST_SET_ASIDE = 0.1  # Of the points. Beyond it they may hide a region, and not only wrong times.
_BEST_PART, _BEST_PART_IN_SD = 40, 0.524  # A percentile of |residual|, and its Gaussian size.
_NEAR = 1.75  # Times what noise and the mesh alone would leave in that part.
_MESH_IN_RING = 0.4  # Of the mesh's error: what a ring's mean keeps of it.


def is_plain(trial: Trial, misfit: MapMisfit) -> bool:
    """Whether neighbours surely share so little of the residual that no other tissue could help."""
    residual, others = trial.trust * trial.residual, misfit.neighbours[:, 1:_RING]
    products = residual * residual[others].mean(axis=1)
    at_most = products.mean() + 3 * products.std() / np.sqrt(len(products))
    few_aside = 1 - trial.trust.mean() < _MOST_SET_ASIDE
    return bool(few_aside and at_most < _PLAIN * misfit.mesh_error(trial.solution) ** 2)


def fits_in_part(trial: Trial, misfit: MapMisfit) -> bool:
    """Whether some of the map is explained, as in the right tissue even with sites missing."""
    if trial.rmse < misfit.mesh_error(trial.solution):  # Times with no noise leave only that.
        return True
    residual, ring = trial.residual, misfit.neighbours[:, :_RING]
    noise = np.median(np.abs(residual - residual[ring[:, 1]])) / MAD_IN_SD / np.sqrt(2)
    means = np.abs(np.median(residual[ring], axis=1))
    expected = np.hypot(noise / 2, _MESH_IN_RING * misfit.mesh_error(trial.solution))
    return bool(np.percentile(means, _BEST_PART) / _BEST_PART_IN_SD < _NEAR * expected)
