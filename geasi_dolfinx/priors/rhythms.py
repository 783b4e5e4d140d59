"""What is believed of a beat from its place in the record, and of where a focal one starts."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.anatomy.places import APEX, LEFT_OUTFLOW, RIGHT_OUTFLOW, SEPTUM, Placed
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.measurements.record import Record


class Odds(NamedTuple):
    """The probability that a beat comes down the conduction system, is ectopic, or is paced."""

    conducted: float
    focal: float
    paced: float


class Contexts(NamedTuple):
    """Those for each kind of beat in a record."""

    alone: Odds = Odds(0.45, 0.47, 0.03)  # One complex, or a fast run of them.
    steady: Odds = Odds(0.9, 0.015, 0.04)  # The usual shape at a usual rate. Spikes are often lost.
    odd: Odds = Odds(0.15, 0.75, 0.05)  # Another shape.
    stimulated: Odds = Odds(0.002, 0.001, 0.99)
    intervals: tuple[float, float] = (300.0, 450.0)  # In ms: from a fast run to a usual rate.
    outflow: float = 0.2  # Of ectopic beats, those from each outflow tract, beyond its area.
    lead: float = 0.7  # Of paced beats, likewise those from the right septum or the apex.


CONTEXTS = Contexts()


def odds_of(record: Record) -> Odds:
    """For the complex that is fitted."""
    if record.is_paced:
        return CONTEXTS.stimulated
    middles = record.strip.middles
    if record.chosen is None or len(middles) < 2:
        return CONTEXTS.alone
    if record.chosen.numbers[0] not in record.shapes[0].numbers:
        return CONTEXTS.odd
    steady = np.interp(np.median(np.diff(middles)), CONTEXTS.intervals, (0, 1))
    return Odds(*np.average([CONTEXTS.alone, CONTEXTS.steady], 0, [1 - steady, steady]))


def origin_shares(origins: Placed, is_paced: bool) -> Array:
    """The probability of each of some origins that are spread evenly over the heart's skin."""
    favoured = [(CONTEXTS.outflow, origins.within(name)) for name in (RIGHT_OUTFLOW, LEFT_OUTFLOW)]
    if is_paced:
        favoured = [(CONTEXTS.lead, origins.is_right & origins.within(SEPTUM, APEX))]
    favoured.append((1 - sum(share for share, _ in favoured), np.ones(len(origins.places), bool)))
    shares = np.sum([share * own / max(own.sum(), 1) for share, own in favoured], axis=0)
    return shares / shares.sum()
