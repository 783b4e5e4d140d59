"""Repolarisation from a record's T wave, once its QRS is explained."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.lumped import lumped_flux, vertex_loads
from geasi_dolfinx.forward.ecg.parameters import downstroke
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.misfits.ecg import ECGMisfit, correlations
from geasi_dolfinx.priors.repolarisation import gradients_of
from geasi_dolfinx.results.records import TWaveFit


class TWaveFitting(NamedTuple):
    """What is believed beside the gradients, and what the samples are worth."""

    information: float = 400.0  # The cost of explaining none of the wave.
    middle_sd: float = 60.0  # In ms, round the middle of the wave's energy.
    downstroke: tuple[float, float] = (70.0, 0.4)  # τ₂ in ms, and the deviation of its logarithm.
    gain_sd: float = 0.3  # Of the logarithm, round the QRS's gain.
    evening: float = 0.1  # Of the largest lead: what is added to each one's size, for its weight.
    level: float = 0.7  # The share of a lead's mean error that is put down to its baseline.
    bin: float = 4.0  # In ms.


T_WAVE = TWaveFitting()


def fit_t_wave(
    heart: HeartModel, misfit: ECGMisfit, gain: float, activation: Array
) -> tuple[Array, TWaveFit] | None:
    """The repolarisation time in ms at each vertex, and its leads; nothing, with no T wave.

    Args:
        misfit: The record, in the leads that explain its QRS with this ``gain``.
        activation: The time in ms at each vertex.
    """
    record, model = misfit.qrs.record, misfit.model
    if record.t_wave is None:
        return None
    from scipy.optimize import least_squares  # Slow to import, and seldom needed.

    times = record.t_wave.times
    measured = record.t_wave.values[:, [record.names.index(name) for name in misfit.qrs.names]]
    sizes = measured.std(axis=0)
    weights = np.linalg.norm(model.modes, axis=0) / (sizes + T_WAVE.evening * sizes.max())
    weights *= np.sqrt(T_WAVE.information) / np.linalg.norm(measured * weights)
    energy = np.sum((measured * weights) ** 2, axis=1)
    terms, mean, sd = gradients_of(heart, activation)
    mean = np.array(
        [energy @ times / energy.sum(), np.log(T_WAVE.downstroke[0]), np.log(gain), *mean]
    )
    sd = np.array([T_WAVE.middle_sd, T_WAVE.downstroke[1], T_WAVE.gain_sd, *sd])
    loads, is_reached = vertex_loads(model), np.isfinite(activation)

    def solved(unknowns: Array) -> tuple[Array, Array]:
        middle, width, log_gain, *slopes = mean + sd * unknowns
        recovery = np.where(is_reached, middle + terms @ slopes, np.inf)
        (flux,) = lumped_flux(recovery[None] - recovery.min(), loads, T_WAVE.bin)
        edges = recovery.min() + T_WAVE.bin * np.arange(len(flux) + 1)
        constants = replace(model.parameters, repolarisation_time=np.exp(width))
        response = np.diff(downstroke(constants, times[:, None] - edges), axis=1) / T_WAVE.bin
        return recovery, np.exp(log_gain) * response @ flux @ model.modes

    def residual(unknowns: Array) -> Array:
        errors = (solved(unknowns)[1] - measured) * weights
        return np.append(errors - T_WAVE.level * errors.mean(axis=0), unknowns)

    # Bounds of a few deviations keep a record that is no T wave from leading anywhere absurd.
    found = least_squares(residual, np.zeros(len(mean)), bounds=(-6, 6), ftol=1e-3, max_nfev=20)
    recovery, fitted = solved(found.x)
    by_name = (dict(zip(model.names, leads.T, strict=True)) for leads in (fitted, measured))
    match = dict(zip(model.names, correlations(fitted, measured).tolist(), strict=True))
    return recovery, TWaveFit(times, next(by_name), next(by_name), match)
