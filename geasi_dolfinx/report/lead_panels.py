"""The ECG as panels in the usual 12-lead layout."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.leads import STANDARD
from geasi_dolfinx.misfits.ecg import correlations
from geasi_dolfinx.results.records import ECGFit

WIDTH, HEIGHT = 240, 130
_LAYOUT = ("I", "aVR", "V1", "V4", "II", "aVL", "V2", "V5", "III", "aVF", "V3", "V6")
_MOST_SAMPLES, _MOST_PANELS = 400, 24


class Panel(NamedTuple):
    """A lead's caption, and its curves as SVG points."""

    name: str
    note: str
    measured: str = ""
    fitted: str = ""
    dropped: bool = False


def _with_limb_leads(leads: dict[str, Array]) -> dict[str, Array]:
    if not {"I", "II"} <= set(leads):
        return leads
    limbs = {name: w for name, w in STANDARD.items() if not name.startswith("V")}
    derived = {
        n: w.get("LA", 0) * leads["I"] + w.get("LL", 0) * leads["II"] for n, w in limbs.items()
    }
    return derived | leads


def lead_panels(fit: ECGFit) -> tuple[list[Panel], float]:
    """The panels, row by row, and the voltage that their common height spans."""
    fitted, measured = _with_limb_leads(fit.fitted), _with_limb_leads(fit.measured)
    dropped = fit.dropped or {}
    reach = (
        max(float(np.abs(v - v[0]).max()) for v in (*fitted.values(), *measured.values())) or 1.0
    )
    shown = slice(None, None, 1 + len(fit.times) // _MOST_SAMPLES)
    x = (fit.times[shown] - fit.times[0]) / (np.ptp(fit.times) or 1.0) * WIDTH

    def curve(values: Array) -> str:
        y = HEIGHT / 2 * (1 - 0.96 * (values[shown] - values[0]) / reach)
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))

    def panel(name: str) -> Panel:
        if name in dropped:
            return Panel(name, "left out as faulty", curve(dropped[name]), dropped=True)
        if name not in fitted:
            return Panel(name, "not recorded, or empty")
        if name not in measured:
            return Panel(name, "", fitted=curve(fitted[name]))
        note = f"r = {correlations(fitted[name][:, None], measured[name][:, None])[0]:.3f}"
        note += "" if name in fit.measured else ", derived"
        return Panel(name, note, curve(measured[name]), curve(fitted[name]))

    standard = _LAYOUT if set(fitted) & set(_LAYOUT) else ()
    others = list(fitted)[:: 1 + (len(fitted) - 1) // _MOST_PANELS]
    return [panel(name) for name in dict.fromkeys([*standard, *dropped, *others])], 2 * reach / 0.96
