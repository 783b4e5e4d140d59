"""Where a search for maps starts: a travel table's sites, in the given tissue or a free one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.heart.coarse import CoarseHeart
from geasi_dolfinx.inference.maps.moves import free_tissue
from geasi_dolfinx.inference.maps.scales import NOISE, map_of, tuned
from geasi_dolfinx.inference.maps.score import score
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.maps.travel_table import Fineness, TravelTable, likely_speed
from geasi_dolfinx.inference.maps.twin import Twin
from geasi_dolfinx.inference.options import Start, TissueChoice
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.misfits.noise import MAD_IN_SD, WRONG_SHARE
from geasi_dolfinx.parameters.speed import SpeedBlock, at_speed
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.sites import Sites


class Guess(NamedTuple):
    """How the first state is chosen."""

    # For the given tissue. Its tolerance is also the noise that a free one starts with, so that the
    # tissue's error does not move the sites.
    close: Fineness
    # For a free tissue, which can hide a missing site. So it starts from too many. It also starts
    # from one, as a deep site breaks through in many places.
    inexact: tuple[Fineness, ...]
    too_few: float  # One site is not pursued if it leaves this many times the residual of many.
    # In a wall, taken off each start's score for a site. There several can pass for one deep one,
    # while a spare one is easily dropped.
    spare_site: float
    coarse_error: float  # In the score: on the coarse heart, a state this much worse may be better.
    coarse_gain: float  # So a descent there stops at a step that gains less.
    explained: float  # In the right tissue, this percentage of a map fits even with sites missing.
    # There, a ring of points shares at most this part of the noise and the mesh's error.
    shared: float


GUESS = Guess(
    close=Fineness(tolerance=0.1, price=2.0),
    inexact=(Fineness(tolerance=0.3, price=2.0, most=1), Fineness(tolerance=0.09, price=1.2)),
    too_few=4.0,
    spare_site=20.0,
    coarse_error=100.0,
    coarse_gain=10.0,
    explained=40,
    shared=0.42,
)


def first_guess(
    search: MapSearch, heart: CoarseHeart, starts: Sequence[Start], choice: TissueChoice
) -> Trial:
    """A settled state. The tissue is free from the start if the given one explains nothing."""
    given = search.given
    if map_of(given.beats[0]).cycle:  # A tachycardia seldom has more than one site.
        starts = [start or 1 for start in starts]
    tables = {
        index: TravelTable(heart, given.domain, map_of(beat), search.run.rng)
        for index, (beat, start) in enumerate(zip(given.beats, starts, strict=True))
        if not isinstance(start, Sites)
    }
    if choice != "fitted":
        (guess,) = map(search.settle, _guesses(given, starts, tables, [GUESS.close]))
        if choice == "given" or all(map(_fits_in_part, guess.beats)):
            return search.retune(guess)
    twin = Twin(with_broad_noise(free_tissue.added_to(given.with_block(*FREE_SPEED))), heart)
    with twin.searching(search.run):
        rough = _in_free_tissue(search, twin, starts, tables)
    return min(map(search.retune, map(twin.on_fine, rough)), key=_guess_score)


def _in_free_tissue(
    search: MapSearch, twin: Twin, starts: Sequence[Start], tables: dict[int, TravelTable]
) -> list[Trial]:
    """The states on the coarse heart that it cannot rank. Most steps of a fit lead to them."""

    def settled(start: Trial) -> Trial:
        if twin.is_coarse:
            return twin.renewed(search.settle(start, GUESS.coarse_gain))
        return search.settle(start)

    free = twin.posterior
    guesses = list(
        map(settled, _guesses(free.without(TissueBlock.name), starts, tables, GUESS.inexact))
    )
    single, many = (_typical_residual(guesses[place]) for place in (0, -1))
    if single > GUESS.too_few * many:
        guesses = guesses[-1:]
    freed = (guess.under(replace(guess.posterior, heart=free.heart)) for guess in guesses)
    fitted = [settled(tuned(settled(guess))) for guess in freed]
    within = min(map(_guess_score, fitted)) + (GUESS.coarse_error if twin.is_coarse else 0.0)
    return [trial for trial in fitted if _guess_score(trial) <= within]


def _guess_score(trial: Trial) -> float:
    """The scales are still on their way, and a spare site would pay by making up for them."""
    is_wall = trial.posterior.tissue.medium.mesh.cells.shape[1] == 4
    return score(trial) - GUESS.spare_site * is_wall * sum(len(b.sites) for b in trial.beats)


def with_broad_noise(posterior: Posterior) -> Posterior:
    """A posterior whose noise stands in for the error of a tissue that is not fitted yet."""
    for index, misfit in enumerate(map(map_of, posterior.beats)):
        sd = max(GUESS.close.tolerance * misfit.spread, misfit.stated)
        noise = misfit.noise(sd, WRONG_SHARE[0], NOISE.freedoms[0])
        posterior = posterior.with_beat(index, misfits=(misfit.with_noise(noise),))
    return posterior


def _guesses(
    posterior: Posterior,
    starts: Sequence[Start],
    tables: dict[int, TravelTable],
    levels: Sequence[Fineness],
) -> list[Trial]:
    """The user's sites on each map's clock, or else the table's: one for each count."""
    is_free = posterior.has(SpeedBlock.name)
    trials: dict[tuple[int, ...], Trial] = {}
    for level in levels:
        speed = likely_speed(list(tables.values()), level) if is_free and tables else 1.0
        sites = [
            start if isinstance(start, Sites) else tables[index].cover(speed, level, start)[0]
            for index, start in enumerate(starts)
        ]
        trial = Trial.at(posterior, *map(posterior.domain.place, sites), values=at_speed(speed))
        for index, beat in enumerate(trial.beats):
            if index not in tables:
                onsets = beat.sites.times - np.median(beat.residual / map_of(beat).scale)
                on_clock = posterior.domain.place(Sites(beat.sites.positions, onsets))
                trial = trial.moved(on_clock, index)
        trials.setdefault(tuple(map(len, sites)), trial)
    return list(trials.values())


def _typical_residual(trial: Trial) -> float:
    return float(np.mean([np.median(np.abs(beat.residual)) for beat in trial.beats]))


def _fits_in_part(beat: BeatFit) -> bool:
    """Whether neighbours share no more of the residual than noise and the mesh would leave."""
    misfit = map_of(beat)
    mesh_error = misfit.mesh_error(beat.solution)
    ring = beat.residual[misfit.ring]
    noise = np.median(np.abs(ring[:, 0] - ring[:, 1])) / MAD_IN_SD / np.sqrt(2)
    # On a sparse map, a wrong tissue passes for noise.
    noise = min(noise, GUESS.close.tolerance * misfit.spread / 2)
    shared = np.percentile(np.abs(np.median(ring, axis=1)), GUESS.explained)
    return bool(beat.rmse < mesh_error or shared < GUESS.shared * np.hypot(noise, mesh_error))
