"""A map by the default method: which tissue, and then which sites."""

from functools import cached_property

import numpy as np

from geasi_dolfinx.inference.additions import onset_spread
from geasi_dolfinx.inference.count_search import CountSearch
from geasi_dolfinx.inference.divisions import Divider
from geasi_dolfinx.inference.evidence import covariance, score
from geasi_dolfinx.inference.map_search import (
    MapSearch,
    at_speed,
    is_late_somewhere,
    polish,
    refine_given,
)
from geasi_dolfinx.inference.options import TissueChoice
from geasi_dolfinx.inference.posterior import Posterior, Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.scales import Scales
from geasi_dolfinx.inference.whiteness import fits_in_part, is_plain
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.priors.prior import ANY_SPEED
from geasi_dolfinx.priors.sites import Anywhere
from geasi_dolfinx.priors.tissue import TissueModel, tissue_model
from geasi_dolfinx.sites import Sites

type Start = Sites | int | None  # The user's sites, or their number, or neither.

FEWEST_POINTS = 30  # With fewer, sites and a speed leave nothing that could tell of the tissue.
MOST_POINTS = 200_000  # With more, the matrices of points by unknowns would take gigabytes.
_TISSUE_ERROR = 0.15  # Of the times' spread: what a tissue that is 15 % wrong leaves unexplained.
_PLAUSIBLE = 2.5  # Times the best guess's misfit: a guess with fewer sites may be this much worse.
_SPARE_SITE = 10.0  # Taken off each guess's score for a site: a spare one is easily dropped later.
_FIRST_NOISE = 0.5  # Of a guess's misfit: the noise at which the tissue starts to move.
_TISSUE_PRICE = 6.0  # In the evidence: the given tissue is kept up to odds of 20 to 1 against it.
_HARDLY_VARIES = 0.6  # Of the prior's variation. Below it, the given tissue gets a second chance.
_WELL_SEEN = 100  # Points. If every site has as many and only noise is left, the count is plain.
_SAME_SPEED = 0.04  # In the logarithm: a coarse mesh alone makes a wave this much slower.


