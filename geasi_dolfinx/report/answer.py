"""A result in one sentence: a circuit or how many sites, where, and how sure."""

import numpy as np

from geasi_dolfinx.report.summary import length_digits
from geasi_dolfinx.results.outcome import Outcome, likely_set


def sites_are_findings(outcome: Outcome) -> bool:
    """False where an ECG leaves them open, and only the map's mean and spread count."""
    return outcome.uncertainty is not None or "activation_mean" not in outcome.grid.fields


def answer(outcome: Outcome) -> str:
    """The sentence."""
    sites, known, fields = outcome.sites, outcome.uncertainty, outcome.grid.fields
    if outcome.caveat:
        best = f"starts from {_counted(len(sites)).lower()}" if len(sites) else "is a circuit"
        return f"{outcome.caveat}; do not rely on the best fit, which {best}."
    if not len(sites):
        return _of_circuit(outcome)
    if not sites_are_findings(outcome):
        spread, rhythm = (
            np.sqrt(np.nanmean(fields["activation_spread"] ** 2)),
            outcome.ecg and outcome.ecg.rhythm,
        )
        kind = (
            "This is a normal beat"
            if rhythm == "sinus"
            else f"{_counted(len(sites))} can explain the leads"
        )
        sure = (
            f"fits differ by {spread:.0f} ms RMS"
            if outcome.ensemble
            else f"its map is known to about {spread:.0f} ms RMS"
        )
        return f"{kind}; {sure}, and the ECG does not fix where it starts."
    first, unit, digits = (
        int(sites.times.argmin()),
        outcome.unit or "mesh units",
        max(length_digits(outcome) - 1, 0),
    )
    place = ", ".join(f"{x:.{digits}f}" for x in sites.positions[first])
    where = f"({place}) {unit} at {sites.times[first]:.1f} ms"
    count = _counted(len(sites)).lower()
    if chance := outcome.count_probability.get(len(sites)):
        count += f" ({min(chance, 0.99):.0%} likely)"
    subject = "The simulated beat" if outcome.rmse is None else "The beat"
    if outcome.mechanism_probability:
        subject = f"This is a focus ({outcome.mechanism_probability:.0%} likely), which"
    text = f"{subject} starts from {count}"
    text += f": {where}" if len(sites) == 1 else f", the earliest at {where}"
    if known is not None:
        text += f", within {known.radius[first]:.{digits}f} {unit} with 95% probability"
    if (probability := fields.get("origin_probability")) is not None:
        text += f"; the likely origins cover {likely_set(probability).mean():.0%} of the heart"
    return text + "."


def _of_circuit(outcome: Outcome) -> str:
    if not outcome.complete:
        return "The fit was stopped at a circuit, before that was weighed against a focus."
    if not outcome.circuit:
        return "The circuit does not survive: no way round is left."
    first, *others = outcome.circuit
    loops = f"{len(others) + 1} loops, the first" if others else "one loop"
    way = f"{loops} round {first.around[0] if first.around else 'the chamber'}"
    if outcome.rmse is None:
        return f"The circuit survives, at a cycle length of {outcome.cycle_length:.0f} ms: {way}."
    return f"This is re-entry ({outcome.mechanism_probability:.0%} likely): {way}."


def _counted(count: int) -> str:
    return "One site" if count == 1 else f"{count} sites"
