"""A result at a glance: the finding in a few words, and up to three figures on how sure it is."""

import numpy as np

from geasi_dolfinx.report.answer import RHYTHMS, counted, length_text
from geasi_dolfinx.report.summary import as_percent
from geasi_dolfinx.results.outcome import (
    FOCAL,
    Outcome,
    left_out_errors,
    likely_set,
    rms_spread,
    sites_are_findings,
)

type Headline = tuple[str, list[tuple[str, str]]]  # A title; and values, each with what it is.


def headline(outcome: Outcome) -> Headline:
    """An answer that is not to be relied on gets no figures."""
    if outcome.paced:
        return _of_calibration(outcome)
    if outcome.caveat or not outcome.complete:
        return "No reliable answer" if outcome.complete else "The fit was stopped", []
    if outcome.rmse is None:
        return "A simulated beat" if len(outcome.sites) else "A simulated circuit", []
    if not len(outcome.sites):
        return "Re-entry", [*_mechanism(outcome, "re-entry, and no focus"), *_left_out(outcome)]
    return _of_sites(outcome) if sites_are_findings(outcome) else _of_conducted_beat(outcome)


def _mechanism(outcome: Outcome, what: str) -> list[tuple[str, str]]:
    chance = outcome.mechanism_probability
    return [(as_percent(chance), f"likely to be {what}")] if chance else []


def _left_out(outcome: Outcome) -> list[tuple[str, str]]:
    error = outcome.cross_validated_median
    return [] if error is None else [(f"{error:.1f} ms", "usual error at a point that is left out")]


def _rhythm(outcome: Outcome, rhythm: str) -> list[tuple[str, str]]:
    chances = outcome.ecg and outcome.ecg.rhythm_probability
    return [(as_percent(chances[rhythm]), f"likely to be {RHYTHMS[rhythm]}")] if chances else []


def _of_sites(outcome: Outcome) -> Headline:
    count = len(outcome.sites)
    title = "A focal beat" if count == 1 else f"{count} sites"
    if outcome.place:
        near = "near" if outcome.segment_probability else "in"
        title += f"{',' if count == 1 else ', the earliest'} {near} the {outcome.place}"
    figures = [*_mechanism(outcome, "a focus, and no re-entry"), *_rhythm(outcome, FOCAL)]
    if chance := outcome.count_probability.get(count):
        figures.append((as_percent(chance), f"likely to have {counted(count).lower()}"))
    if (known := outcome.uncertainty) is not None:
        radius = length_text(outcome, known.radius[outcome.sites.times.argmin()])
        figures.append((radius, f"95% radius of the {'earliest ' * (count > 1)}site"))
    for segment, share in list(outcome.segment_probability.items())[:1]:
        figures.append((as_percent(share), f"for segment {segment}, the likeliest"))
    if (probability := outcome.grid.fields.get("origin_probability")) is not None:
        figures.append((as_percent(likely_set(probability).mean()), "of the heart may hold it"))
    return title, [*figures, *_left_out(outcome)][:3]


def _of_conducted_beat(outcome: Outcome) -> Headline:
    rhythm = (outcome.ecg and outcome.ecg.rhythm) or "free"
    figures = [*_rhythm(outcome, rhythm), (f"± {rms_spread(outcome):.0f} ms", "spread of the map")]
    if outcome.alternative:
        figures += _rhythm(outcome, FOCAL)
    return RHYTHMS[rhythm].capitalize(), figures


def _of_calibration(outcome: Outcome) -> Headline:
    errors = left_out_errors(outcome)
    figures = [(f"{len(errors)} of {len(outcome.paced)}", "paced beats were used")]
    if not np.isnan(errors).any():
        figures.append((length_text(outcome, float(np.median(errors))), "median left-out error"))
        figures.append((length_text(outcome, max(errors)), "worst left-out error"))
    return "A calibrated heart", figures
