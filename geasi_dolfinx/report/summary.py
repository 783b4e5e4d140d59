"""A result in a few lines."""

import numpy as np

from geasi_dolfinx.geometry.graph import touching
from geasi_dolfinx.report.calibration import paced_table
from geasi_dolfinx.results import outcome as status
from geasi_dolfinx.results.outcome import (
    ECGFit,
    Loop,
    MapFit,
    Outcome,
    left_out_errors,
    likely_set,
    rms_spread,
)

_LISTED = 0.03  # The least probability of a segment.


def as_percent(probability: float) -> str:
    """Never as certain."""
    return "under 1%" if probability < 0.005 else f"{min(probability, 0.99):.0%}"


def summary_rows(outcome: Outcome) -> list[tuple[str, str]]:
    """Labels and values: what was found, and then what was assumed."""
    return _finding_rows(outcome) + [(note.topic, note) for note in outcome.warnings if note.topic]


def _finding_rows(outcome: Outcome) -> list[tuple[str, str]]:
    if outcome.paced:
        return [*_error_rows(outcome), ("Tissue", _tissue_text(outcome)), *_advice_rows(outcome)]
    times = outcome.grid.fields["activation_time"]
    reached = times[np.isfinite(times)]
    rows = [("Active sites", str(len(outcome.sites)))] if len(outcome.sites) else []
    if outcome.cycle_length:
        rows.append(("Cycle length", f"{outcome.cycle_length:.1f} ms"))
    rows += [(f"Loop {k}", _loop_text(outcome, loop)) for k, loop in enumerate(outcome.circuit)]
    if len(reached):
        rows.append(("Activation", f"{reached.min():.1f} to {reached.max():.1f} ms"))
    if (speeds := outcome.grid.cell_fields.get("conduction_velocity")) is not None and len(reached):
        low, median, high = np.percentile(speeds[speeds > 0], [5, 50, 95])
        unit = "mm/ms" if outcome.unit else "mesh units/ms"
        rows.append(
            ("Conduction", f"{median:.2f} {unit} median; nine cells in ten {low:.2f} to {high:.2f}")
        )
    if (blocks := outcome.grid.cell_fields.get("block_probability", np.zeros(1)) > 0.5).any():
        lines = int(touching(outcome.grid.cells[blocks]).max()) + 1
        rows.append(
            ("Block or scar", f"{blocks.sum():,} cells, in {lines} place" + "s" * (lines > 1))
        )
    if len(reached) < len(times):
        rows.append(("Never reached", f"{len(times) - len(reached):,} of {len(times):,} vertices"))
    if outcome.map is not None and outcome.settings.get("tissue"):
        rows.append(("Tissue", _tissue_text(outcome)))
    if outcome.settings.get("fit_velocity") or (
        outcome.velocity_factor != 1 and outcome.map is None
    ):
        rows.append(("Velocity factor", f"{outcome.velocity_factor:.3f}"))
    if outcome.map is not None and outcome.rmse is not None:
        rows += _map_rows(outcome, outcome.map)
    if outcome.ecg is not None and outcome.ecg.measured:
        rows += _ecg_rows(outcome.ecg)
    if (probability := outcome.grid.fields.get("origin_probability")) is not None:
        rows.append(("95% set of origins", f"{likely_set(probability).mean():.1%} of the vertices"))
    if likely := [pair for pair in outcome.segment_probability.items() if pair[1] >= _LISTED]:
        rows.append(("Segments", ", ".join(f"{k}: {as_percent(chance)}" for k, chance in likely)))
    if (spread := outcome.grid.fields.get("activation_spread")) is not None:
        size = f"{rms_spread(outcome):.2f} ms RMS, {np.nanmax(spread):.1f} ms at most"
        members = f"{size}, over {len(outcome.ensemble)} fits"
        rows.append(("Ensemble spread", members) if outcome.ensemble else ("Map's spread", size))
    if outcome.qrs_duration is not None:
        error = "" if (sd := outcome.qrs_duration_spread) is None else f" ± {sd:.0f}"
        rows.append(("QRS duration", f"{outcome.qrs_duration:.0f}{error} ms"))
    return rows + _advice_rows(outcome)


def _error_rows(outcome: Outcome) -> list[tuple[str, str]]:
    errors = left_out_errors(outcome)
    digits = max(length_digits(outcome) - 1, 0)
    text = "; ".join(f"{site}: {error:.{digits}f}" for site, error in enumerate(errors))
    return (
        []
        if np.isnan(errors).any()
        else [("Left out, by site", f"{text} {outcome.unit or 'mesh units'}")]
    )


def _advice_rows(outcome: Outcome) -> list[tuple[str, str]]:
    if outcome.next_pacing_site is None:
        return []
    point = ", ".join(
        f"{x:.{max(length_digits(outcome) - 1, 0)}f}" for x in outcome.next_pacing_site
    )
    return [("Pace next at", f"({point}) {outcome.unit or 'mesh units'}")]


