"""What a report says of its inputs. People send it on, so it names files but no folders."""

import re
from pathlib import PurePath
from typing import Any

_FILES = {"mesh": "Mesh", "fibers": "Fibres", "lat": "Map", "ecg": "ECG"}
_FILES |= {"electrodes": "Electrodes", "leads": "Leads", "torso": "Torso", "sites": "Sites"}
_FILES |= {"at": "Points", "on": "Sites on", "scar": "Further scar", "patient": "Patient"}
_FILES |= {"paced": "Paced beats"}
_CHOICES = {
    "velocity": "Velocities (mm/ms)",
    "regions": "Regions",
    "region_velocity": "Velocities of regions",
    "sheets": "The sheets",
    "tissue": "Tissue",
    "block": "Lines of block",
    "cycle_length": "Cycle length (ms)",
    "rhythm": "Rhythm",
    "pattern": "Pattern",
    "beat": "Beat",
    "window": "Window (ms)",
    "rate": "Rate (Hz)",
    "time_unit": "Unit of time",
    "heart_region": "Heart's region",
    "conductivity": "Conductivities",
    "ecg_parameter": "ECG constants",
    "method": "Method",
    "fit_velocity": "Velocity fitted",
    "keep_outliers": "Outliers kept",
    "time_bounds": "Onsets (ms)",
    "ensemble": "Ensemble",
    "seed": "Seed",
}
_DEFAULTS = ("auto", "default")
_FOLDERS = re.compile(r"(?<![\w.)<])(?:~|\.\.?)?(?:/[^/\s<>]+)+/")


def _in_words(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(
            ": ".join(map(_in_words, v)) if isinstance(v, list | tuple) else _in_words(v)
            for v in value
        )
    return "yes" if value is True else f"{value:g}" if isinstance(value, float) else str(value)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _shown(option: str, given: Any) -> str:
    """A file's name; but not a folder's, which is often the patient's."""
    path = PurePath(str(given))
    return (
        "a folder" if option == "patient" or (option == "mesh" and not path.suffix) else path.name
    )


def setting_rows(settings: dict[str, Any]) -> list[tuple[str, str]]:
    """The files, and the choices that are not the default."""
    rows = []
    for name, label in (_FILES | _CHOICES).items():
        value = settings.get(name)
        if value and value not in _DEFAULTS and (name, value) != ("ensemble", 1):
            if name in _FILES:
                value = [_shown(name, path) for path in _as_list(value)]
            rows.append((label, _in_words(value)))
    return rows


def without_folders(text: str, settings: dict[str, Any]) -> str:
    """A message with only the names of the files in it."""
    paths = [path for name in _FILES for path in _as_list(settings.get(name, ""))]
    folders = {str(PurePath(str(path)).parent) for path in paths} - {".", "/"}
    for option in "patient", "mesh":
        if (given := settings.get(option)) and _shown(option, given) == "a folder":
            for own in {str(given), PurePath(str(given)).name} - {"", "."}:
                text = re.sub(rf"(?<![\w'-]){re.escape(own)}(/|(?=:))", "", text)
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder + "/", "")
    return _FOLDERS.sub("", text)
