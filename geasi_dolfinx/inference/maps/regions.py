"""How sure a map's fit is of each site: Laplace's approximation, and what it leaves out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.evidence import covariance
from geasi_dolfinx.inference.maps.counts import WORTH_TELLING, odds
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.run import Rival
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.priors.tissue import variation_length
from geasi_dolfinx.results.records import TissueChange, Uncertainty
from geasi_dolfinx.sites import Sites

_CHI2_95 = {1: 3.8415, 2: 5.9915, 3: 7.8147}


class Allowance(NamedTuple):
    """What regions add to Laplace's. docs/constants.md says which cases set these."""

    few_points: int = 10  # So few do not average out the roughness of the derivatives.
    fitted_doubt: float = 1.4  # On deviations: the tissue's prior and its scales are uncertain.
    mesh_error: float = 0.15  # What the mesh's own error adds, in edge lengths,
    mesh_error_at_jump: float = 0.35  # and with a jump in D.
    # Tissue also varies over less than the prior's length. That moves a site by this part of the
    # length, times the variation that was fitted.
    unresolved: float = 0.25
    # The fitted variation at which that doubles the variance of a vertex's time; and the most
    # that it multiplies the deviation by.
    rough: tuple[float, float] = (0.075, 1.7)
    # On deviations, in a tissue that was kept, as noise can hide that it is wrong: what the map's
    # noise may add, and what a stated noise that is larger than the residual may add to that.
    kept_doubt: tuple[float, float] = (0.3, 1.4)
    hiding: float = 0.14  # Of the times' spread: noise of this size hides a tissue's usual error.
    roundness: float = 0.3  # The shortest axis over the longest, as a long region follows a bend,
    fitted_roundness: float = 0.6  # and in a fitted tissue.
    # Of the diagonal: a longer semi-axis is flagged. It is 5 mm in a human heart.
    loose: float = 0.03
    fitted_loose: float = 0.1  # In a fitted tissue, every site is less sure than that.


ALLOWANCE = Allowance()


def site_uncertainty(
    trial: Trial,
    beat: BeatFit,
    change: TissueChange | None,
    rivals: Sequence[Rival],
    tissue_is_known: bool,
) -> Uncertainty:
    """The regions and intervals of one beat's sites, after the tissue's fitted ``change``."""
    medium = trial.posterior.tissue.medium
    count = len(beat.sites)
    sites = trial.slices[beat.name]
    gdim = medium.gdim
    variation = np.hypot(change.variation, change.anisotropy) if change else 0.0
    points = np.bincount(beat.shares().argmax(axis=1)[beat.trust > 0.5], minlength=count)
    doubt = (1 + ALLOWANCE.few_points / points.clip(min=1)).repeat(gdim + 1)
    if variation:
        doubt *= ALLOWANCE.fitted_doubt
    elif not tissue_is_known:
        doubt *= _kept_tissue_doubt(beat)
    prior = trial.prior_precision[sites, sites]
    information = np.linalg.inv(covariance(trial)[sites, sites]) - prior
    own = np.arange(len(prior)).reshape(count, gdim + 1)
    blocks = np.linalg.inv(information / np.outer(doubt, doubt) + prior)[
        own[:, :, None], own[:, None]
    ]

    has_jump = np.isfinite(medium.metric.divide).any()
    by_mesh = (ALLOWANCE.mesh_error_at_jump if has_jump else ALLOWANCE.mesh_error) * medium.spacing
    unseen = by_mesh**2 + (ALLOWANCE.unresolved * variation_length(medium) * variation) ** 2
    squares, axes = np.linalg.eigh(blocks[:, :gdim, :gdim] + unseen * np.eye(gdim))
    roundness = ALLOWANCE.fitted_roundness if variation else ALLOWANCE.roundness
    squares = _CHI2_95[gdim] * squares.clip(min=roundness**2 * squares[:, -1:])
    region = (axes * squares[:, None]) @ axes.transpose(0, 2, 1)
    slowness = beat.solution.edge_time / medium.spacing
    half_width = np.sqrt(_CHI2_95[1] * (blocks[:, -1, -1] + unseen * slowness**2))
    interval = beat.sites.times[:, None] + np.outer(half_width, [-1, 1])
    _hold_rivals(beat.sites, rivals, region, interval)
    radius = np.sqrt(np.linalg.eigvalsh(region)[:, -1])
    loose = max(
        (ALLOWANCE.fitted_loose if variation else ALLOWANCE.loose) * medium.diameter, medium.spacing
    )
    return Uncertainty(
        region, radius, interval, points, (radius > loose) | (points < 2 * (gdim + 1))
    )


def _kept_tissue_doubt(beat: BeatFit) -> float:
    """The factor on a site's deviation. It is 1 for a map with little but the mesh's error."""
    misfit = map_of(beat)
    by_mesh = misfit.mesh_error(beat.solution) ** 2
    seen = max(float(np.average(beat.residual**2, weights=beat.trust)), by_mesh)
    excess = np.array([beat.noise.sd**2 - by_mesh, misfit.stated**2 - seen])
    hidden = np.clip(excess / (ALLOWANCE.hiding * misfit.spread) ** 2, 0, 1)
    return float(1 + hidden @ ALLOWANCE.kept_doubt)


def between_points(change: TissueChange | None) -> float:
    """The factor on the deviation of the vertices' times, for what a fitted tissue leaves out."""
    variation = np.hypot(change.variation, change.anisotropy) if change else 0.0
    return min(float(np.hypot(1, variation / ALLOWANCE.rough[0])), ALLOWANCE.rough[1])


def _hold_rivals(sites: Sites, rivals: Sequence[Rival], region: Array, interval: Array) -> None:
    """Stretch each site's region and interval to the likely other minima that stand for it."""
    for rival in rivals:
        if rival.replaced and odds(rival) > WORTH_TELLING:
            for position, onset in zip(rival.new.positions, rival.new.times, strict=True):
                offsets = position - sites.positions
                site = np.linalg.norm(offsets, axis=1).argmin()
                offset = offsets[site]
                beyond = max(offset @ np.linalg.solve(region[site], offset), 1.0)
                region[site] += (1 - 1 / beyond) * np.outer(offset, offset)
                interval[site] = min(interval[site, 0], onset), max(interval[site, 1], onset)
