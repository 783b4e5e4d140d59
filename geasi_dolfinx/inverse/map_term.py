"""The misfit to an activation map."""

import copy
import logging

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, format_box
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.inverse.activation_map import ActivationMap
from geasi_dolfinx.inverse.misfit import Term
from geasi_dolfinx.inverse.noise import Noise, estimate_noise
from geasi_dolfinx.sensitivity.wave import Probes, Wave

logger = logging.getLogger(__name__)

REACH = 0.04  # Of the mesh's diagonal: 7 mm on a human heart.
_NEIGHBOURS = 11
_MESH_ERROR = 0.18  # In edge travel times: no fit is asked to be better than the mesh is.


def locate_near(solver: EikonalSolver, points: Array, what: str) -> tuple[Located, Array]:
    """Project points onto the tissue, and say which were near enough."""
    medium, located = solver._medium, solver._project(points)
    near = located.distance <= max(REACH * medium.diameter, medium.spacing)
    if near.mean() < 0.5:
        raise InputError(
            f"{(~near).sum()} of {what} {len(near)} points are far from the tissue, so the units "
            f"or the frames probably differ. The points span {format_box(points)} and the mesh "
            f"{format_box(medium.mesh.points[:, : medium.gdim])}."
        )
    if not near.all():
        logger.warning(
            "%d of %s points are too far from the tissue (%.3g to %.3g) and were set aside.",
            *((~near).sum(), what, located.distance[~near].min(), located.distance.max()),
        )
    return located, near


class MapTerm(Term):
    """Weighted time differences at the usable points of a map.

    Attributes:
        located: All of the map's points, projected.
        near: Which of them are near enough to the tissue.
        rows: Those that have a residual.
        scale: The root of each residual's weight; its mean square is 1.
        neighbours: For each residual, itself and then the nearest others.
        spread: A robust standard deviation of the measured times.
    """

    separable = True

    def __init__(self, solver: EikonalSolver, data: ActivationMap, robust: bool) -> None:
        self.data, self._edge_time = data, solver._medium.edge_time
        self.located, self.near = locate_near(solver, data.points, "the map's")
        self.rows = np.flatnonzero(self.near & (data.weights > 0))
        if len(self.rows) <= solver._medium.gdim:
            raise InputError(
                f"The map has {len(self.rows)} usable points, but one site has "
                f"{solver._medium.gdim + 1} unknowns. Give more points."
            )
        self.probes = Probes(solver, self.located.take(self.rows))
        self.times, weights = data.times[self.rows], data.weights[self.rows]
        if not np.ptp(self.times):
            raise InputError(
                f"Every time in the map is {self.times[0]:g}, so it shows no wave. "
                "Check that these are the activation times."
            )
        points = self.probes.located.points
        self.neighbours = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]
        self.scale = np.sqrt(weights / weights.mean())
        low, high = np.percentile(self.times, [5, 95])
        self.spread = float((high - low) or np.ptp(self.times)) / 3.3
        self._span = 6 * self.spread if robust else None
        self._never = high + 30 * self.spread

    def with_times(self, times: Array) -> "MapTerm":
        """The same points with other times."""
        other = copy.copy(self)
        other.times = times
        return other

    def residual(self, wave: Wave) -> Array:
        predicted = wave._at(self.probes)
        return self.scale * (np.where(np.isinf(predicted), self._never, predicted) - self.times)

    def jacobian(self, wave: Wave) -> Array:
        return self.scale[:, None] * wave._jacobian_at(self.probes).toarray()

    def noise(self, wave: Wave, residual: Array) -> Noise:
        floor = min(_MESH_ERROR * self._edge_time / wave.velocity_factor, self.spread / 6)
        unknowns = wave.sites.positions.size + len(wave.sites)
        return estimate_noise(residual, floor, self._span, unknowns)

    def factor_column(self, wave: Wave, residual: Array, jacobian: Array) -> Array:
        by_onset = jacobian[:, wave._medium.gdim :: wave._medium.gdim + 1]
        predicted = residual / self.scale + self.times
        return by_onset @ wave.sites.times - by_onset.sum(axis=1) * predicted

    def vertex_pull(self, wave: Wave, residual: Array) -> Array:
        pull = self.probes.weights.T @ (self.scale * residual)
        return np.bincount(self.probes.vertices, pull, len(wave._times))

    def pull(self, wave: Wave, residual: Array) -> tuple[Array, sparse.csr_array]:
        return self.scale * residual, wave._jacobian_at(self.probes)
