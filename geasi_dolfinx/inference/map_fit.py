"""A map by the default method: which tissue, and then which sites."""

from functools import cached_property

import numpy as np

from geasi_dolfinx.inference.count_search import CountSearch, dbg, score
from geasi_dolfinx.inference.map_search import MapSearch, at_speed, polish, refine_given
from geasi_dolfinx.inference.options import TissueChoice
from geasi_dolfinx.inference.posterior import Posterior, Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.scales import Scales, T
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.priors.prior import ANY_SPEED
from geasi_dolfinx.priors.tissue import TissueModel, tissue_model
from geasi_dolfinx.sites import Sites

FEWEST_POINTS = 30
_TISSUE_ERROR = T("TE", 0.12)
_FIRST_NOISE = 0.6
_TISSUE_PRICE = T("TP", 6.0)
_SURELY_WRONG = T("SW", 40.0)
_SAME_SPEED = 0.04


class MapFitter:
    """What all of a map's fits share. ``given`` is the posterior in the given tissue."""

    def __init__(self, given: Posterior, misfit: MapMisfit, choice: TissueChoice) -> None:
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

    def fit(self, run: Run, start: Sites | int | None) -> Trial:
        """The best sites, from a start, or of a given number, or with no help. Collective."""
        count = len(start) if isinstance(start, Sites) else start
        if self.choice == "given":
            if isinstance(start, Sites):
                return self._finish(
                    run, refine_given(run, self.given.at(start, at_speed(1.0)), self.misfit), start
                )
            search = MapSearch(run, self.given, self.misfit)
            return self._finish(run, search.find(search.first_guess(), count), start)

        # Take the tissue's error for noise at first, so that it does not become sites.
        blurred = self.misfit.with_floor(_TISSUE_ERROR * self.misfit.spread)
        search = None
        if isinstance(start, Sites):
            rough = refine_given(
                run, self._uniform.with_misfits(blurred).at(start, at_speed(1.0)), blurred
            )
        else:
            search = MapSearch(run, self._uniform.with_misfits(blurred), blurred)
            rough = search.sketch(search.first_guess(count), count)
        rough = rough.under(self._uniform)
        dbg("rough", rough)
        if self.choice == "auto" and self._tissue_gain(rough) < _SURELY_WRONG:
            plain = self._in_uniform_tissue(run, search, rough, start)
            if self._tissue_gain(plain) < _TISSUE_PRICE:
                return self._finish(run, plain, start)
            rough = plain.under(plain.posterior)
        fitted = self._in_fitted_tissue(run, rough, start)
        if self.choice == "auto":
            plain = CountSearch(run, self.scales, None)
            back = plain.retune(plain.settle(fitted.under(self._uniform)))
            dbg("back", back)
            if score(back) < score(fitted) + _TISSUE_PRICE:
                back = self._in_uniform_tissue(run, search, back.under(self._uniform), start)
                return self._finish(run, back, start)
        return fitted

    def with_tissue(self, trial: Trial) -> Trial:
        """The same wave, with the tissue as an unknown that has not moved yet."""
        block = self.tissue.block
        posterior = trial.posterior.with_block(SpeedBlock(), ANY_SPEED).with_block(
            block, self.tissue.prior()
        )
        values = {**at_speed(1.0), block.name: np.zeros((1, block.size)), **trial.values}
        return Trial(posterior, values, trial.history)

    def _tissue_gain(self, trial: Trial) -> float:
        """How far the evidence would rise with a fitted tissue, to first order."""
        trial = Trial(self._uniform, {**at_speed(1.0), **trial.values})
        plain = self.scales.tuned(trial, None)
        gain = self.scales.linear_surprise(plain, None) - self.scales.linear_surprise(self.with_tissue(plain), self.tissue)
        dbg("gain", plain, gain)
        return gain

    def _in_uniform_tissue(
        self, run: Run, search: MapSearch | None, rough: Trial, start: Sites | int | None
    ) -> Trial:
        """The search at the map's true noise, at the given speed if that will do."""

        def at_given_speed(trial: Trial) -> Trial:
            if self.given.has(SpeedBlock.name) or not trial.posterior.has(SpeedBlock.name):
                return trial
            change = abs(np.log(trial.solution.speed))
            slot = trial.slices[SpeedBlock.name]
            sd = np.sqrt(np.linalg.inv(trial.system[0])[slot, slot].item())
            return (
                polish(run, trial.under(self.given))
                if change < _SAME_SPEED + 2 * min(sd, _SAME_SPEED)
                else trial
            )

        trial = at_given_speed(polish(run, rough).without_inactive())
        if search is not None and not isinstance(start, Sites):
            trial = at_given_speed(search.find(trial, start))
        return trial

    def _in_fitted_tissue(self, run: Run, rough: Trial, start: Sites | int | None) -> Trial:
        search, trial = CountSearch(run, self.scales, self.tissue), self.with_tissue(rough)
        noise = self.scales.noise(
            max(_FIRST_NOISE * rough.noise.sd, self.misfit.noise_floor(rough.solution)), 0.0
        )
        trial = search.settle(
            trial.under(trial.posterior.with_misfits(self.misfit.with_noise(noise)))
        )
        return self._weigh(run, search, trial, start)

    def _finish(self, run: Run, trial: Trial, start: Sites | int | None) -> Trial:
        return self._weigh(run, CountSearch(run, self.scales, None), trial, start)

    def _weigh(
        self, run: Run, search: CountSearch, trial: Trial, start: Sites | int | None
    ) -> Trial:
        best = run.best = search.retune(trial)
        best = search.polish(best if isinstance(start, Sites) else search.improve(best, start))
        run.rivals = {
            count: (value, rival.sites) for count, (value, rival) in search.rivals.items()
        }
        return best
