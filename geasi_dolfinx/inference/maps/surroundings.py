"""A map as a few of its sites see it, in which others can be tried in their place at little cost.

The wave of the sites that stay is solved once, and a new wave is followed only where it comes
first. All other unknowns adapt to it to first order, so no tissue has to be deformed.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.inference.evidence import covariance, covariance_root, linear_model
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.maps.score import count_score, score
from geasi_dolfinx.inference.posterior import Beat, Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.misfits.noise import Explained, Noise
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.parameters.block import Rows
from geasi_dolfinx.priors.sites import Anywhere


class Quadratic:
    """One beat's cost near a trial, in a change of its residual and of all that may adapt.

    Attributes:
        pull: Half the cost's gradient in the residual.
        root: Of the covariance of all that may adapt. Its columns are the whitened unknowns.
        loads: For each residual, its weight times its derivatives in those.
        gradient: Half the cost's, in those.
        deviations: Of each site, in the direction that is least sure.
    """

    def __init__(self, trial: Trial, spread: Array, index: int) -> None:
        self.trial = trial
        self.index = index
        self.beat = beat = trial.beats[index]
        errors = beat.explained[0].errors
        # A point that was set aside gets the weight at which explaining it wins back its loss.
        loss = beat.noise.independent(errors)[0] - beat.noise.independent(0 * errors)[0]
        self.weights = beat.weights + (1 - beat.trust) * loss / (errors**2 + 1e-300)
        self.pull = self.weights * errors
        columns, precision = linear_model(trial, beat)
        scaled = np.sqrt(self.weights)[:, None] * columns
        self.root = covariance_root(scaled.T @ scaled + precision)
        self.loads = self.weights[:, None] * (columns @ self.root)
        places = trial.places(beat)
        gradient = columns.T @ (self.pull - beat.weights * errors)
        gradient[: len(places)] += trial.system[1][places]
        self.gradient = gradient @ self.root
        width = trial.posterior.domain.gdim + 1
        x = places[: len(beat.sites) * width].reshape(-1, width)[:, :-1]
        spreads = spread[x[:, :, None], x[:, None]]
        self.deviations = np.sqrt(np.linalg.eigvalsh(spreads)[:, -1])


def quadratics_of(trial: Trial) -> list[Quadratic]:
    """Each beat's cost near a trial."""
    spread = covariance(trial)
    return over_threads(partial(Quadratic, trial, spread), range(len(trial.beats)))


class Surroundings:
    """One beat of a trial with some sites taken out.

    Attributes:
        posterior: That of any sites in their place. Its cost is what they add to the trial's.
        present: The sites that were taken out, under that posterior; ``None`` if there are none.
        onset_prior: The mean and the deviation of an onset.
    """

    def __init__(self, near: Quadratic, replaced: tuple[int, ...]) -> None:
        self.near = near
        self.replaced = replaced
        beat = near.beat
        whole = near.trial.posterior
        own = whole.beats[near.index]
        prior = own.prior
        assert isinstance(prior, Anywhere) and prior.together
        self._count_score = partial(count_score, prior=prior)
        self.onset_prior = float(beat.sites.times.mean()), prior.together
        self._kept = np.delete(np.arange(len(beat.sites)), replaced)
        self.misfit = misfit = _Change(
            map_of(beat).unwrapped(beat.solution.at(map_of(beat).probes)), beat.residual
        )
        heart = near.trial.hearts[-1]
        tissue = heart.tissue
        if len(self._kept):
            others = beat.sites[self._kept]
            wave = SiteWave(tissue, others, heart.speed) if replaced else beat.solution
            misfit.others = misfit.map.residual(wave)
            tissue = replace(tissue, horizon=wave.times * heart.speed)
            prior = replace(prior, mean_onset=float(others.times.mean()))
        width = whole.domain.gdim + 1
        frozen = [site * width + k for site in replaced for k in range(width)]
        misfit.fixed_noise = self.noise = _Adapting(near, frozen)
        beats = (Beat(own.source, prior, (misfit,)),)
        self.posterior = Posterior(tissue, whole.domain, beats, speed=heart.speed)
        self.present = None
        self._to_beat = self._count_score(len(beat.sites))
        if replaced:
            # Waves that meet in a cell come a little earlier than either, so solve these apart too.
            apart = Trial.at(self.posterior, beat.sites[list(replaced)])
            misfit.present = misfit.present + apart.beat.residual
            self.present = apart.under(self.posterior)
            self._to_beat += score(self.present) - self._count_score(len(replaced))

    def extra(self, trial: Trial) -> float:
        """What the sites of a trial under ``posterior`` would add to the whole score."""
        count = len(trial.sites)
        whole = score(trial) - self._count_score(count) + self._count_score(count + len(self._kept))
        return whole - self._to_beat


class _Change(Misfit):
    """How a map's residual changes if a wave takes the points that it reaches before the others."""

    separable = True

    def __init__(self, misfit: MapMisfit, present: Array) -> None:
        self.map = misfit
        self.probes = misfit.probes
        self.others = np.full(len(misfit.times), np.inf)
        self.present = present

    def residual(self, solution: Solution) -> Array:
        return np.minimum(self.map.residual(solution), self.others) - self.present

    def push(self, solution: Solution, rows: Rows) -> Array:
        return (self.map.residual(solution) < self.others)[:, None] * self.map.push(solution, rows)


class _Adapting(Noise):
    """What a change of the residual costs once all but the ``frozen`` unknowns have adapted."""

    def __init__(self, near: Quadratic, frozen: list[int]) -> None:
        self.near = near
        self._frozen = np.linalg.qr(near.root[frozen].T)[0]  # The directions that would move them.
        self.pull = near.pull - near.loads @ self._free(near.gradient)

    def weigh(self, change: Array) -> Array:
        """The precision of the residual times a change of it."""
        return self.near.weights * change - self.near.loads @ self._free(change @ self.near.loads)

    def curvature(self, columns: Array) -> Array:
        """The precision of the residual, between some columns."""
        rows = np.flatnonzero(columns.any(axis=1))  # A site leaves most points unchanged.
        columns = columns[rows]
        absorbed = self._free(columns.T @ self.near.loads[rows])
        return (columns.T * self.near.weights[rows]) @ columns - absorbed @ absorbed.T

    def _free(self, whitened: Array) -> Array:
        return whitened - whitened @ self._frozen @ self._frozen.T

    def explain(self, residual: Array) -> Explained:
        return _Adapted(self, residual)


class _Adapted(Explained):
    def __init__(self, noise: _Adapting, change: Array) -> None:
        pull = noise.pull + noise.weigh(change)
        self.noise = self._adapting = noise
        self.weights = noise.near.weights
        self.trust = np.ones(len(change))
        self.errors = pull / self.weights
        self.loss = change * (noise.pull + pull)

    def curvature(self, columns: Array) -> Array:
        return self._adapting.curvature(columns)
