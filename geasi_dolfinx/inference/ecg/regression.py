"""A beat's map from its ECG, by regression on beats that are drawn from a prior.

Descent from any start matches the leads with a wrong map. The prior's mean, moved by what the ECG
says, is nearer the truth; and each draw, predicted from the others, tells how near.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.draws import Draw, leads_of
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.sites import Sites

_PHASES = np.linspace(-0.1, 1.15, 20)  # On that clock: where leads are read,
_RIDGES = np.geomspace(0.1, 10, 7)  # The one that predicts the draws best is taken.
_SAMPLED_VERTICES = 1000  # For the ridge's choice.
_CHUNK = 2000  # Vertices handled at once.


class Features(NamedTuple):
    """How a complex is described, and how alike two are taken to be."""

    span: tuple[float, ...] = (0.02, 0.98)  # Of the energy: these put complexes on one clock.
    blur: float = 0.06  # On that clock: the width over which the leads are read.
    evening: float = 0.7  # The power of its own size that a lead is divided by: its gain is unsure.
    speed_sd: float = 0.2  # A complex's length counts as far as the speed is known,
    length_weight: float = 0.3  # and with this weight.
    kernel_width: float = 0.6  # In median squared gaps between beats.
    alike: float = 3.0  # In that unit: how fast a draw's say in the spread falls with its gap.
    # A real beat may be none of the prior's, and off by this part of its length;
    foreign: float = 0.29
    telling: float = 2.5  # the chance of that falls by e with so much evidence for the draws.


FEATURES = Features()


class _Complex(NamedTuple):
    shape: Array
    start: float
    length: float


def _complex(times: Array, leads: Array) -> _Complex:
    steps = np.gradient(times)
    energy = np.cumsum((leads**2).sum(axis=1) * steps)
    start, end = np.interp(np.multiply(FEATURES.span, energy[-1]), energy, times)
    length = max(end - start, float(np.median(np.diff(times))))
    bell = np.exp(-0.5 * (((times - start) / length - _PHASES[:, None]) / FEATURES.blur) ** 2)
    shape = bell * steps @ leads
    size = np.linalg.norm(shape, axis=0)
    shape /= (size + 0.1 * size.max() + 1e-300) ** FEATURES.evening
    return _Complex(shape.ravel() / (np.linalg.norm(shape) or 1.0), start, length)


class DrawnSites(NamedTuple):
    """Sites on a record's clock, and the factor on the velocities that goes with them."""

    sites: Sites
    speed: float


class Regression:
    """Some draws beside one record. Each is stretched in time to the record's length.

    They are taken in the conductor in which one of them is most like it. For so many sites, the
    templates' likelihood is too flat to tell that.
    """

    def __init__(self, misfit: ECGMisfit, draws: Sequence[Draw]) -> None:
        self._draws = draws
        model = misfit.model
        weights = misfit.lead_weights
        self._record = _complex(misfit.times, (misfit.measured - misfit.measured[0]) * weights)
        leads = leads_of(draws, model, weights)
        each = (
            [_complex(times, own[conductor]) for times, own in leads]
            for conductor in range(draws[0].flux.shape[1])
        )
        found = max(each, key=lambda own: max(one.shape @ self._record.shape for one in own))
        self._shapes, self._starts, self._lengths = map(np.array, zip(*found, strict=True))

    @property
    def likeness(self) -> float:
        """The cosine between the record and the draw that is most like it."""
        return float((self._shapes @ self._record.shape).max())

    def nearest(self, count: int) -> list[DrawnSites]:
        """The draws that are most like the record, on its clock."""
        models = []
        for k in np.argsort(self._gaps()[-1, :-1], kind="stable")[:count]:
            sites = self._draws[k].sites
            speed = self._lengths[k] / self._record.length
            onsets = self._record.start + (sites.times - self._starts[k]) / speed
            models.append(DrawnSites(Sites(sites.positions, onsets), float(speed)))
        return models

    def moments(self, evidence: float) -> dict[str, Array]:
        """The time's mean and deviation at each vertex. ``evidence`` is that for such draws."""
        gaps = self._gaps()
        kernel = 1 + np.exp(-gaps / FEATURES.kernel_width)
        count = np.sum([np.isfinite(draw.times) for draw in self._draws], axis=0)
        reached = np.flatnonzero(count > len(self._draws) / 2)
        sample = self._maps(reached[:: 1 + len(reached) // _SAMPLED_VERTICES])[1]
        values, vectors = np.linalg.eigh(kernel[:-1, :-1])
        inverses = [vectors / (values + ridge) @ vectors.T for ridge in _RIDGES]
        inverse = min(inverses, key=lambda inverse: np.sum(_left_out(inverse, sample) ** 2))
        weights = kernel[-1, :-1] @ inverse
        alike = np.exp(-FEATURES.alike * (gaps[-1, :-1] - gaps[-1, :-1].min()))
        mean = np.full(len(count), np.inf)
        spread = np.full(len(count), np.nan)
        chance = np.exp(-max(evidence, 0.0) / FEATURES.telling)
        foreign = chance * (FEATURES.foreign * self._record.length) ** 2

        def fill(vertices: Array) -> None:
            centre, offsets = self._maps(vertices)
            errors = _left_out(inverse.astype(np.float32), offsets.astype(np.float32))
            mean[vertices] = centre + weights @ offsets
            spread[vertices] = np.sqrt(alike @ errors**2 / alike.sum() + foreign)

        over_threads(fill, np.array_split(reached, 1 + len(reached) // _CHUNK))
        if np.nanmean(spread**2) > sample.var():
            warn(
                "The ECG has added nothing to what the heart's shape says of the map: the model's "
                "beats are too unlike it. The map's mean may be no better than a constant.",
                rank=DOUBT,
            )
        return {"activation_mean": mean, "activation_spread": spread}

    def _gaps(self) -> Array:
        """The squared distances between all draws, and last the record."""
        logs = np.log(np.append(self._lengths, self._record.length))
        logs *= FEATURES.length_weight / np.hypot(logs[:-1].std(), FEATURES.speed_sd)
        features = np.column_stack([np.vstack([self._shapes, self._record.shape]), logs])
        gaps = cdist(features, features, "sqeuclidean")
        return gaps / (np.median(gaps[:-1, :-1]) or 1.0)

    def _maps(self, vertices: Array) -> tuple[Array, Array]:
        """The draws' mean on the record's clock, and each one's offset from it."""
        times = np.array([draw.times[vertices] for draw in self._draws], dtype=np.float64)
        times = (times - self._starts[:, None]) * (self._record.length / self._lengths[:, None])
        known = np.isfinite(times)
        centre = times.mean(axis=0, where=known)
        return self._record.start + centre, np.where(known, times - centre, 0.0)


def _left_out(inverse: Array, offsets: Array) -> Array:
    """Each draw's error, when it is predicted from the others."""
    return inverse @ offsets / np.diag(inverse)[:, None]
