"""One origin from an ECG, by looking everywhere: a template for each of many places."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.spreading import interpolated, spread_over
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.regression import DrawnSites
from geasi_dolfinx.inference.ecg.templates import Beats, Match, Matcher, stacked
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites


class Scanning(NamedTuple):
    """How many places get a template, and what is believed before any has."""

    places: int = 500  # About 7 mm apart in a human heart.
    # So many of them are enough for the usual length; for the evidence; and to see where to look.
    looks: tuple[int, ...] = (16, 64, 112)
    rounds: tuple[int, ...] = (40, 20)  # Of the other places, only the likeliest get a template.
    closer_places: int = 30  # Anywhere that the origin is likely, for a sharp peak.
    ruled_out: float = 1e-4  # A tissue's probability. A sharp peak may hide between the places.
    other_tissue: float = -2.0  # Its log odds against the given one.
    speed_sd: float = 0.5  # Of its logarithm: the given velocities may well be off by half.


SCANNING = Scanning()
type Seed = tuple[int, int]  # Which of the scan's tissues, and a vertex.


class Look(NamedTuple):
    """Some starts, how each matches the record, and from that where the origin appears to be.

    Attributes:
        starts: A row for each, with the number of its tissue and its vertex.
        match: With a row for each start, and a column for each conductor.
        joint: The probability of each tissue, vertex and conductor.
    """

    starts: Array
    speeds: Array
    match: Match
    joint: Array

    @property
    def probability(self) -> Array:
        """The probability that each vertex is the origin."""
        return np.asarray(self.joint.sum(axis=(0, 2)))

    @property
    def weights(self) -> Array:
        """The probability of each entry of ``match``."""
        weights = self.joint[*self.starts.T]
        return weights / weights.sum()

    @property
    def likeliest(self) -> tuple[int, int]:
        """The numbers of the likeliest tissue and conductor."""
        table = self.joint.sum(axis=1)
        return divmod(int(table.argmax()), table.shape[1])


class OriginScan:
    """Looks for one record's origin among some vertices, in any of some tissues. Collective."""

    def __init__(
        self,
        run: Run,
        heart: HeartModel,
        vertices: Array,
        matcher: Matcher,
        tissues: Sequence[Tissue],
        speed_is_free: bool,
    ) -> None:
        self._run = run
        self.tissues = tissues
        self.matcher = matcher
        self._speed_is_free = speed_is_free
        self._vertices = vertices
        self._points = heart.layout.points
        self._spread = vertices[spread_over(self._points[vertices], SCANNING.places)]
        self.tables = heart.wave_tables(tissues, matcher.coarse)
        self._comm = heart.layout.comm
        self._templates: dict[Seed, Array] = {}

    def templates(self, look: int, tissues: int | None = None) -> Beats:
        """The beats of the first, second or third look (from 0), in the first few tissues."""
        return self._beats(self._seeds(look, range(tissues or len(self.tissues))))

    def glance(self) -> Look:
        """A first look, at a few places."""
        return self._look(self._seeds(0, range(len(self.tissues))))

    def scan(self) -> Look:
        """A look all over the heart, and then ever closer where the origin is likely."""
        tissues = range(len(self.tissues))
        look = self._look(self._seeds(1, tissues))
        is_open = look.joint.sum(axis=(1, 2)) > SCANNING.ruled_out
        look = self._look(self._seeds(2, np.flatnonzero(is_open).tolist()), look)
        for count in SCANNING.rounds:
            others = _without(list(product(tissues, self._spread.tolist())), look)
            chances = look.joint[*np.array(others, int).reshape(-1, 2).T].sum(axis=1)
            look = self._look(
                [others[k] for k in np.argsort(-chances, kind="stable")[:count]], look
            )
        chances = look.joint.sum(axis=2).ravel()
        drawn = np.unique(self._run.rng.choice(len(chances), SCANNING.closer_places, p=chances))
        return self._look([divmod(k, len(self._points)) for k in drawn.tolist()], look)

    def timed(self, look: Look, position: Array) -> DrawnSites:
        """A site in the likeliest tissue, with the speed and the onset that suit it best."""
        tissue, conductor = look.likeliest
        wave = SiteWave(self.tissues[tissue], Sites(position))
        beats = stacked([self.matcher.flux(wave.times)], self.matcher.width)
        match = self.matcher.match(beats, look.speeds, SCANNING.speed_sd)
        sites = Sites(position, match.onset[0, conductor])
        return DrawnSites(sites, float(match.speed[0, conductor]))

    def _seeds(self, look: int, tissues: Sequence[int]) -> list[Seed]:
        return list(product(tissues, self._spread[: SCANNING.looks[look]].tolist()))

    def _beats(self, seeds: list[Seed]) -> Beats:
        def template(seed: Seed) -> Array:
            table = self.tables[seed[0]]
            return self.matcher.flux(table.heart.on_fine(table.beat([seed[1]], [0.0])))

        missing = [seed for seed in seeds if seed not in self._templates]
        for index, table in enumerate(self.tables):
            table.fill([place for own, place in missing if own == index], self._run.in_batches)
        self._templates.update(zip(missing, over_ranks(template, missing, self._comm), strict=True))
        return stacked([self._templates[seed] for seed in seeds], self.matcher.width)

    def _look(self, further: list[Seed], before: Look | None = None) -> Look:
        if before is None:
            beats = self._beats(further)
            starts = np.array(further)
            speeds = self.matcher.speeds_for(beats) if self._speed_is_free else np.ones(1)
            match = self.matcher.match(beats, speeds, SCANNING.speed_sd)
        elif further := _without(further, before):
            starts = np.vstack([before.starts, further])
            speeds = before.speeds
            added = self.matcher.match(self._beats(further), speeds, SCANNING.speed_sd)
            match = Match(*map(np.vstack, zip(before.match, added, strict=True)))
        else:
            return before
        logs = np.full((len(self.tissues), len(self._points), len(self.matcher.models)), -np.inf)
        for tissue in range(len(self.tissues)):
            own = starts[:, 0] == tissue
            logs[tissue, self._vertices] = self._between(starts[own, 1], match.likelihood[own])
        logs[1:] += SCANNING.other_tissue
        joint = np.exp(logs - logsumexp(logs))
        return Look(starts, speeds, match, joint / joint.sum())

    def _between(self, places: Array, values: Array) -> Array:
        """Rows at some vertices, interpolated to all of the domain's."""
        blur = 1e-3 * self.tissues[0].medium.spacing
        coarse = self.tables[0].heart
        rows = interpolated(self._points[places], values, coarse.tissue.layout.points, blur)
        return np.nan_to_num(coarse.on_fine(rows)[self._vertices], posinf=values.min())


def _without(starts: list[Seed], look: Look) -> list[Seed]:
    known = set(map(tuple, look.starts.tolist()))
    return [start for start in starts if start not in known]
