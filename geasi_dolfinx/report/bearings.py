"""From where a heart is looked at: towards its finding, or as is usual for ventricles."""

from typing import Any

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import AblationPlan, PacedBeats, PacingPlan, Places, Reentry

_FLAT = 0.1  # A ratio of variances.
_BASAL = [1, 2, 3, 4, 5, 6]
_SEPTAL = [2, 3, 8, 9]
_LATERAL = [5, 6, 11, 12]
# A mesh seldom says how it lay in the chest, so the views are for a usual heart. In the patient's
# left, posterior and superior: from its base to its apex, and from its lateral wall to its septum.
_USUAL_AXES = np.array([[0.66, -0.6, -0.45], [-0.68, -0.73, -0.02]])
_HEAD = (0.0, 0.0, 1.0)
_VIEWS = {  # Where the viewer stands, and what is up.
    "RAO": ((-0.5, -0.87, 0.0), _HEAD),
    "AP": ((0.0, -1.0, 0.0), _HEAD),
    "LAO": ((0.71, -0.71, 0.0), _HEAD),
    "PA": ((0.0, 1.0, 0.0), _HEAD),
    "Inferior": ((0.0, 0.0, -1.0), (0.0, -1.0, 0.0)),
    "Superior": (_HEAD, (0.0, 1.0, 0.0)),
}
_LABELLED = {"LV": (12, 11), "RV": (22, 21), "apex": (17,)}  # By the first segment that there is.


def finding(outcome: Outcome) -> Array:
    """What the first view should show: a plan, loops, paced sites, or the earliest site."""
    if lines := outcome[AblationPlan].ablation_lines:
        return in_3d(lines[0].centres)
    if PacingPlan in outcome:
        return outcome.sites.positions[:1]
    if outcome[Reentry].circuit:
        return in_3d(np.vstack([loop.points for loop in outcome[Reentry].circuit]))
    if outcome[PacedBeats].paced or not len(outcome.sites):
        return in_3d(
            outcome.sites.positions if outcome[PacedBeats].paced else outcome.grid.points[:1]
        )
    return in_3d(outcome.sites.positions)[[outcome.sites.times.argmin()]]


def facing(outcome: Outcome, skin: Array, front: Array | None) -> Array:
    """From the heart's middle towards the finding; ``front``, if the sites are none."""
    if not outcome.finding.sites_are_findings and front is not None:
        return front
    offsets = skin - skin.mean(axis=0)
    sizes, axes = np.linalg.eigh(offsets.T @ offsets)
    toward = unit_vectors(finding(outcome) - skin.mean(axis=0)).mean(axis=0)
    if sizes[0] < _FLAT * sizes[1] or not toward.any():  # A sheet is seen from its side.
        toward = axes[:, 0] * (1 if axes[:, 0] @ (toward + 1e-9) >= 0 else -1)
    return toward / np.linalg.norm(toward)


def _frame(along: Array, across: Array) -> Array:
    third = np.cross(along, across)
    return unit_vectors(np.array([along, np.cross(third, along), third]))


def viewpoints(outcome: Outcome) -> dict[str, dict[str, Any]]:
    """For ventricles, the usual views by name, in the mesh's coordinates."""
    middles = outcome[Places].segment_middles
    if not set(_BASAL + _SEPTAL + _LATERAL) <= set(middles):
        return {}
    base, septum, side = (
        np.mean([middles[k] for k in part], axis=0) for part in (_BASAL, _SEPTAL, _LATERAL)
    )
    below = np.mean([place for k, place in middles.items() if _BASAL[-1] < k <= 17], axis=0)
    to_mesh = _frame(*_USUAL_AXES).T @ _frame(below - base, septum - side)
    return {
        name: {"toward": eye @ to_mesh, "up": up @ to_mesh} for name, (eye, up) in _VIEWS.items()
    }


def labels(outcome: Outcome) -> dict[str, Array]:
    """Where the names of the chambers go, or those of an atrium's parts."""
    if landmarks := outcome[Places].landmarks:
        return landmarks
    middles = outcome[Places].segment_middles
    found = {name: [k for k in segments if k in middles] for name, segments in _LABELLED.items()}
    return {name: middles[segments[0]] for name, segments in found.items() if segments}
