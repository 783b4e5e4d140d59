"""Finding sites for an ECG with no first guess.

Random sites on the endocardium are fitted to heavily smoothed signals, and the smoothing is then
lowered. Small numbers of sites are tried first. While the residual is more than the noise model
accounts for, more are added where earlier activation would help most.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Rule
from geasi_dolfinx.inference.ecg.hopping.search import hop
from geasi_dolfinx.inference.ecg.regression import DrawnSites
from geasi_dolfinx.inference.measurements import staged_posteriors
from geasi_dolfinx.inference.options import Start
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit, closest
from geasi_dolfinx.misfits.ecg_noise import ECGNoise
from geasi_dolfinx.parameters.domain import as_sites
from geasi_dolfinx.parameters.speed import at_speed
from geasi_dolfinx.priors.sites import Anywhere, starting_places
from geasi_dolfinx.sites import Sites

Staged = Callable[[float], Posterior]  # The posterior for a width of smoothing.


class Growth(NamedTuple):
    """How many sites are tried and added, and how far each descent goes."""

    few: tuple[int, ...] = (1, 4, 12)  # Sites: from an ectopic beat to a conduction system.
    many: int = 70
    most: int = 100
    starting_sites: int = 10  # In all the starts for a given count together.
    early_part: float = 0.3  # Of the window: where random onsets fall.
    poor_guess: float = 1.6  # Times the expected misfit: after such a guess, the next is not tried.
    rounds: int = 5  # Of growth: enough to go from many sites to the most.
    least_added: int = 4  # Sites a round. Between this and the next, their number doubles.
    most_added: int = 20
    worth: float = 12.0  # In the cost: what a site must gain beside a map, three for each unknown.
    places: int = 600  # For new sites, about 5 mm apart.
    around: int = 5  # A new site keeps this many to itself.
    ahead: float = 0.7  # In edge travel times: a new site leads the wave by enough to be active.
    iterations: int = 10  # Each width only prepares the next, so it need not converge.
    gain: float = 0.003
    local_iterations: int = 40  # The same two, from a start that no search follows.
    local_gain: float = 1e-5
    polish_gain: float = 0.002  # Of what a global search has left.
    first_damping: float = 1.0  # The misfit is far from quadratic at a random start.


GROWTH = Growth()


def random_start(
    run: Run, posterior: Posterior, count: int, onsets: tuple[float, float], anywhere: bool = False
) -> Trial:
    """Sites spread at random over the likely places, or ``anywhere``."""
    domain = posterior.domain
    places = None if anywhere else starting_places(posterior.tissue.medium, domain)
    prior = Anywhere(domain, places, onsets)
    return Trial.at(posterior, as_sites(prior.draw(run.rng, (count, domain.gdim + 1))))


def early_part(times: Array) -> tuple[float, float]:
    """The part of an ECG's window in which sites are first put."""
    return times[0], times[0] + GROWTH.early_part * np.ptp(times)


def damped_rule(trial: Trial, gain: float = GROWTH.gain) -> Rule:
    """The default rule, done when a step gains less than this part of the squared residual."""
    return DampedRule(gain * len(trial.beat.residual), damping=GROWTH.first_damping)


def through_stages(
    run: Run,
    staged: Staged,
    widths: tuple[float, ...],
    trial: Trial,
    rule: Callable[[Trial], Rule],
    iterations: int,
) -> Trial:
    """Refine at each width of smoothing in turn."""
    for width in widths:
        start = trial.under(staged(width))
        trial = run.refine(start, rule(start), f"smoothing {width:.2g} ms", iterations)
    return trial


def refined_fully(run: Run, staged: Staged, widths: tuple[float, ...], start: Trial) -> Trial:
    """From a start that no search follows, go all the way at each width of smoothing."""
    rule = partial(damped_rule, gain=GROWTH.local_gain)
    return through_stages(run, staged, widths, start, rule, GROWTH.local_iterations)


def match_leads(
    run: Run,
    heart: HeartModel,
    given: Posterior,
    misfits: Sequence[ECGMisfit],
    start: Start,
    fitted_map: Trial | None,
    guesses: Sequence[DrawnSites],
) -> Trial:
    """Sites that explain a record in one of its conductors, beside any fitted map. Collective."""
    run.rivals = []  # They were weighed by the map alone.
    misfits = [closest(misfits, fitted_map.solution)] if fitted_map else misfits
    widths = misfits[0].qrs.stages
    is_search = not isinstance(start, Sites)
    stages = [staged_posteriors(given, misfit, fitted_map, is_search) for misfit in misfits]
    if isinstance(start, Sites):
        trials = (
            refined_fully(run, staged, widths, fitted_map or Trial.at(staged(widths[0]), start))
            for staged in stages
        )
        return min(trials, key=lambda trial: trial.rmse)
    searches = [ECGSearch(run, *pair) for pair in zip(stages, misfits, strict=True)]
    if len(searches) > 1:
        searches.sort(key=lambda search: search.first_misfit(start, guesses))
    local = searches[0].find(start, fitted_map, guesses)
    if start is None or fitted_map:
        return local

    def polish(conductor: int, sites: Sites) -> Trial:
        first = Trial.at(stages[conductor](widths[-1]), given.domain.place(sites))
        rule = DampedRule(GROWTH.polish_gain * first.rmse**2 * len(first.beat.residual))
        return run.refine(first, rule, "global search", 2 * GROWTH.iterations, tentative=True)

    return hop(run, heart, given, misfits, local, start, polish)


