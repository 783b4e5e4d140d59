"""The steps of a fit as plain data, with no rounding."""

from typing import Any, NamedTuple

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.results.outcome import Iteration
from geasi_dolfinx.sites import Sites, no_sites


class Refinement(NamedTuple):
    """A finished descent: its steps, and the unknowns of the best of them, by block."""

    steps: tuple[Iteration, ...]
    values: dict[str, Array]


def iteration_to_json(iteration: Iteration) -> dict[str, Any]:
    """An iteration as plain data, with no rounding."""
    return {
        "stage": iteration.stage,
        "positions": iteration.sites.positions.tolist(),
        "times": iteration.sites.times.tolist(),
        "rmse": iteration.rmse,
        "velocity_factor": iteration.velocity_factor,
    }


def iteration_from_json(entry: dict[str, Any]) -> Iteration:
    """The reverse of ``iteration_to_json``."""
    sites = sites_from_json(entry)
    return Iteration(entry["stage"], sites, float(entry["rmse"]), float(entry["velocity_factor"]))


def sites_from_json(entry: dict[str, Any], gdim: int = 3) -> Sites:
    """Those of an entry with positions and times. ``gdim`` is for a circuit's, which has none."""
    return Sites(entry["positions"], entry["times"]) if entry["times"] else no_sites(gdim)
