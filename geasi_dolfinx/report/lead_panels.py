"""The ECG as on paper: panels in the usual 12-lead layout, and a strip with its beats marked."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.leads import STANDARD
from geasi_dolfinx.misfits.ecg import correlations
from geasi_dolfinx.report.paper import Paper
from geasi_dolfinx.results.parts import WholeRecord
from geasi_dolfinx.results.records import ECGFit, TWaveFit

_PANEL, _STRIP = (240, 150), (1200, 150)  # In pixels.
_LAYOUT = ("I", "aVR", "V1", "V4", "II", "aVL", "V2", "V5", "III", "aVF", "V3", "V6")
_MOST_PANELS = 24


class Panel(NamedTuple):
    """A lead's caption, and its curves as SVG paths."""

    name: str
    note: str
    measured: str = ""
    fitted: str = ""
    dropped: bool = False


class Strip(NamedTuple):
    """One lead as a path; and for each beat its left edge, its width and its shape's rank."""

    paper: Paper
    curve: str
    beats: list[tuple[float, float, int]]


def _with_limb_leads(leads: dict[str, Array]) -> dict[str, Array]:
    if not {"I", "II"} <= set(leads):
        return leads
    limbs = {name: w for name, w in STANDARD.items() if not name.startswith("V")}
    derived = {
        n: w.get("LA", 0) * leads["I"] + w.get("LL", 0) * leads["II"] for n, w in limbs.items()
    }
    return derived | leads


def _from_baseline(leads: dict[str, Array]) -> dict[str, Array]:
    return {name: values - values[0] for name, values in leads.items()}


def lead_panels(fit: ECGFit, t_wave: TWaveFit | None) -> tuple[list[Panel], Paper]:
    """The panels, row by row, and their common paper. A fit's times count from the QRS's onset."""
    fitted, measured = (_with_limb_leads(_from_baseline(v)) for v in (fit.fitted, fit.measured))
    dropped = _from_baseline(fit.dropped or {})
    onset = fit.times[0] if fit.measured else 0.0
    parts = [(fit.times - onset, measured | dropped, fitted)]
    if t_wave:
        own, model = map(_with_limb_leads, (t_wave.measured, t_wave.fitted))
        parts.append((t_wave.times - onset, own, model))
    values = [v for _, *both in parts for own in both for n, v in own.items() if n not in dropped]
    paper = Paper.around(
        np.concatenate([part[0] for part in parts]), np.concatenate(values), *_PANEL
    )

    def curve(name: str, which: int) -> str:
        return "".join(
            paper.path(times, own[which][name]) for times, *own in parts if name in own[which]
        )

    def panel(name: str) -> Panel:
        if name in dropped:
            return Panel(name, "left out as faulty", curve(name, 0), dropped=True)
        if name not in fitted:
            return Panel(name, "not recorded, or empty")
        if name not in measured:
            return Panel(name, "", fitted=curve(name, 1))
        note = f"r = {correlations(fitted[name][:, None], measured[name][:, None])[0]:.3f}"
        note += "" if name in fit.measured else ", derived"
        return Panel(name, note, curve(name, 0), curve(name, 1))

    standard = _LAYOUT if set(fitted) & set(_LAYOUT) else ()
    others = list(fitted)[:: 1 + (len(fitted) - 1) // _MOST_PANELS]
    return [panel(name) for name in dict.fromkeys([*standard, *dropped, *others])], paper


def rhythm_strip(record: WholeRecord) -> Strip | None:
    """Nothing, if the record is one complex."""
    if record.rhythm_strip is None:
        return None
    times, values = record.rhythm_strip.T
    values = values - np.median(values)
    paper = Paper.around(times, values, *_STRIP)
    beats = [
        (paper.x(onset), round(paper.x(onset + shape.qrs) - paper.x(onset), 1), rank)
        for rank, shape in enumerate(record.beat_shapes)
        for onset in shape.onsets
    ]
    return Strip(paper, paper.path(times, values), beats)
