"""Where a map does what no wave in a smooth tissue can: it jumps, or a patch of it lies apart."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Model, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.trial import BeatFit
from geasi_dolfinx.misfits.map import MapMisfit

_RING = 7  # A point and the neighbours that it is compared with.
# A jump in the residual counts from this many ms, and from this many deviations of the noise.
_LEAST_JUMP = 10.0
_LEAST_JUMP_IN_SD = 4.0
_CLEAR_JUMP = 18.0  # ms. One must be this large: healthy measured hearts have lines of up to 16.
_MOST_SLOWING = 3.0  # Times the usual pace: what a smooth tissue may add between neighbours.
_WITNESSES = 2  # Neighbours that must agree with each side, as none does with a wrong annotation.
_LEAST_SIDE = 0.04  # Of the points: wrong annotations also come in small clusters.
_LEAST_PAIRS = 4  # Fewer make no line.
_LEAST_PATCH = 6  # Points set aside together. Scattered wrong annotations seldom touch like that.
_MOST_LISTED = 500  # Places that a middle is chosen from.


class Fault(NamedTuple):
    """Its middle, how far it reaches from there, its size in ms, and how many points show it."""

    place: Array
    reach: float
    size: float
    points: int


def find_break(beat: BeatFit, given: Tissue) -> Fault | None:
    """A line across which the times jump and the model's do not, as they would at known scar."""
    misfit = map_of(beat)
    solution = beat.solution
    here, there = _neighbours(misfit)
    least = max(_LEAST_JUMP, min(_LEAST_JUMP_IN_SD * beat.noise.sd, misfit.spread))
    model = beat.residual / misfit.scale + misfit.times
    explained = model[there] - model[here]
    if solution.tissue is not given:  # A fitted tissue can mimic a line, by a very slow band.
        known = Solution(Model(given, solution.sites, solution.speed)).at(misfit.probes)
        known = np.where(np.isfinite(known), known, misfit.never)
        points = misfit.probes.located.points
        edges = np.linalg.norm(points[there] - points[here], axis=2) / given.medium.spacing
        most = np.abs(known[there] - known[here]) + _MOST_SLOWING * edges * solution.edge_time
        explained = explained.clip(-most, most)
    measured = misfit.times[there] - misfit.times[here]
    jump = np.abs(measured - explained)
    measured = np.abs(measured)
    agrees = np.minimum(jump, measured) < least / 2
    sides = _patches(here, there, agrees)
    witnessed = (agrees.sum(axis=1) >= _WITNESSES) & (
        np.bincount(sides)[sides] >= _LEAST_SIDE * len(sides)
    )
    broken = witnessed[here] & witnessed[there] & (np.minimum(jump, measured) > least)
    pairs = np.unique(np.sort(np.column_stack([here[broken], there[broken]])), axis=0)
    if len(pairs) < _LEAST_PAIRS or np.minimum(jump, measured)[broken].max() < _CLEAR_JUMP:
        return None
    return _fault(misfit.probes.located.points[pairs].mean(axis=1), measured[broken].max())


def find_patch(beat: BeatFit) -> Fault | None:
    """The largest group of neighbours that were all set aside, all too early or all too late."""
    misfit = map_of(beat)
    side = np.sign(beat.residual) * (beat.trust <= 0.5)
    here, there = _neighbours(misfit)
    patches = _patches(here, there, side[here] * side[there] > 0)
    inside = patches == np.bincount(patches).argmax()
    if inside.sum() < _LEAST_PATCH:
        return None
    return _fault(
        misfit.probes.located.points[inside],
        np.median(np.abs(beat.residual / misfit.scale)[inside]),
    )


def _neighbours(misfit: MapMisfit) -> tuple[Array, Array]:
    there = misfit.neighbours[:, 1:_RING]
    return np.broadcast_to(np.arange(len(there))[:, None], there.shape), there


def _patches(here: Array, there: Array, joined: Array) -> Array:
    links = sparse.coo_array(
        (joined[joined], (here[joined], there[joined])), shape=(len(here),) * 2
    )
    return connected_components(links, directed=False)[1]


def _fault(places: Array, size: float) -> Fault:
    listed = places[:: 1 + len(places) // _MOST_LISTED]
    distances = np.linalg.norm(listed[:, None] - listed, axis=2)
    middle = distances.sum(axis=1).argmin()
    return Fault(listed[middle], float(distances[middle].max()), float(size), len(places))
