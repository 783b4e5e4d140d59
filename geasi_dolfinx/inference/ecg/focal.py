"""One origin from an ECG, by looking everywhere: a template for each of many places."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import logsumexp

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Model, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import over_waves
from geasi_dolfinx.geometry.spreading import interpolated, spread_over
from geasi_dolfinx.inference.ecg.templates import Beats, Match, Matcher, stacked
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
_RULED_OUT = 1e-4  # A tissue's probability. A sharp peak may hide between the first places.
_OTHER_TISSUE = -2.0  # Its log odds against the given one.
_CLOSER_PLACES = 30  # Anywhere that the origin is likely, for a sharp peak.
_SPEED_SD = 0.5  # Of its logarithm: the given velocities may well be off by half.
_WIRING = (5.0, 11.0)  # In the evidence. Rewiring a right record has gained up to 3 and 8.

type Start = tuple[int, int]  # Which of the scan's tissues, and a vertex.

# The templates of each tissue's last scan, so that further beats of one heart need few solves.
# They are kept as they were solved together, or an answer would depend on the beats before it.
type _Solved = dict[tuple[int, tuple[int, ...]], list[Array]]
_KEPT: WeakKeyDictionary[Tissue, tuple[bytes, _Solved]] = WeakKeyDictionary()


class Look(NamedTuple):
    """Some starts, how each matches the record, and from that where the origin appears to be.

    Attributes:
        starts: A row for each.
        match: With a row for each start, and a column for each conductor.
        joint: The probability of each tissue, vertex and conductor.
    """

    starts: Array
    speeds: Array
    match: Match
    joint: Array

    @property
    def probability(self) -> Array:
        """That of each vertex."""
        return np.asarray(self.joint.sum(axis=(0, 2)))

    @property
    def weights(self) -> Array:
        """Those of the entries of ``match``."""
        weights = self.joint[*self.starts.T]
        return weights / weights.sum()

    @property
    def likeliest(self) -> tuple[int, int]:
        """The tissue and the conductor."""
        table = self.joint.sum(axis=1)
        return divmod(int(table.argmax()), table.shape[1])


class OriginScan:
    """Looks for one record's origin in a posterior's domain, in any of some tissues. Collective."""

    def __init__(
        self,
        run: Run,
        posterior: Posterior,
        matcher: Matcher,
        tissues: Sequence[Tissue],
        speed_is_free: bool,
    ) -> None:
        self._run = run
        self.tissues = tissues
        self.matcher = matcher
        self._speed_is_free = speed_is_free
        self._vertices = posterior.domain.locator.vertices()
        self._points = posterior.tissue.layout.points
        self._spread = self._vertices[spread_over(self._points[self._vertices], _PLACES)]
        made_with = hashlib.sha256(repr(matcher.misfit.model.parameters).encode())
        for array in *(m.fields for m in matcher.models), *(t.medium.edges for t in tissues[1:]):
            made_with.update(array.tobytes())
        digest, earlier = _KEPT.get(posterior.tissue, (b"", {}))
        self._earlier = earlier if digest == made_with.digest() else {}
        self._kept: _Solved = {}
        _KEPT[posterior.tissue] = made_with.digest(), self._kept
        self._templates: dict[Start, Array] = {}

    def usual_length(self) -> float:
        """The median length of a focal beat's complex in the given tissue, in ms."""
        return self._beats([(0, p) for p in self._spread[:_FIRST_LOOK].tolist()]).usual_length()

    def evidence(self) -> float:
        """For the record's shape, whatever its length."""
        return self.matcher.evidence(self._beats(self._in_each_tissue(_SECOND_LOOK)))

    def looks_miswired(self) -> bool:
        """Whether one origin explains the record far better once that is rewired."""
        beats = self._beats([(0, p) for p in self._spread[:_SECOND_LOOK].tolist()])
        matcher = self.matcher
        return looks_miswired(matcher.misfit, lambda m: matcher.rewired(m).evidence(beats), _WIRING)

    def glance(self) -> Look:
        """At a few places."""
        return self._look(self._in_each_tissue(_FIRST_LOOK))

    def scan(self) -> Look:
        """All over the heart, and then ever closer where the origin is likely."""
        look = self._look(self._in_each_tissue(_SECOND_LOOK))
        is_open = look.joint.sum(axis=(1, 2)) > _RULED_OUT
        look = self._look([s for s in self._in_each_tissue(_WHOLE_LOOK) if is_open[s[0]]], look)
        for count in _ROUNDS:
            others = np.array(_without(self._in_each_tissue(_PLACES), look), int).reshape(-1, 2)
            order = np.argsort(-look.joint[*others.T].sum(axis=1), kind="stable")
            look = self._look(list(map(tuple, others[order[:count]].tolist())), look)
        chances = look.joint.sum(axis=2).ravel()
        drawn = np.unique(self._run.rng.choice(len(chances), _CLOSER_PLACES, p=chances))
        return self._look([divmod(k, len(self._points)) for k in drawn.tolist()], look)

    def model(self, look: Look, position: Array) -> Model:
        """A site there, with the speed and the onset that suit its template best."""
        tissue, conductor = look.likeliest
        wave = Solution(Model(self.tissues[tissue], Sites(position)))
        beats = stacked([self.matcher.flux(wave.times)], self.matcher.width)
        match = self.matcher.match(beats, look.speeds, _SPEED_SD)
        sites = Sites(position, match.onset[0, conductor])
        return Model(self.tissues[tissue], sites, float(match.speed[0, conductor]))

    def _in_each_tissue(self, count: int) -> list[Start]:
        return [(k, p) for k in range(len(self.tissues)) for p in self._spread[:count].tolist()]

    def _solved(self, tissue: int, vertices: tuple[int, ...]) -> list[Array]:
        gdim = self.tissues[0].layout.gdim
        self._kept[tissue, vertices] = self._earlier.get((tissue, vertices)) or over_waves(
            lambda _, times: self.matcher.flux(times),
            self.tissues[tissue],
            [Sites(self._points[vertex, :gdim]) for vertex in vertices],
            share=self._run.in_batches,
        )
        return self._kept[tissue, vertices]

    def _beats(self, starts: list[Start]) -> Beats:
        for tissue in range(len(self.tissues)):
            missing = [
                start for start in starts if start[0] == tissue and start not in self._templates
            ]
            found = self._solved(tissue, tuple(vertex for _, vertex in missing))
            self._templates.update(zip(missing, found, strict=True))
        return stacked([self._templates[start] for start in starts], self.matcher.width)

    def _look(self, further: list[Start], before: Look | None = None) -> Look:
        if before is None:
            beats = self._beats(further)
            starts = np.array(further)
            speeds = self.matcher.speeds_for(beats) if self._speed_is_free else np.ones(1)
            match = self.matcher.match(beats, speeds, _SPEED_SD)
        elif further := _without(further, before):
            starts = np.vstack([before.starts, further])
            speeds = before.speeds
            added = self.matcher.match(self._beats(further), speeds, _SPEED_SD)
            match = Match(*map(np.vstack, zip(before.match, added, strict=True)))
        else:
            return before
        logs = np.full((len(self.tissues), len(self._points), len(self.matcher.models)), -np.inf)
        for tissue in range(len(self.tissues)):
            own = starts[:, 0] == tissue
            logs[tissue, self._vertices] = self._between(starts[own, 1], match.likelihood[own])
        logs[1:] += _OTHER_TISSUE
        joint = np.exp(logs - logsumexp(logs))
        return Look(starts, speeds, match, joint / joint.sum())

    def _between(self, places: Array, values: Array) -> Array:
        """Rows at some vertices, interpolated to all of the domain's."""
        blur = 1e-3 * self.tissues[0].medium.spacing
        return interpolated(self._points[places], values, self._points[self._vertices], blur)


def _without(starts: list[Start], look: Look) -> list[Start]:
    known = set(map(tuple, look.starts.tolist()))
    return [start for start in starts if start not in known]
