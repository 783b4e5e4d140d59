"""An ECG's misfit on blended waves, and the descent to its nearest minimum."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.blended import BlendedWaves
from geasi_dolfinx.forward.ecg.lumped import vertex_loads
from geasi_dolfinx.misfits.ecg import ECGMisfit


class Descending(NamedTuple):
    """How the leads are weighed, and how far a descent goes."""

    blur: float = 2.0  # In widths of smoothing: over this, the leads' size is taken.
    faint: float = 0.15  # Of their largest size: what is added to that, for a sample's weight.
    steps: int = 12
    gain: float = 0.02  # Of the squared misfit: a step that gains less is the last.
    damping: tuple[float, float, float] = (0.03, 0.3, 8.0)  # First; its factor on gain, on loss.
    reach: float = 4.0  # Of one step, in distances between places.
    hopeless: float = 2.0  # A descent ends if it is this, over its steps, above the bar.


DESCENDING = Descending()
_SHARED = block_diag(np.full((3, 3), 1 / 3), 1.0)  # A site's coordinates are damped alike.


class Minimum(NamedTuple):
    """A residual's size relative to the record's, and its sites as rows of x, y, z and t."""

    misfit: float
    sites: Array


class BlendedMisfit:
    """One record's misfit, for onsets within some bounds.

    The faint start and end of the complex count as much as its middle. Each depends on few sites,
    so a beat that has some of its sites right then ranks above one that has none.
    """

    def __init__(self, waves: BlendedWaves, misfit: ECGMisfit, onsets: tuple[float, float]) -> None:
        self.waves, self._onsets = waves, onsets
        times, model = misfit.times, misfit.model
        target = misfit.mixing @ misfit.measured * misfit.lead_weights
        rows = np.arange(len(target))
        bell = np.exp(-0.5 * ((rows[:, None] - rows) / DESCENDING.blur) ** 2)
        size = np.sqrt(bell @ np.sum(target**2, axis=1))
        weights = 1 / (size + DESCENDING.faint * size.max())[:, None]
        width = misfit.width / 2
        self._bins = onsets[0], width, int((times[-1] - onsets[0]) / width) + 3
        edges = onsets[0] + width * np.arange(self._bins[2] + 1)
        potentials = model.parameters.waveform(times - edges[:, None])
        self._response = potentials @ (weights * misfit.mixing).T
        self._slope = (np.diff(self._response, axis=0) / width).astype(np.float32)
        patterns, into = np.linalg.qr((model.modes * misfit.lead_weights).T)
        self._loads = (into @ vertex_loads(model).T).astype(np.float32)
        self._target = (weights * target @ patterns).T.ravel() / np.linalg.norm(weights * target)

    def linearised(self, sites: Array) -> tuple[Array, Array, Array]:
        """The sites on the surface; the residual; and its derivative, a row for each unknown."""
        sites, steps, slopes = self.waves.binned(sites, self._loads, self._bins)
        shape = (steps @ self._response).ravel()
        size = np.linalg.norm(shape) or 1.0
        shape /= size
        rows = (slopes.reshape(-1, len(self._slope)) @ self._slope).reshape(sites.size, -1) / size
        return sites, shape - self._target, rows - (rows @ shape)[:, None] * shape

    def descend(self, sites: Array, bar: float = np.inf) -> Minimum:
        """By Levenberg and Marquardt's method, while it may yet get below a misfit of ``bar``."""
        sites, residual, rows = self.linearised(sites)
        damping, eased, raised = DESCENDING.damping
        for done in range(1, DESCENDING.steps + 1):
            tried, left, new_rows = self.linearised(self._stepped(sites, residual, rows, damping))
            gain = 1 - left @ left / (residual @ residual)
            damping *= eased if gain > 0 else raised
            if gain > 0:
                sites, residual, rows = tried, left, new_rows
            is_hopeless = np.linalg.norm(residual) > bar * (1 + DESCENDING.hopeless / done)
            if is_hopeless or 0 < gain < DESCENDING.gain:
                break
        return Minimum(float(np.linalg.norm(residual)), sites)

    def _stepped(self, sites: Array, residual: Array, rows: Array, damping: float) -> Array:
        curvature = rows @ rows.T
        own = curvature.diagonal().reshape(-1, 4) @ _SHARED
        own += own.sum(axis=0) * (0.1 / len(own)) + 1e-12  # A hidden site has none.
        curvature.flat[:: len(curvature) + 1] += damping * own.ravel()
        step = dposv(curvature, -rows @ residual)[1].reshape(-1, 4)
        lengths = np.linalg.norm(step[:, :3], axis=1, keepdims=True)
        tried = sites + step / np.maximum(lengths / (DESCENDING.reach * self.waves.spacing), 1)
        tried[:, 3] = tried[:, 3].clip(*self._onsets)
        return tried
