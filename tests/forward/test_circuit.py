"""Circuits and front speeds, against closed forms."""

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import wrapped
from geasi_dolfinx.forward.eikonal.medium import IMPASSABLE
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.forward.sources.circuit import Circuit, Cover
from geasi_dolfinx.forward.velocity import front_speeds
from geasi_dolfinx.parameters.block import Block, HeartState
from geasi_dolfinx.priors.tissue import smooth_tissue
from tests import shapes


def circuit_round_hole(n, cycle=None):
    tissue = behind(shapes.solver_on(*shapes.annulus(n), 0.25)).tissue
    x, y, _ = tissue.layout.points.T
    # Only the winding may matter, so the phase is far from the wave's.
    phase = (np.arctan2(y, x) + 0.5 * np.sin(x / 6)) / (2 * np.pi) % 1
    return Circuit(tissue, Cover(tissue.medium, phase), cycle=cycle)


def test_a_circuit_round_a_hole_converges_to_the_involute():
    errors = []
    for n in 60, 180:
        circuit = circuit_round_hole(n)
        assert circuit.cycle == pytest.approx(2 * np.pi * 12 / 0.5, rel=2e-3)
        exact = shapes.involute(circuit.tissue.layout.points) / 0.5
        offsets = circuit.times - exact
        errors.append(np.ptp(wrapped(offsets - offsets[0], circuit.cycle)))
    assert errors[1] < min(0.5 * errors[0], 1.0)


def test_a_cut_across_the_way_ends_it():
    model = circuit_round_hole(60)
    x, y, _ = model.tissue.layout.points[model.tissue.medium.mesh.cells].mean(axis=1).T
    across = (np.abs(x) < 3) & (y > 0)
    for cells, survives in (across & (y < 20), True), (across, False):
        circuit = Circuit(model.tissue.with_block(np.flatnonzero(cells)), model.cover)
        assert circuit.survives is survives and np.isfinite(circuit.times).any() == survives
        assert not survives or circuit.cycle > model.cycle + 5


def test_it_pushes_as_it_pulls():
    circuit, rng = circuit_round_hole(60, cycle=200.0), np.random.default_rng(0)
    metric = rng.normal(size=circuit.tissue.medium.metric.cell.shape)
    load = rng.normal(size=len(circuit.times))
    assert load @ circuit.push(metric) == pytest.approx(np.sum(circuit.pull(load) * metric))


def test_its_derivatives_in_the_tissue_match_finite_differences():
    model = circuit_round_hole(60, cycle=200.0)
    block, prior = smooth_tissue(model.tissue)
    heart = HeartState(model.tissue)
    values, step = 0.5 * np.random.default_rng(0).normal(size=(2, 1, len(prior.sd)))
    probes = Probes(model.tissue, model.tissue.project(model.tissue.layout.points[::7] * 0.99))

    def solved(values):
        return Circuit(block.apply(values, heart).tissue, model.cover, cycle=200.0)

    up, down = (solved(values + side * 0.01 * step).at(probes) for side in (1, -1))
    expected = wrapped(up - down, 200.0) / 0.02
    found = block.rows(values, heart, solved(values), probes) @ step[0]
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)

    class Along(Block):
        def apply(self, amount, before):
            return block.apply(values + amount * step, before)

    pushed = Along().rows(np.zeros((1, 1)), heart, solved(values), probes)[:, 0]
    assert np.linalg.norm(pushed - expected) < 0.03 * np.linalg.norm(expected)


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_the_front_moves_at_the_inverse_of_its_gradient(kind):
    solver, place, D = shapes.uniform(kind, 14 if kind == "solid" else 50)
    site = place([0.1, 0.1, 0.1])
    solution = behind(geasi.Wave(solver, geasi.Sites(site), velocity_factor=2))
    mesh = solution.tissue.medium.mesh
    offsets = mesh.points[mesh.cells].mean(axis=1)[:, : len(site)] - site
    gradients = offsets @ np.linalg.inv(D) / shapes.cone(offsets, 0, D)[:, None]
    if kind == "surface":
        frame = np.linalg.qr(np.transpose([place([1, 0]), place([0, 1])]))[0]
        gradients = gradients @ frame
    ratios = front_speeds(solution) * np.linalg.norm(gradients, axis=1) / 2
    assert np.median(np.abs(ratios - 1)) < 0.04


def test_closing_cells_in_turn_is_as_timing_the_whole_medium_again():
    medium = behind(shapes.uniform("solid", 5)[0]).tissue.medium
    closed = medium.with_block(np.arange(300)).with_block(np.arange(200, 500))
    metric = medium.metric.cell.copy()
    metric[:500] *= IMPASSABLE
    again = closed.with_metric(metric)
    for mine, theirs in zip(
        (*closed.metric, closed.edges), (*again.metric, again.edges), strict=True
    ):
        np.testing.assert_array_equal(mine, theirs)
    assert np.isinf(closed.edges[:500]).all() and np.isfinite(medium.edges).all()
    assert again.edge_time == pytest.approx(medium.edge_time, rel=1e-5)
