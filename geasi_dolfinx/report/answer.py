"""A result in one sentence: a circuit or how many sites, where, and how sure."""

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.report.calibration import calibration_answer
from geasi_dolfinx.report.summary import as_percent, length_digits
from geasi_dolfinx.results.outcome import Outcome, likely_set, rms_spread, sites_are_findings

_WORTH_NAMING = 0.02  # The probability of another rhythm.
RHYTHMS = {"focal": "focal", "sinus": "a normal beat", "free": "a beat from several sites"}


def answer(outcome: Outcome) -> str:
    """The sentence."""
    sites = outcome.sites
    if outcome.paced:
        return calibration_answer(outcome, outcome.unit or "mesh units", _digits(outcome))
    if outcome.caveat:
        best = f"starts from {counted(len(sites)).lower()}" if len(sites) else "is a circuit"
        return f"{outcome.caveat}; do not rely on the best fit, which {best}."
    if not len(sites):
        return _of_circuit(outcome)
    chances = (outcome.ecg and outcome.ecg.rhythm_probability) or {}
    if sites_are_findings(outcome):
        return _of_sites(outcome, chances)
    return _of_conducted_beat(outcome, chances)


def _of_sites(outcome: Outcome, chances: dict[str, float]) -> str:
    sites = outcome.sites
    first = int(sites.times.argmin())
    where = f"{_where(outcome, sites.positions[first])} at {sites.times[first]:.1f} ms"
    count = counted(len(sites)).lower()
    if chance := outcome.count_probability.get(len(sites)):
        count += f" ({as_percent(chance)} likely)"
    subject = "The simulated beat" if outcome.rmse is None else "The beat"
    if outcome.mechanism_probability:
        subject = f"This is a focus ({outcome.mechanism_probability:.0%} likely), which"
    if chances:
        subject = f"The beat is focal ({as_percent(chances['focal'])} likely), and"
    text = f"{subject} starts from {count}"
    text += f": {where}" if len(sites) == 1 else f", the earliest at {where}"
    if (known := outcome.uncertainty) is not None:
        text += f", within {length_text(outcome, known.radius[first])} with 95% probability"
    text += _coverage(outcome)
    others = {name: chance for name, chance in chances.items() if name != "focal"}
    if others and others[rival := max(others, key=others.__getitem__)] > _WORTH_NAMING:
        text += f"; it could also be {RHYTHMS[rival]} ({as_percent(others[rival])})"
    return text + "."


def _of_conducted_beat(outcome: Outcome, chances: dict[str, float]) -> str:
    rhythm = outcome.ecg and outcome.ecg.rhythm
    kind = f"{counted(len(outcome.sites))} can explain the leads"
    if rhythm == "sinus" or (rhythm and chances):
        kind = f"This is {RHYTHMS[rhythm]}"
        kind += f" ({as_percent(chances[rhythm])} likely)" if chances else ""
    spread = f"{rms_spread(outcome):.0f} ms RMS"
    sure = f"fits differ by {spread}" if outcome.ensemble else f"its map is known to about {spread}"
    if not (chances and outcome.alternative):
        return f"{kind}; {sure}, and the ECG does not fix where it starts."
    return (
        f"{kind}, and {sure}; but it could be focal ({as_percent(chances['focal'])}), and would "
        f"then start at {_where(outcome, outcome.alternative.positions[0])}{_coverage(outcome)}."
    )


def _digits(outcome: Outcome) -> int:
    return max(length_digits(outcome) - 1, 0)


def length_text(outcome: Outcome, length: float) -> str:
    """With its unit."""
    return f"{length:.{_digits(outcome)}f} {outcome.unit or 'mesh units'}"


def _where(outcome: Outcome, position: Array) -> str:
    point = ", ".join(f"{x:.{_digits(outcome)}f}" for x in position)
    point = f"({point}) {outcome.unit or 'mesh units'}"
    return f"the {outcome.place}, {point}" if outcome.place else point


def _coverage(outcome: Outcome) -> str:
    if (probability := outcome.grid.fields.get("origin_probability")) is None:
        return ""
    return f"; the likely origins cover {as_percent(likely_set(probability).mean())} of the heart"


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


def counted(count: int) -> str:
    """A number of sites in words."""
    return "One site" if count == 1 else f"{count} sites"
