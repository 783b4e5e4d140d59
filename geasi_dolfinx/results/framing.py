"""A result in the terms of the file that its mesh came from."""

import re
from dataclasses import replace

import numpy as np

from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.results.outcome import Grid, Iteration, Outcome
from geasi_dolfinx.sites import Sites

# What a vertex that no cell uses gets. Times get infinity: no wave arrives there.
_NO_VERTEX = {
    "site": -1,
    "activation_spread": np.nan,
    "activation_corrected_sd": np.nan,
    "origin_probability": 0.0,
}
_PLAIN = re.compile(r"[\w. -]+", re.ASCII)
_OWN = ("site", "activation_time", "origin_probability")


def in_file_terms(outcome: Outcome, frame: Frame | None) -> Outcome:
    """From mm and the mesh's vertices to the file's unit and rows."""
    if frame is None:
        return outcome
    grid = outcome.grid
    fit = outcome.map
    known = outcome.uncertainty
    scale = frame.scale

    def sites(given: Sites) -> Sites:
        return Sites(given.positions / scale, given.times) if len(given) else given

    def steps(given: tuple[Iteration, ...]) -> tuple[Iteration, ...]:
        return tuple(replace(step, sites=sites(step.sites)) for step in given)

    fields = {
        name: frame.in_file_order(values, _NO_VERTEX.get(name, np.inf))
        for name, values in grid.fields.items()
    }
    if "origin_radius" in fields:
        fields["origin_radius"] /= scale
    # So that the result can stand in for the mesh. A name goes into XML as it is.
    surfaces = {n: on for n, on in frame.surfaces.items() if _PLAIN.fullmatch(n) and n not in _OWN}
    leads = outcome.leads
    advice = outcome.next_pacing_site
    return replace(
        outcome,
        grid=Grid(frame.points, frame.vertex_rows[grid.cells], fields, grid.cell_fields, surfaces),
        leads=leads and replace(leads, fields=frame.in_file_order(leads.fields, 0.0)),
        next_pacing_site=None if advice is None else advice / scale,
        paced=tuple(
            replace(b, position=b.position / scale, found=b.found / scale, error=b.error / scale)
            for b in outcome.paced
        ),
        segment_middles={k: place / scale for k, place in outcome.segment_middles.items()},
        unit=frame.unit,
        sites=sites(outcome.sites),
        alternative=outcome.alternative and sites(outcome.alternative),
        history=steps(outcome.history),
        ensemble=steps(outcome.ensemble),
        circuit=tuple(
            replace(loop, points=loop.points / scale, least_width=loop.least_width / scale)
            for loop in outcome.circuit
        ),
        geodesics=[path / scale for path in outcome.geodesics],
        map=fit and replace(fit, points=fit.points / scale, distance=fit.distance / scale),
        uncertainty=known
        and replace(known, region=known.region / scale**2, radius=known.radius / scale),
    )
