"""The tables of a result folder."""

import csv
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import (
    AblationPlan,
    BesideECG,
    BesideMap,
    LikelyMap,
    PacedBeats,
    Places,
    Reentry,
    SitesFound,
)

LESIONS = ("lesions.csv", "lesions_2.csv", "lesions_3.csv")


def _cell(value: object) -> object:
    if isinstance(value, str):  # A spreadsheet would run text that starts like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.10g}"
    return value


def write_rows(path: Path, names: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """A table that is safe to open in a spreadsheet."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, names))
        writer.writerows(map(_cell, row) for row in rows)


def _write(path: Path, columns: Iterable[tuple[str, Array]]) -> None:
    names, values = zip(*columns, strict=True)
    write_rows(path, names, zip(*(column.tolist() for column in values), strict=True))


def _position(points: Array) -> dict[str, Array]:
    return dict(zip("xyz", in_3d(points).T, strict=True))


def write_tables(folder: Path, outcome: Outcome) -> None:
    """Write ``sites.csv``, and the other tables where there is content."""
    sites, known = outcome.sites, outcome[SitesFound].uncertainty
    columns = _position(sites.positions) | {"t": sites.times, "site": np.arange(len(sites))}
    if known is not None:
        region = np.zeros((len(sites), 3, 3))
        region[:, : known.region.shape[1], : known.region.shape[2]] = known.region
        columns |= {"t_low": known.time_interval[:, 0], "t_high": known.time_interval[:, 1]}
        columns |= {
            "radius95": known.radius,
            "point_count": known.point_count,
            "flagged": 1 * known.flagged,
        }
        for i, j in zip(*np.triu_indices(3), strict=True):
            columns[f"region_{'xyz'[i]}{'xyz'[j]}"] = region[:, i, j]
    if segments := outcome[Places].segments:
        columns["segment"] = np.array(segments)
    _write(folder / "sites.csv", columns.items())
    if other := outcome[SitesFound].alternative or outcome[LikelyMap].alternative:
        columns = _position(other.positions) | {"t": other.times}
        _write(folder / "alternative_sites.csv", columns.items())
    if loops := outcome[Reentry].circuit:
        numbers = np.repeat(np.arange(len(loops)), [len(loop.times) for loop in loops])
        columns = {"loop": numbers} | _position(np.vstack([loop.points for loop in loops]))
        columns["t"] = np.concatenate([loop.times for loop in loops])
        _write(folder / "circuit.csv", columns.items())
    for name, line in zip(LESIONS, outcome[AblationPlan].ablation_lines, strict=False):
        columns = _position(line.centres) | {"radius": np.full(len(line.centres), line.radius)}
        _write(folder / name, columns.items())
    if (fit := outcome[BesideMap].map) is not None:
        columns = _position(fit.points) | {"t": fit.predicted, "t_measured": fit.measured}
        columns |= {"weight": fit.weight, "distance": fit.distance, "status": fit.status}
        if fit.corrected is not None and fit.corrected_sd is not None:
            # Not named sd, which would weigh the rows if this table were read as a map.
            columns |= {"t_corrected": fit.corrected, "t_corrected_sd": fit.corrected_sd}
        _write(folder / "predicted.csv", columns.items())
    if ecg := outcome[BesideECG].ecg:
        _write(folder / "ecg.csv", [("t", ecg.times), *ecg.fitted.items()])
        if ecg.spread:
            _write(folder / "ecg_spread.csv", [("t", ecg.times), *ecg.spread.items()])
    if paced := outcome[PacedBeats].paced:
        names, positions, onsets, _, errors, used = map(
            np.array, zip(*map(astuple, paced), strict=True)
        )
        columns = {"ecg": names} | _position(positions)
        columns |= {"onset": onsets, "error": errors, "used": 1 * used}
        _write(folder / "left_out.csv", columns.items())
