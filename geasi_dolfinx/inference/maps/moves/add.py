"""One more site, where a wave would help the map most."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.inference.maps.moves.site_move import SiteMove, is_loose
from geasi_dolfinx.inference.maps.surroundings import Quadratic, Surroundings
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites


@dataclass(frozen=True)
class Add(SiteMove):
    """Sends a wave from each of many places, and gives it the onset that suits it best."""

    # Over a whole heart, about 12 mm apart. Only loose sites' territories get any.
    spread_places: int = 100
    late_places: int = 20  # More, at the measured points where the present wave is latest.
    won: tuple[int, ...] = (3, 8, 24, 72)  # The onsets that are tried win this many points.
    reach: float = 3.0  # In edge lengths: how far a site may move from its place, to first order.
    probed: int = 5  # The best places, which get a descent.

    def replaced(self, near: Quadratic) -> list[tuple[int, ...]]:
        return [()]

    def starts(self, around: Surroundings, rng: np.random.Generator) -> list[Sites]:
        beat = around.near.beat
        misfit = around.misfit.map
        locator = around.posterior.domain.locator
        pool = rng.choice(locator.vertices(), 30 * self.spread_places)
        spread = pool[spread_out(locator.points[pool], self.spread_places)]
        loose = is_loose(around.near)
        if not loose.all():
            tissue = beat.solution.tissue
            nearest = Probes(tissue, tissue.project(locator.points[spread])).nearest
            spread = spread[np.append(loose, True)[beat.solution.owners[nearest]]]
        lateness = np.median(beat.residual[misfit.ring[:, : self.won[0]]], axis=1)
        latest = np.argsort(-lateness, kind="stable")[: 3 * self.late_places]
        late = locator.project(misfit.probes.located.points[latest]).points
        places = [*locator.points[spread], *late[spread_out(late, self.late_places)]]
        comm = around.posterior.tissue.layout.comm
        timed = over_ranks(lambda place: self._with_onset(around, place), places, comm)
        return [site for _, site in sorted(timed, key=lambda pair: pair[0])[: self.probed]]

    def _with_onset(self, around: Surroundings, place: Array) -> tuple[float, Sites]:
        """What a site near there adds to the cost, to first order; and that site."""
        posterior = around.posterior
        mean, sd = around.onset_prior
        early = Sites(place[: posterior.domain.gdim], mean - sd)
        wave = SiteWave(posterior.tissue, early, posterior.speed)
        scale = around.misfit.map.scale
        ahead = -around.misfit.residual(wave) / scale
        delays = np.sort(ahead)[::-1][np.minimum(self.won, len(ahead) - 1)]
        rows = around.misfit.map.push(wave, wave.site_rows(around.misfit.probes))
        reach = np.append(
            np.full(posterior.domain.gdim, self.reach * wave.tissue.medium.spacing), sd
        )
        columns = np.hstack(
            [(ahead > d)[:, None] * np.column_stack([scale * (d - ahead), rows]) for d in delays]
        )
        # For each onset: the change that it makes, and then that of moving the site.
        own = np.arange(columns.shape[1]).reshape(len(delays), -1)
        curvature = around.noise.curvature(columns)[own[:, :, None], own[:, None]]
        pull = (around.noise.pull @ columns)[own]
        slopes = (pull + curvature[:, 0])[:, 1:, None]
        steps = np.linalg.solve(curvature[:, 1:, 1:] + np.diag(reach**-2), slopes)
        costs = 2 * pull[:, 0] + curvature[:, 0, 0] - np.sum(slopes * steps, axis=(1, 2))
        costs += (delays / sd - 1) ** 2
        return costs.min(), Sites(early.positions, early.times + delays[costs.argmin()])
