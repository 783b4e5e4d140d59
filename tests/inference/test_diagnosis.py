"""Simulated maps that no sites in a smooth tissue explain."""

import re

import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes


def warned_place(points, times, solver=None, **options):
    solver = solver or shapes.solver_on(*shapes.grid(2, 30, 60.0), 0.36)
    noisy = times + np.random.default_rng(1).normal(size=len(times))
    texts = [
        w
        for w in geasi.fit(solver, geasi.ActivationMap(points, noisy), **options).warnings
        if "does not fit" in w
    ]
    return (
        np.array(re.search(r"\(([-\d.]+), ([-\d.]+)\)", texts[0]).groups(), float)
        if texts
        else None
    )


@pytest.fixture(scope="module")
def points():
    points = np.random.default_rng(0).uniform(0, 60, (400, 2))
    return points[np.abs(points[:, 0] - 30.5) > 0.6]


def test_a_line_of_block_is_warned_of_unless_the_mesh_has_it(points):
    times = shapes.round_a_line(points, np.array([20, 28])) / 0.6
    place = warned_place(points, times, block="none")
    assert abs(place[0] - 30) < 6 and 15 < place[1] < 45
    vertices, cells = shapes.grid(2, 60, 60.0)
    x, y = vertices[cells].mean(axis=1).T
    cut = (x > 30) & (x < 31) & (np.abs(y - 30) < 15)
    solver = shapes.solver_on(*shapes.compact(vertices, cells[~cut]), 0.36)
    assert warned_place(points, times, solver, block="none") is None


@pytest.mark.long
def test_two_beats_in_one_map(points):
    origins = np.where(np.arange(len(points))[:, None] % 2, [10, 12], [48, 40])
    assert warned_place(points, np.linalg.norm(points - origins, axis=1) / 0.6) is not None


def test_wrong_annotations_alone_are_no_misfit(points):
    times = np.linalg.norm(points - [20, 35], axis=1) / 0.6
    times[:30] += np.resize([-40, 30, 55, -25], 30)
    assert warned_place(points, times) is None