def _loop_text(outcome: Outcome, loop: Loop) -> str:
    unit = outcome.unit or "mesh units"
    digits = max(length_digits(outcome) - 2, 0)
    first, *others = loop.around or ("the chamber",)
    slowest, narrowest = (
        ", ".join(f"{x:.{digits}f}" for x in loop.points[row])
        for row in (loop.slowest, loop.narrowest)
    )
    return (
        f"round {first}{', past ' * bool(others)}{' and '.join(others)}; slowest at ({slowest}), "
        f"{loop.least_velocity:.2f} {'mm' if outcome.unit else unit}/ms; "
        f"narrowest at ({narrowest}), {loop.least_width:.{digits}f} {unit}"
    )


def _tissue_text(outcome: Outcome) -> str:
    if (change := outcome.tissue_change) is None:
        return "as given" + ", but for its speed" * bool(outcome.settings.get("fit_velocity"))
    if not change.variation:
        return f"fitted: {change.speed:.3g} times the given speed, the same everywhere"
    return (
        f"fitted: {change.speed:.3g} times the given speed, varying by {change.variation:.0%} "
        f"with place and {change.anisotropy:.0%} with direction"
    )


def _map_rows(outcome: Outcome, fit: MapFit) -> list[tuple[str, str]]:
    reasons = {
        status.WRONG: "as outliers",
        status.TOO_FAR: "too far from the wall",
        status.NO_VALUE: "with no time",
        status.NO_WEIGHT: "with zero weight",
        status.THINNED: "as the others imply them",
    }
    counts = {text: int((fit.status == reason).sum()) for reason, text in reasons.items()}
    used = fit.status == status.USED
    aside = ", ".join(f"{count} {text}" for text, count in counts.items() if count)
    gaps, digits = fit.distance[used], length_digits(outcome)
    distance = f"{np.median(gaps):.{digits}f} median, {gaps.max():.{digits}f} at most"
    left_out = f"{outcome.cross_validated_rmse:.2f} ms RMS"
    if (median := outcome.cross_validated_median) is not None:
        left_out = f"{median:.2f} ms median and {left_out}, over every point"
    return [
        ("Residual", f"{outcome.rmse:.2f} ms RMS at {used.sum():,} points"),
        ("Cross-validated", f"{left_out} (leave-one-out, linearised)"),
        ("Points set aside", aside or "none"),
        ("Distance to the wall", f"{distance} ({outcome.unit or 'mesh units'})"),
    ]


def _ecg_rows(fit: ECGFit) -> list[tuple[str, str]]:
    worst = min(fit.correlation, key=fit.correlation.__getitem__)
    mean = f"{np.mean(list(fit.correlation.values())):.3f} mean over {len(fit.correlation)} leads"
    chances = [f"{name} {as_percent(p)}" for name, p in (fit.rhythm_probability or {}).items()]
    return [
        *[("Rhythm", f"{', '.join(chances) or fit.rhythm}: {fit.reason}")] * bool(fit.rhythm),
        *[("Conductor", conductor) for conductor in [fit.conductor] if conductor],
        *[("Beats", beats) for beats in [fit.beats] if beats],
        ("ECG window", f"{fit.times[0]:g} to {fit.times[-1]:g} ms"),
        ("Correlation", f"{mean}; lowest {fit.correlation[worst]:.3f} in {worst}"),
        ("Gain", f"{fit.gain:.3g}"),
    ]


def length_digits(outcome: Outcome) -> int:
    """The decimals that suit a length on this mesh."""
    size = np.linalg.norm(np.nanmax(outcome.grid.points, 0) - np.nanmin(outcome.grid.points, 0))
    return int(np.clip(4 - np.floor(np.log10(size)), 0, 9))


def site_table(outcome: Outcome) -> tuple[list[str], list[list[str]]]:
    """The sites' headings and rows, as text."""
    if outcome.paced:
        return paced_table(outcome, max(length_digits(outcome) - 1, 0))
    sites, known = outcome.sites, outcome.uncertainty
    unit = f" ({outcome.unit})" if outcome.unit else ""
    digits = length_digits(outcome)
    headings = ["site", *(axis + unit for axis in "xyz"[: sites.positions.shape[1]]), "t (ms)"]
    rows = [
        [str(i), *(f"{x:.{digits}f}" for x in position), f"{sites.times[i]:.1f}"]
        for i, position in enumerate(sites.positions)
    ]
    if known is not None:
        headings += ["95% within", "95% of t", *["points"] * (outcome.map is not None)]
        for i, row in enumerate(rows):
            radius = f"{known.radius[i]:.{digits}f}" + " (loose)" * int(known.flagged[i])
            row += [
                radius,
                "{:.1f} to {:.1f}".format(*known.time_interval[i]),
                *[str(known.point_count[i])] * (outcome.map is not None),
            ]
    for row, segment in zip(rows, outcome.segments, strict=False):
        row.append(str(segment))
    return headings + ["segment"] * bool(outcome.segments), rows
