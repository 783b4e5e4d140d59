"""A map that has grown is fitted in the tissue that was first given, so no point counts twice."""

import hashlib

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.forward.eikonal.medium import Medium, inverted
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.heart.grid import VTK_ORDER, tensor_matrices
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import BesideMap
from geasi_dolfinx.results.records import GivenTissue

_KEPT = 0.9  # Of the earlier points. A few may have been deleted, or annotated again.
_SAME = 0.05  # In mm and ms: a table may have been rounded.


def as_given(tissue: Tissue) -> GivenTissue:
    """What a map's result keeps of the tissue that its search began with."""
    tensors = tissue.conduction(with_blocked=True)[:, VTK_ORDER]
    return GivenTissue(_fingerprint(tissue.layout), tensors, tissue.medium.blocked)


def first_tissue(earlier: Outcome, fitted: Tissue, data: ActivationMap) -> Tissue | None:
    """The tissue that a result began with, if this is its map again, with any further points."""
    layout = fitted.layout
    given, mapped = earlier.given, earlier[BesideMap].map
    if given is None or mapped is None or given.fingerprint != _fingerprint(layout):
        return None
    before = np.column_stack([in_3d(mapped.points) * earlier.heart.scale, mapped.measured])
    now = KDTree(np.column_stack([in_3d(data.points), data.times]))
    if np.mean(now.query(before[np.isfinite(before).all(axis=1)])[0] < _SAME) < _KEPT:
        return None
    medium = Medium(layout, *inverted(tensor_matrices(given.given, layout.gdim), layout.gdim))
    return Tissue(layout, medium.with_block(given.scar), fitted.start)


def given_block(earlier: Outcome, layout: Layout) -> Array:
    """Whether each of a layout's cells was scar before a map's search, as far as that is kept."""
    given = earlier.given
    if given is None or given.fingerprint != _fingerprint(layout):
        return np.zeros(len(layout.cells), bool)
    is_scar = ~given.given.any(axis=1)
    is_scar[np.flatnonzero(~is_scar)[given.scar]] = True
    return is_scar


def _fingerprint(layout: Layout) -> str:
    return hashlib.sha256(layout.cells.data).hexdigest()
