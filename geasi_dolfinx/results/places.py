"""A result's sites in the words of the anatomy."""

from weakref import WeakKeyDictionary

import numpy as np

from geasi_dolfinx.anatomy.boundary import Boundary
from geasi_dolfinx.anatomy.chambers import find_chambers, standard_marks
from geasi_dolfinx.anatomy.segments import Atlas, atlas_of, place_of, stored_atlas
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.frame import named_surfaces, stored_segments
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.topology import connect
from geasi_dolfinx.results.outcome import Outcome, sites_are_findings

_NEGLIGIBLE = 1e-3  # Of the probability: what the vertices that are passed over hold together.
_SAMPLE = 2000  # Vertices.
_ATLASES: WeakKeyDictionary[Layout, Atlas | None] = WeakKeyDictionary()


def name_places(outcome: Outcome, tissue: Tissue) -> None:
    """Fill in the segments and the place, if the mesh is of two ventricles."""
    if (atlas := _known_atlas(tissue)) is None:
        return
    outcome.segment_middles = _middles(atlas, tissue.layout.points)
    if not len(outcome.sites):
        return
    outcome.segments = tuple(atlas(outcome.sites.positions).tolist())
    probability = outcome.grid.fields.get("origin_probability")
    if sites_are_findings(outcome):
        outcome.place = place_of(outcome.segments[outcome.sites.times.argmin()])
    elif probability is not None and outcome.alternative:
        outcome.place = place_of(int(atlas(outcome.alternative.positions)[0]))
    if probability is not None:
        likely = probability > _NEGLIGIBLE / len(probability)
        shares = np.bincount(atlas(outcome.grid.points[likely]), probability[likely])
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        outcome.segment_probability = {int(k): float(shares[k] / shares.sum()) for k in order}


def _middles(atlas: Atlas, points: Array) -> dict[int, Array]:
    """For each segment, a vertex near its centre."""
    points = points[:: 1 + len(points) // _SAMPLE]
    segments = atlas(points)
    parts = {k: points[segments == k] for k in np.unique(segments).tolist()}
    return {k: x[np.linalg.norm(x - x.mean(axis=0), axis=1).argmin()] for k, x in parts.items()}


def segments_of_cells(tissue: Tissue) -> dict[str, Array]:
    """As cell data, if the mesh is of two ventricles."""
    atlas = _known_atlas(tissue)
    centres = tissue.layout.points[tissue.layout.cells].mean(axis=1)
    return {} if atlas is None else {"segment": atlas(centres).astype(np.int32)}


def _known_atlas(tissue: Tissue) -> Atlas | None:
    if tissue.layout not in _ATLASES:
        _ATLASES[tissue.layout] = _atlas(tissue)
    return _ATLASES[tissue.layout]


def _atlas(tissue: Tissue) -> Atlas | None:
    layout = tissue.layout
    if layout.cells.shape[1] != 4:
        return None
    if stored := stored_segments(layout):
        return stored_atlas(*stored)
    whole = tissue.medium.conducts.all()  # A scar's rim is no surface of the heart.
    boundary = Boundary(tissue.medium.mesh if whole else connect(layout.points, layout.cells))
    chambers = find_chambers(boundary, standard_marks(named_surfaces(layout)))
    return atlas_of(chambers) if chambers else None
