"""Tagged parts of a mesh, as flat arrays."""

import dolfinx
import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.layout import Layout

type Tagged = dolfinx.mesh.MeshTags | tuple[dolfinx.mesh.MeshTags, int | tuple[int, ...]]


def tagged_entities(layout: Layout, on: Tagged) -> Array:
    """The vertices of each tagged entity. Collective."""
    tags, values = on if isinstance(on, tuple) and len(on) == 2 else (on, None)
    if not isinstance(tags, dolfinx.mesh.MeshTags):
        raise InputError("on must be MeshTags, or (MeshTags, value), of the solver's mesh.")
    chosen = tags.indices if values is None else tags.indices[np.isin(tags.values, values)]
    entities = layout.gather_entities(tags.dim, chosen)
    if not len(entities):
        present = set().union(*layout.comm.allgather(np.unique(tags.values).tolist()))
        raise InputError(f"Nothing has the tag {values}. The tags are {sorted(present)}.")
    return entities