def _vertex_pull(trial: Trial) -> Array:
    """Half the cost's gradient in the time at each vertex."""
    total = np.zeros(len(trial.solution.times))
    for misfit, pull in zip(trial.beat.misfits, trial.beat.pulls(), strict=True):
        if misfit.probes is None:
            total += pull
        else:
            total[misfit.probes.vertices] += misfit.probes.weights.T @ pull
    return total


class ECGSearch:
    """One search. Collective."""

    def __init__(self, run: Run, staged: Staged, misfit: ECGMisfit) -> None:
        self._run = run
        self._staged = staged
        self._misfit = misfit
        self._noise = ECGNoise(misfit)
        self._posterior = posterior = staged(misfit.qrs.stages[0])
        self._points = posterior.tissue.layout.points
        places = posterior.domain.locator.vertices()
        first = int(run.rng.integers(len(places)))
        self._places = places[spread_out(self._points[places], GROWTH.places, first)]
        tree = KDTree(self._points[self._places])
        self._nearest_place = tree.query(self._points)[1]
        self._around = tree.query(tree.data, range(1, min(GROWTH.around, len(self._places)) + 1))[1]

    def find(
        self, count: int | None, start: Trial | None = None, guesses: Sequence[DrawnSites] = ()
    ) -> Trial:
        """``count`` sites, or as few as match the leads; grown from ``start`` if that is given."""
        stages = self._misfit.qrs.stages
        if start is not None:
            trial = self._refine(start, stages[1:])
        elif count is not None:
            starts = [self._from_guess(guess) for guess in guesses]
            starts = starts or [
                self._from_random(count) for _ in range(max(GROWTH.starting_sites // count, 1))
            ]
            trial = self._refine(min(starts, key=lambda t: t.rmse), stages[1:])
        else:
            for trial in (
                map(self._from_guess, guesses) if guesses else map(self._from_random, GROWTH.few)
            ):
                for width in stages[1:]:
                    if trial.rmse < self._noise.expected:
                        trial = self._refine(trial, (width,))
                if trial.rmse < self._noise.expected and self._is_matched(trial):
                    return trial
                if guesses and trial.rmse > GROWTH.poor_guess * self._noise.expected:
                    break
            # Growing from a poor fit with few sites keeps its faults, so start afresh.
            trial = self._refine(self._from_random(GROWTH.many), stages[1::2])
            # Random places leave some lead short, which the sum over all leads would let pass.
            trial = self._refine(self._grown(trial, GROWTH.many + GROWTH.most_added), stages[-1:])
        for _ in range(GROWTH.rounds):
            active = int(trial.solution.active.sum())
            more = int(np.clip(active, GROWTH.least_added, GROWTH.most_added))
            wanted = count or min(active + more, GROWTH.most)
            if active >= wanted or (count is None and self._is_matched(trial)):
                break
            grown = self._refine(self._grown(trial, wanted), stages[-1:])
            added = max(int(grown.solution.active.sum()) - active, 1)
            if (
                count is None
                and len(trial.beat.explained) > 1
                and trial.cost - grown.cost < GROWTH.worth * added
            ):
                break
            trial = grown
        return trial

    def first_misfit(self, count: int | None, guesses: Sequence[DrawnSites]) -> float:
        """The misfit after one coarse descent, which is enough to choose a conductor."""
        trial = (
            self._from_guess(guesses[0]) if guesses else self._from_random(count or GROWTH.few[-1])
        )
        return trial.rmse

    def _from_guess(self, guess: DrawnSites) -> Trial:
        sites = self._posterior.domain.place(guess.sites)
        start = Trial.at(self._posterior, sites, values=at_speed(guess.speed))
        return self._refine(start, self._misfit.qrs.stages[:1])

    def _from_random(self, count: int) -> Trial:
        # Many sites stand for no conduction system any more: they bend the wave, anywhere in the
        # wall.
        onsets = early_part(self._misfit.times)
        anywhere = count >= GROWTH.many
        start = random_start(self._run, self._posterior, count, onsets, anywhere)
        return self._refine(start, self._misfit.qrs.stages[:1])

    def _refine(self, trial: Trial, widths: tuple[float, ...]) -> Trial:
        return through_stages(
            self._run, self._staged, widths, trial, damped_rule, GROWTH.iterations
        )

    def _is_matched(self, trial: Trial) -> bool:
        return self._noise.accounts_for(self._misfit.residual(trial.solution))

    def _grown(self, trial: Trial, count: int) -> Trial:
        """Fill up to ``count`` active sites, each new one a little ahead of the wave."""
        trial = trial.without_inactive()
        if len(trial.sites) >= count:
            return trial
        medium = trial.posterior.tissue.medium
        arrival = trial.solution.times[self._places]
        pull = _vertex_pull(trial)
        score = np.bincount(self._nearest_place, pull, len(self._places))[self._around].sum(axis=1)
        lead = GROWTH.ahead * trial.solution.edge_time
        score[arrival - lead < trial.posterior.domain.earliest] = -np.inf
        chosen = []
        for _ in range(count - len(trial.sites)):
            chosen.append(int(score.argmax()))
            score[self._around[chosen[-1]]] = -np.inf
        onsets = np.minimum(arrival[chosen] - lead, self._misfit.times[-1])
        added = Sites(self._points[self._places[chosen], : medium.gdim], onsets)
        return trial.moved(trial.sites + trial.posterior.domain.place(added))
