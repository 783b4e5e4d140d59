"""The parts that tell of the wave itself, and of how it was found."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from geasi_dolfinx.geometry.graph import touching
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part, Row, counted
from geasi_dolfinx.results.records import Iteration, TissueChange, likely_set


@dataclass(frozen=True)
class Activation(Part):
    """One beat's times and speeds. They are in the grid, so it has no fields."""

    name = "activation"

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        grid = outcome.grid
        times = grid.fields["activation_time"]
        reached = times[np.isfinite(times)]
        if len(outcome.sites):
            yield "Active sites", str(len(outcome.sites))
        if len(reached):
            yield "Activation", f"{reached.min():.1f} to {reached.max():.1f} ms"
        if (speeds := grid.cell_fields.get("conduction_velocity")) is not None and len(reached):
            low, median, high = np.percentile(speeds[speeds > 0], [5, 50, 95])
            usual = f"{median:.2f} {'mm' if outcome.unit else 'mesh units'}/ms median"
            yield "Conduction", f"{usual}; nine cells in ten {low:.2f} to {high:.2f}"
        if (blocks := grid.cell_fields.get("block_probability", np.zeros(1)) > 0.5).any():
            places = counted(int(touching(grid.cells[blocks]).max()) + 1, "place")
            yield "Block or scar", f"{blocks.sum():,} cells, in {places}"
        if len(reached) < len(times):
            yield "Never reached", f"{len(times) - len(reached):,} of {len(times):,} vertices"
        has_map = "activation_corrected" in grid.fields
        if outcome.settings.get("fit_velocity") or (outcome.velocity_factor != 1 and not has_map):
            yield "Velocity factor", f"{outcome.velocity_factor:.3f}"
        if (probability := grid.fields.get("origin_probability")) is not None:
            yield "95% set of origins", f"{likely_set(probability).mean():.1%} of the vertices"
        if (spread := grid.fields.get("activation_spread")) is not None:
            size = f"{rms_spread(outcome):.2f} ms RMS, {np.nanmax(spread):.1f} ms at most"
            if members := len(outcome[Fit].ensemble):
                yield "Ensemble spread", f"{size}, over {members} fits"
            else:
                yield "Map's spread", size


def rms_spread(outcome: Outcome) -> float:
    """The root mean square of the map's standard deviation over the vertices, in ms."""
    return float(np.sqrt(np.nanmean(outcome.grid.fields["activation_spread"] ** 2)))


@dataclass(frozen=True)
class Fit(Part):
    """The misfit that was reached, and the way there. A simulation has none."""

    name = "fit"
    rmse: float | None = None
    rmse_by_count: dict[int, float] = field(default_factory=dict)
    history: tuple[Iteration, ...] = ()
    ensemble: tuple[Iteration, ...] = ()


@dataclass(frozen=True)
class FittedTissue(Part):
    """How far the fit has changed the tissue, if it was free to."""

    name = "tissue"
    tissue_change: TissueChange | None = None

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if "origin_probability" in outcome.grid.fields:
            return  # The rhythm's row says what an ECG's fit has done to the tissue.
        if (change := self.tissue_change) is None:
            is_scaled = outcome.settings.get("fit_velocity")
            yield "Tissue", "as given, but for its speed" if is_scaled else "as given"
            return
        how = "the same everywhere"
        if change.variation:
            how = f"varying by {change.variation:.0%} with place"
            how += f" and {change.anisotropy:.0%} with direction"
        yield "Tissue", f"fitted: {change.speed:.3g} times the given speed, {how}"


@dataclass(frozen=True)
class Duration(Part):
    """How long a simulated beat takes, in ms."""

    name = "duration"
    qrs_duration: float | None = None
    qrs_duration_spread: float | None = None

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        error = "" if self.qrs_duration_spread is None else f" ± {self.qrs_duration_spread:.0f}"
        yield "QRS duration", f"{self.qrs_duration:.0f}{error} ms"
