"""Every block and every misfit, against finite differences and against its own transpose."""

import copy
from functools import cache

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.api.misfit import inner_data
from geasi_dolfinx.forward.ecg.conductors import Conductor
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.measurements.qrs import QRS
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parameters.block import dense
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.priors.prior import FREE_SPEED, Normal
from geasi_dolfinx.priors.tissue import smooth_tissue
from tests import shapes
from tests.inference.region_speed import RegionSpeed

TISSUES = ["plane", "surface", "solid", "plane with no fibres", "surface with no fibres", "layer"]
BLOCKS = ["sites", "speed", "tissue", "region"]
NUDGE = {"sites": 1e-3, "speed": 1e-3, "tissue": 3e-3, "region": 3e-3}


@cache
def trial_in(kind):
    """All blocks at once, away from their defaults."""
    shape = "solid" if kind == "layer" else kind.split()[0]
    solver, place, _ = shapes.uniform(shape, 20 if shape == "solid" else 24)
    tissue, rng = behind(solver).tissue, np.random.default_rng(0)
    centres, metric = (
        tissue.layout.points[tissue.medium.mesh.cells].mean(axis=1),
        tissue.medium.metric.cell,
    )
    if "no fibres" in kind:
        tissue = tissue.with_metric(np.tile(np.float32([4, 4, 4, 0, 0, 0]), (len(metric), 1)))
    if kind == "layer":
        tissue = tissue.with_metric(np.where(centres[:, 2:] > 18, metric / 6, metric))
    points = place(rng.random((80, 3)))
    misfit = MapMisfit(
        tissue, geasi.ActivationMap(points, rng.random(80), weights=1 + rng.random(80)), False
    )
    block, prior = smooth_tissue(tissue)
    posterior = (
        Posterior.of_sites(tissue, Domain(tissue, None, None), [misfit])
        .with_block(*FREE_SPEED)
        .with_block(block, prior)
        .with_block(RegionSpeed(centres[:, 0] > np.median(centres[:, 0])), Normal(np.ones(1)))
    )
    values = {
        "speed": np.array([[0.3]]),
        "tissue": prior.draw(rng, (1, block.size)),
        "region": np.array([[0.1]]),
    }
    sites = geasi.Sites(place([[0.23, 0.31, 0.42], [0.74, 0.68, 0.57]]), [1, 3])
    return Trial.at(posterior, sites, values=values), place


def direction(kind, name):
    (trial, place), rng = trial_in(kind), np.random.default_rng(1)
    if name == "sites":  # Within a surface.
        return np.column_stack([place(rng.normal(size=(2, 3))) / 20, rng.normal(size=2)])
    return rng.normal(size=trial.values[name].shape)


def either_side(trial, name, v):
    return [trial.changed({name: trial.values[name] + sign * NUDGE[name] * v}) for sign in (1, -1)]


def pull(solution, load):
    """``Jᵀ w`` for a weight at each vertex: its parts in the sites and in each cell's D⁻¹."""
    return solution.site_rows(None).T @ load, solution.pull(load)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("kind", TISSUES)
def test_a_blocks_derivative_matches_finite_differences(kind, name):
    trial, v = trial_in(kind)[0], direction(kind, name)
    up, down = either_side(trial, name, v)
    expected = (up.solution.times - down.solution.times) / (2 * NUDGE[name])
    found = dense(trial.beat.tangent(name).rows(None)) @ v.ravel()
    assert relative_error(found, expected) < 0.02


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("kind", TISSUES)
def test_a_blocks_rows_are_the_transpose_of_the_pull(kind, name):
    """Down the upwind weights by the block's own kernels; up them by ``pull``."""
    trial, v = trial_in(kind)[0], direction(kind, name)
    solution = trial.solution
    w = np.random.default_rng(2).random(len(solution.times))
    if name == "tissue":  # Its kernel reads the rays that start a wave at their middle.
        solution = copy.copy(solution)
        vars(solution)["_first_legs"] = None
    by_sites, by_metric = pull(solution, w)
    up, down = (t.solution for t in either_side(trial, name, v))
    metrics = [
        s.tissue.medium.metric.cell.astype(float) * (solution.speed / s.speed) ** 2
        for s in (up, down)
    ]
    pulled = (
        by_sites @ v.ravel()
        if name == "sites"
        else np.sum(by_metric * (metrics[0] - metrics[1])) / (2 * NUDGE[name])
    )
    assert w @ dense(trial.beat.tangent(name).rows(None)) @ v.ravel() == pytest.approx(
        pulled, rel=2e-3
    )


