"""How many sites the data support."""

import numpy as np

from geasi_dolfinx.inverse.problem import Trial
from geasi_dolfinx.parallel import over_threads

# The mesh's own error is smooth, and a spare site can fit some of it however many points there are.
_PRICE_PER_RESIDUAL = 0.05
_MESH_SHOWS = 0.22  # In edge travel times: above this noise, the mesh's error fades from view.
_MESH_SLOWNESS = 0.015  # A wave on a mesh is slower than the true one by about this part.


def site_price(trial: Trial) -> float:
    """The loss that one more site must save: Schwarz's penalty, and a share of the mesh's error."""
    rows, medium = len(trial.residual), trial.problem.solver._medium
    share = 1.0
    if trial.problem.term.separable:
        share = min(_MESH_SHOWS * medium.edge_time / trial.factor / trial.noise.sd, 1.0) ** 2
    # One unknown more than a site has stands for the search over all places.
    return (medium.gdim + 2) * np.log(rows) + _PRICE_PER_RESIDUAL * rows * share


def is_better(candidate: Trial, best: Trial) -> bool:
    """Whether a candidate clearly wins under the information criterion."""
    price = site_price(best)
    return criterion(candidate, price) < criterion(best, price) - 2


def criterion(trial: Trial, price_per_site: float) -> float:
    """The information criterion; lower is better."""
    price = price_per_site * int(trial.wave.active.sum())
    if trial.problem.term.separable and not trial.problem.fit_velocity:
        # Without this allowance, a spare site far from the others would pay by making up the lag.
        price -= velocity_gain(trial, _MESH_SLOWNESS)[0]
    return trial.loss + price


def velocity_gain(trial: Trial, leeway: float) -> tuple[float, float]:
    """The loss saved if the factor's logarithm could move by about ``leeway``, and its move."""
    root = np.sqrt(trial.trust) / trial.noise.sd
    jacobian = root[:, None] * trial.jacobian(with_factor=True)
    columns = np.column_stack([jacobian[:, -1], root * trial.residual])
    columns -= jacobian[:, :-1] @ np.linalg.lstsq(jacobian[:, :-1], columns, rcond=1e-6)[0]
    curvature, slope = columns[:, 0] @ columns
    move = -slope / (curvature + leeway**-2)
    return float(-slope * move), float(move)


def most_sites(trial: Trial) -> int:
    """As many sites as leave two residuals for each unknown."""
    return max(len(trial.residual) // (2 * (trial.problem.domain.gdim + 1)), 1)


def each_left_out(trial: Trial) -> list[Trial]:
    """The trial without each of its sites in turn; nothing if it has only one."""
    if len(trial.sites) == 1:
        return []
    everyone = np.arange(len(trial.sites))
    return over_threads(lambda i: trial.moved(trial.sites[everyone != i]), list(everyone))


def cost_of_removal(trial: Trial, fewer: Trial) -> float:
    """The loss that going to ``fewer`` would add once its sites have adapted, to first order."""
    root = np.sqrt(trial.trust) / trial.noise.sd
    jacobian = root[:, None] * fewer.jacobian(trial.problem.fit_velocity)
    residual = root * fewer.residual
    adapted = residual - jacobian @ np.linalg.lstsq(jacobian, residual, rcond=1e-4)[0]
    linear = adapted @ adapted - np.sum((root * trial.residual) ** 2)
    return min(float(linear), fewer.loss - trial.loss)
