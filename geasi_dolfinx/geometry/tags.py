"""Tagged parts of a mesh, as flat arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.geometry.compat import require_own_tags
from geasi_dolfinx.geometry.layout import Layout, SpaceLayout

type Tagged = dolfinx.mesh.MeshTags | tuple[dolfinx.mesh.MeshTags, int | tuple[int, ...]]


class Marked(NamedTuple):
    """Vertices by their numbers in a mesh's input, where there is no DOLFINx mesh to tag."""

    inputs: Array


def tagged_entities(layout: Layout, on: Tagged | Marked, what: str = "on") -> Array:
    """The vertices of each tagged entity. ``what`` names the argument in errors. Collective."""
    if isinstance(on, Marked):
        return np.flatnonzero(np.isin(layout.input_index, on.inputs))[:, None]
    assert isinstance(layout, SpaceLayout)
    tags, values = on if isinstance(on, tuple) and len(on) == 2 else (on, None)
    if not isinstance(tags, dolfinx.mesh.MeshTags):
        raise InputError(f"{what} must be MeshTags, or (MeshTags, value), of the solver's mesh.")
    require_own_tags(layout.V.mesh, tags, what)
    chosen = tags.indices if values is None else tags.indices[np.isin(tags.values, values)]
    entities = layout.gather_entities(tags.dim, chosen)
    if not len(entities):
        present = set().union(*layout.comm.allgather(np.unique(tags.values).tolist()))
        raise InputError(f"Nothing has the tag {values}. The tags are {sorted(present)}.")
    return entities


def tagged_surfaces(layout: SpaceLayout, surfaces: Mapping[str, Tagged]) -> dict[str, Array]:
    """The layout's vertices on each of a user's named surfaces. Collective."""
    if not (isinstance(surfaces, Mapping) and all(n and isinstance(n, str) for n in surfaces)):
        raise InputError('surfaces must give each a name, as in {"endo": (facet_tags, 7)}.')
    return {
        name: np.unique(tagged_entities(layout, surfaces[name], f"surfaces[{name!r}]"))
        for name in sorted(surfaces)
    }