@pytest.mark.parametrize("kind", TISSUES)
def test_a_solution_pushes_as_it_pulls(kind):
    solution, rng = trial_in(kind)[0].solution, np.random.default_rng(3)
    sites = rng.normal(size=solution.site_rows(None).shape[1])
    metric, w = (
        rng.normal(size=solution.tissue.medium.metric.cell.shape),
        rng.normal(size=len(solution.times)),
    )
    by_sites, by_metric = pull(solution, w)
    assert w @ (solution.site_rows(None) @ sites + solution.push(metric)) == pytest.approx(
        by_sites @ sites + np.sum(by_metric * metric), rel=1e-9
    )


class Squares:
    def __init__(self, points):
        self.points = points

    def residual(self, wave):
        return wave.at(self.points) ** 2

    def jacobian(self, wave):
        return 2 * wave.at(self.points)[:, None] * wave.jacobian(self.points).toarray()


@cache
def trial_for(measurement):
    trial = trial_in("solid")[0]
    misfit = trial.posterior.misfits[0]
    if measurement == "ecg":
        leads, times = (
            geasi.Leads.standard({k: np.divide(v, 3) for k, v in shapes.ELECTRODES.items()}),
            np.arange(40.0),
        )
        signals = {name: np.sin(times / (3 + i)) for i, name in enumerate(leads.names)}
        qrs = QRS(geasi.ECG(times, signals, leads))
        model = LeadModel(trial.posterior.tissue, leads, geasi.ECGParameters(), qrs.names, True)
        misfit = ECGMisfit(qrs, Conductor(model, "unbounded"))
    if measurement == "user":
        misfit = inner_data(Squares(misfit.data.points))
    return trial.under(trial.posterior.with_misfits(misfit))


@pytest.mark.parametrize("name", ["sites", "speed", "region"])
@pytest.mark.parametrize("measurement", ["map", "ecg", "user"])
def test_a_misfits_derivative_matches_finite_differences(measurement, name):
    trial, v = trial_for(measurement), direction("solid", name)
    up, down = either_side(trial, name, v)
    expected = (up.beat.residual - down.beat.residual) / (2 * NUDGE[name])
    assert relative_error(trial.beat.columns(name) @ v.ravel(), expected) < (
        0.08 if name == "region" else 0.02
    )


@pytest.mark.parametrize("measurement", ["map", "ecg", "user"])
def test_a_misfit_pushes_as_it_pulls(measurement):
    trial, rng = trial_for(measurement), np.random.default_rng(4)
    misfit, solution, w = (
        trial.posterior.misfits[0],
        trial.solution,
        rng.normal(size=len(trial.beat.residual)),
    )
    if measurement == "user":  # It has no pull of its own, so its rows go up the upwind weights.
        v, probes = (
            direction("solid", "sites").ravel(),
            trial_in("solid")[0].posterior.misfits[0].probes,
        )
        load = np.bincount(
            probes.vertices, probes.weights.T @ (2 * solution.at(probes) * w), len(solution.times)
        )
        assert w @ trial.beat.columns() @ v == pytest.approx(pull(solution, load)[0] @ v, rel=1e-5)
    else:
        v = rng.normal(size=(len(solution.at(misfit.probes)), 1))
        assert w @ misfit.push(solution, v) == pytest.approx(misfit.pull(solution, w) @ v, rel=1e-4)
