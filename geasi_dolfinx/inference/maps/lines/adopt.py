"""What follows from a heart's lines of block: the banks, and the smooth fields that they tear."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.priors.lines import slow_patches, torn_places
from geasi_dolfinx.priors.prior import Normal
from geasi_dolfinx.priors.tissue import TissuePrior, smooth_tissue


def with_block(posterior: Posterior, lines: LineBlock) -> Posterior:
    """A posterior with these lines of block in place of any others."""
    return posterior.with_block(lines, Normal(np.zeros(0)))


def with_lines(trial: Trial, lines: LineBlock) -> Trial:
    """A trial's values with other lines, and the points that lie in those on their banks."""
    trial = trial.under(posterior := with_block(trial.posterior, lines))
    for index, beat in enumerate(trial.beats):
        posterior = posterior.with_beat(index, misfits=(map_of(beat).beside_block(beat.solution),))
    return trial.under(posterior)


def torn(posterior: Posterior) -> Posterior:
    """With a free tissue, and a shared error, that do not reach across the lines."""
    medium = posterior.tissue.medium
    lines = posterior.block(LineBlock)
    assert lines is not None
    places = torn_places(medium, lines)
    block, prior = smooth_tissue(posterior.tissue, places, slow_patches(medium, lines, places))
    for _, earlier in posterior.heart:
        if isinstance(earlier, TissuePrior):
            prior = prior.scaled_like(earlier)
    return _with_error_in(posterior, places).with_block(block, prior)


def torn_again(trial: Trial) -> Trial:
    """Nearly the same free tissue, in modes that follow the present lines."""
    posterior = torn(trial.posterior)
    old, new = (own.block(TissueBlock) for own in (trial.posterior, posterior))
    assert old is not None and new is not None
    values = trial.values | {new.name: new.nearest_to(old, trial.values[old.name])}
    return Trial(posterior, values, trial.history)


def with_torn_error(posterior: Posterior) -> Posterior:
    """With a shared error, and so a corrected map, that does not reach across the lines."""
    lines = posterior.block(LineBlock)
    assert lines is not None
    return _with_error_in(posterior, torn_places(posterior.tissue.medium, lines))


def _with_error_in(posterior: Posterior, places: Array) -> Posterior:
    for index, beat in enumerate(posterior.beats):
        posterior = posterior.with_beat(index, misfits=(map_of(beat).torn(places),))
    return posterior
