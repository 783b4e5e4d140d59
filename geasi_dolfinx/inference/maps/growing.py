"""A map that has grown: the search goes on from where it ended, with all the points."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.forward.eikonal.medium import Medium, inverted
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.heart.grid import VTK_ORDER, tensor_matrices
from geasi_dolfinx.inference.maps.lines.adopt import with_lines
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.sources.circuit import CircuitSource
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.parameters.lines import LineBlock, Trace
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.priors.lines import lines_of
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts.measured import BesideMap
from geasi_dolfinx.results.records import SearchState

type State = Mapping[str, Array]  # One mechanism's best trial.

PHASE = "phase"
_KEPT = 0.9  # Of the earlier points. A few may have been deleted, or annotated again.
_SAME = 0.05  # In mm and ms: a table may have been rounded.
# A search only climbs. So that a sparse map's mistake does not last, it begins afresh whenever the
# map has grown by this factor since it last did.
_AFRESH = 1.5


def state_of(trial: Trial) -> dict[str, Array]:
    """A trial as plain arrays. Its tissue is sampled, as the modes change with the lines."""
    posterior = trial.posterior
    state = dict(trial.values)
    if tissue := posterior.block(TissueBlock):
        state[tissue.name] = np.array(tissue.sampled(state[tissue.name]), np.float32)
    if lines := posterior.block(LineBlock):
        for index, (trace, closed) in enumerate(zip(lines.traces, lines.closed, strict=True)):
            state |= {f"{name} {index}": part for name, part in trace._asdict().items()}
            state[f"closed {index}"] = closed
    if isinstance(source := posterior.beats[0].source, CircuitSource):
        state[PHASE] = source.cover.phase
    return state


def lines_from(state: State, tissue: Tissue) -> LineBlock:
    """A state's lines of block; it may have none."""
    indices = range(sum(name.startswith("closed ") for name in state))
    traces = [Trace(*(state[f"{name} {index}"] for name in Trace._fields)) for index in indices]
    return lines_of(tissue, traces, [state[f"closed {index}"] for index in indices])


def trial_from(state: State, posterior: Posterior) -> Trial:
    """A state under a posterior that has its blocks."""
    values = dict(state)
    if tissue := posterior.block(TissueBlock):
        values[tissue.name] = tissue.nearest_to(list(state[tissue.name]))
    trial = Trial(posterior, values)
    return with_lines(trial, lines) if (lines := posterior.block(LineBlock)) else trial


def search_state(given: Tissue, points: int, *states: State) -> SearchState:
    """What a result keeps of a search, from the states of a focus, of a circuit, or of both."""
    by_kind = {"circuit" if PHASE in state else "focus": dict(state) for state in states}
    tensors = given.conduction(with_blocked=True)[:, VTK_ORDER]
    return SearchState(_fingerprint(given.layout), tensors, given.medium.blocked, points, **by_kind)


def earlier_search(outcome: Outcome, layout: Layout, data: ActivationMap) -> SearchState | None:
    """Where a result's search ended, if this is its map again, with any further points."""
    search = outcome.search
    mapped = outcome[BesideMap].map
    if search is None or mapped is None or search.fingerprint != _fingerprint(layout):
        return None
    before = np.column_stack([in_3d(mapped.points) * outcome.heart.scale, mapped.measured])
    now = KDTree(np.column_stack([in_3d(data.points), data.times]))
    if np.mean(now.query(before[np.isfinite(before).all(axis=1)])[0] < _SAME) < _KEPT:
        return None
    if len(data) > _AFRESH * search.points:
        return replace(search, points=len(data), focus={}, circuit={})
    return search


def first_tissue(search: SearchState, fitted: Tissue) -> Tissue:
    """The tissue that a search began with, on the layout of the one that it ended in."""
    layout = fitted.layout
    medium = Medium(layout, *inverted(tensor_matrices(search.given, layout.gdim), layout.gdim))
    return Tissue(layout, medium.with_block(search.scar), fitted.start)


def _fingerprint(layout: Layout) -> str:
    return hashlib.sha256(layout.cells.data).hexdigest()
