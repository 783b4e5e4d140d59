"""How many sites the data support."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Model
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.parameters.speed import SpeedBlock

# The mesh's own error is smooth, and a spare site can fit some of it however many points there are.
_PRICE_PER_RESIDUAL = 0.05
_MESH_SHOWS = 0.22  # In edge travel times: above this noise, the mesh's error fades from view.
_MESH_SLOWNESS = 0.015  # A wave on a mesh is slower than the true one by about this part.
_REMOVAL_MARGIN = 4  # In site prices: a descent can win back this much more than first order says.
MOST_SITES = 40  # Of a search. Each round costs a solve for every site.
CLEAR_WIN = 2.0  # In the criterion: two descents to one minimum differ by up to this.


def _is_map(trial: Trial) -> bool:
    return all(misfit.separable for misfit in trial.posterior.misfits)


def speed_column(trial: Trial) -> Array:
    """A map's derivative in the logarithm of the speed, whether or not that is an unknown."""
    misfit, solution = trial.posterior.misfits[0], trial.solution
    model = Model(solution.tissue, solution.sites)
    return misfit.push(
        solution, SpeedBlock().rows(np.zeros((1, 1)), model, solution, misfit.probes)
    )


def site_price(trial: Trial) -> float:
    """The loss that one more site must save: Schwarz's penalty, and a share of the mesh's error."""
    rows, medium = len(trial.residual), trial.posterior.tissue.medium
    share = 1.0
    if _is_map(trial):
        share = (
            min(_MESH_SHOWS * medium.edge_time / trial.solution.speed / trial.noise.sd, 1.0) ** 2
        )
    # One unknown more than a site has stands for the search over all places.
    return (medium.gdim + 2) * np.log(rows) + _PRICE_PER_RESIDUAL * rows * share


def may_go(trial: Trial, cost: float) -> bool:
    """Whether a removal that costs this much, to first order, is worth a descent."""
    return cost < _REMOVAL_MARGIN * site_price(trial)


def criterion(trial: Trial, price_per_site: float) -> float:
    """The information criterion; lower is better."""
    price = price_per_site * int(trial.solution.active.sum())
    if _is_map(trial) and len(trial.slices) == 1:
        # Without this allowance, a spare site far from the others would pay by making up the lag.
        price -= velocity_gain(trial, _MESH_SLOWNESS)[0]
    return trial.cost + price


def velocity_gain(trial: Trial, leeway: float) -> tuple[float, float]:
    """The loss saved if the factor's logarithm could move by about ``leeway``, and its move."""
    root = np.sqrt(trial.weights)
    jacobian = root[:, None] * np.column_stack([trial.columns(), speed_column(trial)])
    columns = np.column_stack([jacobian[:, -1], root * trial.residual])
    columns -= jacobian[:, :-1] @ np.linalg.lstsq(jacobian[:, :-1], columns, rcond=1e-6)[0]
    curvature, slope = columns[:, 0] @ columns
    move = -slope / (curvature + leeway**-2)
    return float(-slope * move), float(move)


def most_sites(trial: Trial) -> int:
    """As many sites as leave two residuals for each unknown."""
    return int(
        np.clip(len(trial.residual) // (2 * (trial.posterior.domain.gdim + 1)), 1, MOST_SITES)
    )


def each_left_out(trial: Trial) -> list[Trial]:
    """The trial without each of its sites in turn; nothing if it has only one."""
    if len(trial.sites) == 1:
        return []
    everyone = np.arange(len(trial.sites))
    return over_threads(lambda i: trial.moved(trial.sites[everyone != i]), list(everyone))


def cost_of_removal(trial: Trial, fewer: Trial) -> float:
    """The loss that going to ``fewer`` would add once its sites have adapted, to first order."""
    root = np.sqrt(trial.weights)
    jacobian = root[:, None] * fewer.jacobian
    residual = root * fewer.residual
    adapted = residual - jacobian @ np.linalg.lstsq(jacobian, residual, rcond=1e-4)[0]
    linear = adapted @ adapted - np.sum((root * trial.residual) ** 2)
    return min(float(linear), fewer.cost - trial.cost)
