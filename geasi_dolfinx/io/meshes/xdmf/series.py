"""Of a time series, only the last step."""

from pathlib import Path
from xml.etree.ElementTree import Element

from geasi_dolfinx.notes import warn


def keep_last_steps(path: Path, root: Element) -> None:
    """Drop all but each field's latest values, and a mesh for them. The latest step comes first."""
    for series in root.findall(".//Grid[@CollectionType='Temporal']"):
        steps = sorted(series.findall("Grid"), key=_time)[::-1]
        if len(steps) > 1:
            warn("%s has %d time steps; the last is read.", path.name, len(steps))
        seen: set[str | None] = set()
        has_mesh = False
        for step in steps:
            series.remove(step)
            for attribute in step.findall("Attribute"):
                if attribute.get("Name") in seen:
                    step.remove(attribute)
                seen.add(attribute.get("Name"))
            is_mesh = step.find("Geometry") is not None and not has_mesh
            has_mesh |= is_mesh
            if is_mesh or step.find("Attribute") is not None or step is steps[0]:
                series.append(step)


def _time(step: Element) -> float:
    time = step.find("Time")
    return 0.0 if time is None else float(time.get("Value", 0))
