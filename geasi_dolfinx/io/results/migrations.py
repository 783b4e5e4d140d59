"""From each earlier format of results and checkpoints to the next."""

import math
from collections.abc import Callable
from typing import Any

type Content = dict[str, Any]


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
    if "journal" in content:
        return content
    unknown = (
        "mechanism",
        "mechanism_probability",
        "caveat",
        "cycle_length",
        "cross_validated_median",
    )
    dimension = len(content["sites"]["positions"][0])
    return content | dict.fromkeys(unknown) | {"circuit": [], "dimension": dimension}


def _from_version_3(content: Content) -> Content:
    """Version 4 names places, and has what a result needs to stand in for a patient."""
    unknown: Content = {"segments": [], "segment_probability": {}, "surfaces": [], "paced": []}
    unknown |= dict.fromkeys(("place", "next_pacing_site", "qrs_duration", "qrs_duration_spread"))
    return content if "journal" in content else content | unknown


def _from_version_4(content: Content) -> Content:
    """Version 5 has the bearings of ventricles, and says what each warning bears on."""
    if "journal" in content:
        return content
    return content | {"segment_middles": {}, "warning_kinds": [{}] * len(content["warnings"])}


_STEPS: list[Callable[[Content], Content]] = [
    _from_version_1,
    _from_version_2,
    _from_version_3,
    _from_version_4,
]
FORMAT_VERSION = len(_STEPS) + 1


def migrated(content: Content) -> Content:
    """The content of a file of any known version, in the present one."""
    for step in _STEPS[int(content["format_version"]) - 1 :]:
        content = step(content)
    return content | {"format_version": FORMAT_VERSION}
