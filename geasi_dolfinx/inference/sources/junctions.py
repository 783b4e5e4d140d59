"""Conducted beats from the table of waves, with no solve."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.conducted import junction_onsets
from geasi_dolfinx.forward.sources.network import Network
from geasi_dolfinx.forward.waves import Share, earliest
from geasi_dolfinx.heart.waves import WaveTable
from geasi_dolfinx.priors.conduction import ConductionPrior


class JunctionWaves:
    """The wave from each junction of a network, on the coarse heart. Collective.

    Wherever ``beats`` is an argument, it has a row of the prior's numbers for each.
    """

    def __init__(self, table: WaveTable, network: Network, share: Share) -> None:
        table.fill(network.vertices.tolist(), share)
        self.coarse = table.heart
        self.network = network
        self._travel = np.array([table.rows[vertex] for vertex in network.vertices.tolist()])
        rows = np.empty(len(self.coarse.fine.layout.points), int)
        rows[self.coarse.vertices] = np.arange(self._travel.shape[1])
        self._across = np.ascontiguousarray(self._travel[:, rows[network.vertices]])

    @property
    def usual_time(self) -> float:
        """The median time in ms from one junction to another, through the muscle."""
        return float(np.median(self._across[np.isfinite(self._across)]))

    def onsets(self, prior: ConductionPrior, beats: Array) -> Array:
        """When each junction fires, in ms from the first; shaped (beats, junctions)."""
        speeds = prior.muscle_speeds(beats)

        def muscle(onsets: Array) -> Array:
            return earliest(self._across, onsets * speeds) / speeds

        onsets = junction_onsets(self.network, prior.states(beats), muscle)
        return onsets - onsets.min(axis=1, keepdims=True)

    def times(self, prior: ConductionPrior, beats: Array) -> Array:
        """The activation in ms from the first junction, shaped (beats, coarse vertices)."""
        speeds = prior.muscle_speeds(beats).astype(np.float32)
        onsets = (self.onsets(prior, beats) * speeds).astype(np.float32)
        # A junction that another's wave has passed adds nothing, and most are such.
        onsets[earliest(self._across, onsets) < onsets] = np.inf
        times = earliest(self._travel, onsets)
        return np.divide(times, speeds, out=times)
