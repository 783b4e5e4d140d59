"""Simulated maps that no sites in a smooth tissue explain."""

import re

import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes


def warned_place(points, times, solver=None):
    solver = solver or shapes.solver_on(*shapes.grid(2, 30, 60.0), 0.36)
    noisy = times + np.random.default_rng(1).normal(size=len(times))
    texts = [
        w
        for w in geasi.fit(solver, geasi.ActivationMap(points, noisy)).warnings
        if "does not fit" in w
    ]
    return (
        np.array(re.search(r"\(([-\d.]+), ([-\d.]+)\)", texts[0]).groups(), float)
        if texts
        else None
    )


def cut_sheet(n):
    """A line of block along x = 30, from y = 15 to 45."""
    points, cells = shapes.grid(2, n, 60.0)
    centres = points[cells].mean(axis=1)
    cut = (centres[:, 0] > 30) & (centres[:, 0] < 31) & (np.abs(centres[:, 1] - 30) < 15)
    return shapes.solver_on(*shapes.compact(points, cells[~cut]), 0.36)


@pytest.fixture(scope="module")
def points():
    points = np.random.default_rng(0).uniform(0, 60, (400, 2))
    return points[np.abs(points[:, 0] - 30.5) > 0.6]


def test_a_line_of_block_is_found_unless_the_mesh_has_it(points):
    times = geasi.Wave(cut_sheet(120), geasi.Sites([12, 28])).at(points)
    place = warned_place(points, times)
    assert abs(place[0] - 30.5) < 6 and 15 < place[1] < 45
    assert warned_place(points, times, cut_sheet(60)) is None


def test_a_rotating_wave_is_found_where_late_meets_early(points):
    offset = points - 30
    place = warned_place(points, 180 * (np.arctan2(offset[:, 1], offset[:, 0]) / (2 * np.pi) % 1))
    assert place[0] > 25 and abs(place[1] - 30) < 8


def test_two_beats_in_one_map(points):
    origins = np.where(np.arange(len(points))[:, None] % 2, [10, 12], [48, 40])
    assert warned_place(points, np.linalg.norm(points - origins, axis=1) / 0.6) is not None


def test_wrong_annotations_alone_are_no_misfit(points):
    times = np.linalg.norm(points - [20, 35], axis=1) / 0.6
    times[:30] += np.resize([-40, 30, 55, -25], 30)
    assert warned_place(points, times) is None