class MapFitter:
    """What all of a map's fits share. ``given`` is the posterior in the given tissue."""

    def __init__(self, given: Posterior, misfit: MapMisfit, choice: TissueChoice) -> None:
        together = Anywhere(given.domain, together=onset_spread(misfit))
        given = given.with_block(given.unknowns[0][0], together)
        self.given, self.misfit, self.choice = given, misfit, choice
        self._uniform = given.with_block(SpeedBlock(), ANY_SPEED)

    @cached_property
    def scales(self) -> Scales:
        """The map's noise model."""
        return Scales(self.misfit, self.given.tissue.layout.points)

    @cached_property
    def tissue(self) -> TissueModel:
        """The tissue's unknowns."""
        return tissue_model(self.given.tissue.medium)

    def fit(self, run: Run, start: Start) -> Trial:
        """The best sites, from a start, or of a given number, or with no help. Collective."""
        found = None if self.choice == "fitted" else self._in_given_tissue(run, start)
        if found is not None:
            if self.choice == "given" or is_plain(found, self.misfit):
                return found
            # Round many spare sites, first order cannot see what a fitted tissue would do.
            if found.rmse < _TISSUE_ERROR * self.misfit.spread and self._uniform_will_do(found):
                return self._at_best_speed(run, found, start, searched=True)
        fitted = self._in_fitted_tissue(run, start)
        if (
            self.choice == "auto"
            and self.tissue.scales(fitted.posterior.prior_of(TissueBlock.name))[0] < _HARDLY_VARIES
        ):
            back = polish(run, fitted.under(self._uniform)).without_inactive()
            if self._uniform_will_do(back):
                return self._at_best_speed(run, back, start, searched=False)
        return fitted

    def _in_given_tissue(self, run: Run, start: Start) -> Trial | None:
        """The best sites there; nothing if the first guess shows that it is not worth a search."""
        if isinstance(start, Sites):
            return self._finish(
                run, refine_given(run, self.given.at(start, at_speed(1.0)), self.misfit), start
            )
        search = MapSearch(run, self.given, self.misfit)
        guess = search.first_guess(start)
        if self.choice == "auto" and not fits_in_part(guess, self.misfit):
            return None
        return self._finish(run, search.find(guess, start), start)

    def with_tissue(self, trial: Trial) -> Trial:
        """The same wave, with the tissue as an unknown that has not moved yet."""
        block = self.tissue.block
        posterior = trial.posterior.with_block(SpeedBlock(), ANY_SPEED).with_block(
            block, self.tissue.prior()
        )
        values = {**at_speed(1.0), block.name: np.zeros((1, block.size)), **trial.values}
        return Trial(posterior, values, trial.history)

    def _uniform_will_do(self, trial: Trial) -> bool:
        """Whether, to first order, the evidence prefers the given tissue times one factor."""
        plain = self.scales.tuned(Trial(self._uniform, {**at_speed(1.0), **trial.values}), None)
        varying = self.scales.linear_surprise(self.with_tissue(plain), self.tissue)
        return self.scales.linear_surprise(plain, None) < varying + _TISSUE_PRICE

    def _at_best_speed(self, run: Run, trial: Trial, start: Start, searched: bool) -> Trial:
        """Go on at the given speed if the map allows it, and else at another."""
        free = polish(run, Trial(self._uniform, {**at_speed(1.0), **trial.values}, trial.history))
        slot = free.slices[SpeedBlock.name].start
        doubt = 2 * min(np.sqrt(covariance(free)[slot, slot]), _SAME_SPEED)
        if abs(np.log(free.solution.speed)) > _SAME_SPEED + doubt:
            return self._finish(run, free.without_inactive(), start)
        if searched:
            return trial
        return self._finish(run, polish(run, free.under(self.given)).without_inactive(), start)

    def _in_fitted_tissue(self, run: Run, start: Start) -> Trial:
        # Take the tissue's error for noise at first, so that it does not move the sites.
        blurred = self.misfit.with_floor(_TISSUE_ERROR * self.misfit.spread)
        posterior = self._uniform.with_misfits(blurred)
        if isinstance(start, Sites):
            guesses = [refine_given(run, posterior.at(start, at_speed(1.0)), blurred)]
        else:
            guesses = MapSearch(run, posterior, blurred).loose_guesses(start)
        least = min(guess.noise.sd for guess in guesses)
        search = CountSearch(run, self.scales, self.tissue, Divider(self.misfit.probes))
        trials = [self._first_tissue(search, g) for g in guesses if g.noise.sd < _PLAUSIBLE * least]
        best = min(trials, key=lambda trial: score(trial) - _SPARE_SITE * len(trial.sites))
        return self._weigh(run, search, best, start)

    def _first_tissue(self, search: CountSearch, guess: Trial) -> Trial:
        sd = max(_FIRST_NOISE * guess.noise.sd, self.misfit.noise_floor(guess.solution))
        trial, noisy = self.with_tissue(guess), self.misfit.with_noise(self.scales.noise(sd))
        return search.retune(search.settle(trial.under(trial.posterior.with_misfits(noisy))))

    def _finish(self, run: Run, trial: Trial, start: Start) -> Trial:
        """Weigh the count in a tissue that is not fitted, if there is anything to weigh."""
        plain, run.rivals = is_plain(trial, self.misfit), {}
        # The evidence says nothing of the count in a tissue that is plainly wrong.
        if len(trial.residual) > MOST_POINTS or not (plain or fits_in_part(trial, self.misfit)):
            return trial
        # Sites can hide in a fast layer with no trace in the residual.
        doubtful = not plain or np.isfinite(self.given.tissue.medium.metric.divide).any()
        well_seen = (trial.trust @ trial.shares()).min() > _WELL_SEEN
        if not doubtful and well_seen and not is_late_somewhere(trial, self.misfit):
            return trial
        divider = Divider(self.misfit.probes) if doubtful else None
        return self._weigh(run, CountSearch(run, self.scales, None, divider), trial, start)

    def _weigh(self, run: Run, search: CountSearch, trial: Trial, start: Start) -> Trial:
        best = run.best = search.retune(trial)
        best = search.polish(best if isinstance(start, Sites) else search.improve(best, start))
        run.rivals = {
            count: (value, rival.sites) for count, (value, rival) in search.rivals.items()
        }
        return best
