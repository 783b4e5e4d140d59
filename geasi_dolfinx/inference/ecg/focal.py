"""One origin from an ECG, by looking everywhere: a template for each of many places."""

import hashlib
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from geasi_dolfinx.arrays import Array, spread_out
from geasi_dolfinx.forward.solution import Model, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.ecg.templates import Beats, Match, Matcher, flux_of, stacked
from geasi_dolfinx.inference.ecg.wiring import looks_miswired
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.sites import Sites

# Of 500 places, about 7 mm apart in a human heart: enough for the usual length; for the evidence;
# and to see where the origin may be. Of the others, only the likeliest get a template, in rounds.
_PLACES = 500
_FIRST_LOOK = 16
_SECOND_LOOK = 64
_WHOLE_LOOK = 128
_ROUNDS = (48, 24)
_CLOSER_PLACES = 30  # Anywhere that the origin is likely, for a sharp peak.
_SPEED_SD = 0.5  # Of its logarithm: the given velocities may well be off by half.
_BIN = 0.4  # In edge travel times: finer than the smoothing of a record.
_WIRING = (5.0, 11.0)  # In the evidence. Rewiring a right record has gained up to 3 and 8.
_POOL = 20_000  # Vertices that places are chosen from.
_NEAREST = 4  # Places that a vertex's likelihood is interpolated from.

# The last templates made for each tissue, so that further beats of one heart need few solves.
_KEPT: WeakKeyDictionary[Tissue, tuple[bytes, dict[int, Array]]] = WeakKeyDictionary()


class Look(NamedTuple):
    """Some places, how each matches the record, and from that where the origin appears to be."""

    places: Array
    speeds: Array
    match: Match
    probability: Array


class OriginScan:
    """Looks for one record's origin in a posterior's domain. Collective."""

    def __init__(
        self, run: Run, posterior: Posterior, matcher: Matcher, speed_is_free: bool
    ) -> None:
        self._run = run
        self._tissue = posterior.tissue
        self._matcher = matcher
        self._speed_is_free = speed_is_free
        self.fullness = matcher.fullness
        self.latest_onset = matcher.latest_onset
        self._vertices = posterior.domain.locator.vertices()
        self._points = posterior.tissue.layout.points
        pool = self._vertices[:: 1 + len(self._vertices) // _POOL]
        self._spread = pool[spread_out(self._points[pool], _PLACES)]
        self._width = _BIN * self._tissue.medium.edge_time
        leads = hashlib.sha256(
            matcher.misfit.model.fields.tobytes() + repr(matcher.misfit.model.parameters).encode()
        ).digest()
        if _KEPT.get(self._tissue, (None,))[0] != leads:
            _KEPT[self._tissue] = leads, {}
        self._templates = _KEPT[self._tissue][1]

    def usual_length(self) -> float:
        """The median length of a focal beat's complex at the given speed, in ms."""
        places = self._spread[:_FIRST_LOOK]
        self._simulate(places)
        return float(np.median(np.diff(self._beats(places).spans(), axis=0)))

    def evidence(self) -> float:
        """For the record's shape, whatever its length."""
        self._simulate(self._spread[:_SECOND_LOOK])
        return self._matcher.evidence(self._beats(self._spread[:_SECOND_LOOK]))

    def looks_miswired(self) -> bool:
        """Whether one origin explains the record far better once that is rewired."""
        self._simulate(self._spread[:_SECOND_LOOK])
        beats = self._beats(self._spread[:_SECOND_LOOK])
        matcher = self._matcher
        return looks_miswired(matcher.misfit, lambda m: matcher.rewired(m).evidence(beats), _WIRING)

    def glance(self) -> Look:
        """At a few places."""
        return self._look(self._spread[:_FIRST_LOOK])

    def scan(self) -> Look:
        """All over the heart, and then ever closer where the origin is likely."""
        look = self._look(self._spread[:_WHOLE_LOOK])
        for count in _ROUNDS:
            others = np.setdiff1d(self._spread, look.places)
            look = self._look(
                others[np.argsort(-look.probability[others], kind="stable")[:count]], look
            )
        drawn = self._run.rng.choice(len(self._points), _CLOSER_PLACES, p=look.probability)
        return self._look(np.setdiff1d(drawn, look.places), look)

    def model(self, look: Look, position: Array) -> Model:
        """A site there, with the speed and the onset that suit its template best."""
        match = self._matcher.match(
            stacked([self._template(position)], self._width), look.speeds, _SPEED_SD
        )
        return Model(self._tissue, Sites(position, match.onset[-1]), float(match.speed[-1]))

    def _template(self, position: Array) -> Array:
        solution = Solution(Model(self._tissue, Sites(position)))
        return flux_of(self._matcher.misfit.model, solution, self._width)

    def _beats(self, places: Array) -> Beats:
        return stacked([self._templates[place] for place in places.tolist()], self._width)

    def _simulate(self, places: Array) -> None:
        gdim = self._tissue.medium.gdim
        missing = [p for p in places.tolist() if p not in self._templates]
        found = self._run.in_batches(
            lambda p: self._template(self._points[p, :gdim]), missing, self._tissue.layout.comm
        )
        self._templates.update(zip(missing, found, strict=True))

    def _look(self, places: Array, before: Look | None = None) -> Look:
        if before is not None and not len(places):
            return before
        self._simulate(places)
        beats = self._beats(places)
        if before is None:
            speeds = self._matcher.speeds_for(beats) if self._speed_is_free else np.ones(1)
            match = self._matcher.match(beats, speeds, _SPEED_SD)
        else:
            speeds = before.speeds
            places = np.append(before.places, places)
            match = Match(
                *map(np.append, before.match, self._matcher.match(beats, speeds, _SPEED_SD))
            )
        tree = KDTree(self._points[places])
        distance, nearest = tree.query(
            self._points[self._vertices], range(1, min(_NEAREST, len(places)) + 1)
        )
        weights = 1 / (distance**2 + (1e-3 * self._tissue.medium.spacing) ** 2)
        logs = (weights * match.likelihood[nearest]).sum(axis=1) / weights.sum(axis=1)
        probability = np.zeros(len(self._points))
        probability[self._vertices] = np.exp(logs - logsumexp(logs))
        return Look(places, speeds, match, probability / probability.sum())
