"""A result in the terms of the file that its mesh came from."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.heart.grid import Grid
from geasi_dolfinx.results.codec import Lengths, in_unit
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.sites import Sites

# What a vertex that no cell uses gets. Times get infinity: no wave arrives there.
_NO_VERTEX = {
    "site": -1,
    "activation_spread": np.nan,
    "activation_corrected_sd": np.nan,
    "activation_duration": np.nan,
    "origin_probability": 0.0,
}


def in_file_terms(outcome: Outcome, frame: Frame | None) -> Outcome:
    """From mm and the mesh's vertices to the file's unit and rows."""
    if frame is None:
        return outcome
    grid, leads, scale = outcome.grid, outcome.heart.leads, frame.scale
    fields = {
        name: frame.in_file_order(values, _NO_VERTEX.get(name, np.inf))
        for name, values in grid.fields.items()
    }
    if "origin_radius" in fields:
        fields["origin_radius"] /= scale
    # So that the result can stand in for the mesh.
    surfaces = frame.surfaces | {name: frame.vertex_rows[on] for name, on in grid.surfaces.items()}
    grid = Grid(frame.points, frame.vertex_rows[grid.cells], fields, grid.cell_fields, surfaces)
    leads = leads and replace(leads, fields=frame.in_file_order(leads.fields, 0.0))
    return replace(
        outcome,
        heart=replace(outcome.heart, grid=grid, leads=leads, scale=scale),
        unit=frame.unit,
        sites=in_unit(Sites, outcome.sites, scale),
        geodesics=in_unit(list[Lengths], outcome.geodesics, scale),
        parts=tuple(in_unit(type(part), part, scale) for part in outcome.parts),
    )


def in_unit_of(outcome: Outcome, layout: Layout) -> Outcome:
    """A stored result in the unit of a layout of its mesh: its own, or ``read_mesh``'s mm."""
    grid, scale = outcome.grid, outcome.heart.scale
    ratio = (
        np.ptp(layout.points, axis=0).max() / np.ptp(grid.points[grid.cells[:, 0]], axis=0).max()
    )
    if abs(np.log(ratio)) <= abs(np.log(ratio / scale)):
        return outcome
    rows = np.arange(len(grid.points))
    outcome = in_file_terms(outcome, Frame(grid.points * scale, rows, rows, "mm", 1 / scale))
    return replace(outcome, heart=replace(outcome.heart, scale=1.0))
