"""From each earlier format of results and checkpoints to the next."""

import math
import re
from collections.abc import Callable
from typing import Any

from geasi_dolfinx.notes import GRAVE, Note
from geasi_dolfinx.results.verdict import Verdict

type Content = dict[str, Any]

# The grave warnings of the versions that did not say which were.
_GRAVE = re.compile(
    "does not fit this map|points were set aside:|was interrupted|ran into its bound"
    "|are matched poorly|No single origin explains|explains them far better|leads poorly"
    "|Check the electrodes' unit"
)


def _from_version_1(content: Content) -> Content:
    """Version 2 has a fitted tissue, so a checkpoint keeps the unknowns of any block."""
    if "journal" not in content:
        return content | {"tissue_change": None, "count_probability": {}, "alternative": None}
    journal = {}
    for key, (*steps, best) in content["journal"].items():
        sites = [[*x, t] for x, t in zip(best["positions"], best["times"], strict=True)]
        values = {"sites": sites, "speed": [[math.log(best["velocity_factor"])]]}
        journal[key] = {"steps": steps, "values": values}
    return content | {"journal": journal}


def _from_version_2(content: Content) -> Content:
    """Version 3 has a map's mechanism, and results with a circuit in place of sites."""
    unknown = ["mechanism", "mechanism_probability", "caveat", "cycle_length"]
    unknown.append("cross_validated_median")
    dimension = len(content["sites"]["positions"][0])
    return content | dict.fromkeys(unknown) | {"circuit": [], "dimension": dimension}


def _from_version_3(content: Content) -> Content:
    """Version 4 names places, and has what a result needs to stand in for a patient."""
    unknown: Content = {"segments": [], "segment_probability": {}, "surfaces": [], "paced": []}
    unknown |= dict.fromkeys(("place", "next_pacing_site", "qrs_duration", "qrs_duration_spread"))
    return content | unknown


def _from_version_4(content: Content) -> Content:
    """Version 5 has the bearings of ventricles, and says what each warning bears on."""
    kinds = [{"rank": GRAVE} if _GRAVE.search(text) else {} for text in content["warnings"]]
    return content | {"segment_middles": {}, "warning_kinds": kinds}


def _from_version_5(content: Content) -> Content:
    """Version 6 lists its parts, and has a verdict."""
    has_sites, is_fit = bool(content["sites"]["times"]), content["rmse"] is not None
    rhythm = (content["ecg"] or {}).get("rhythm")
    has_mean = content["ensemble"] or (rhythm and content["complete"])
    findings = {
        "paced": content["paced"],
        "circuit": not has_sites,
        "origin": rhythm == "focal",
        "likely map": has_mean and not content["uncertainty"],
        "sites": True,
    }
    parts = {
        "activation": not content["paced"],
        "mechanism": content["mechanism"],
        next(name for name, applies in findings.items() if applies): True,
        "map": content["map"],
        "ecg": content["ecg"],
        "tissue": content["tissue_change"] or (content["map"] and is_fit),
        "fit": is_fit,
        "duration": content["qrs_duration"],
        "advice": content["next_pacing_site"],
        "places": content["segment_middles"] or content["segments"],
    }
    notes = zip(content["warnings"], content["warning_kinds"], strict=True)
    verdict = Verdict.of((Note.of(text, **kind) for text, kind in notes), content["complete"])
    caveat = content["caveat"] or verdict.caveat
    listed = [name for name, is_there in parts.items() if is_there]
    return content | {"parts": listed, "reliable": caveat is None, "caveat": caveat}


_STEPS: list[Callable[[Content], Content]] = [
    _from_version_1,
    _from_version_2,
    _from_version_3,
    _from_version_4,
    _from_version_5,
]
FORMAT_VERSION = len(_STEPS) + 1


def migrated(content: Content) -> Content:
    """The content of a file of any known version, in the present one."""
    steps = _STEPS[:1] if "journal" in content else _STEPS  # Checkpoints have changed only once.
    for step in steps[int(content["format_version"]) - 1 :]:
        content = step(content)
    return content | {"format_version": FORMAT_VERSION}
