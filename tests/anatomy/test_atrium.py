from itertools import pairwise

import numpy as np
import pytest

from geasi_dolfinx.anatomy.atrium import Atrium
from geasi_dolfinx.geometry.graph import Graph
from tests import shapes

VALVE = (0, 0, -1), 16
VEINS = [((x, y, 0.7), 5) for x in (-1, 1) for y in (-0.45, 0.45)]


def chamber(*openings):
    points, cells = shapes.sphere(4000, 30.0)
    for way, radius in openings:
        is_cut = np.linalg.norm(points - 30 * np.divide(way, np.linalg.norm(way)), axis=1) < radius
        cells = cells[~is_cut[cells].any(axis=1)]
    points, cells = shapes.compact(points, cells)
    return points, np.sort(cells, axis=1)


def loop_round(points, cells, axis, radius):
    """Along the edges, round an axis."""
    first = np.cross(axis, (0.1, 1, 0))
    axis, first = (np.divide(v, np.linalg.norm(v)) for v in (axis, first))
    turns = np.linspace(0, 2 * np.pi, 25)[:, None]
    ring = radius * (np.cos(turns) * first + np.sin(turns) * np.cross(axis, first))
    ring += np.sqrt(30**2 - radius**2) * axis
    stops = np.linalg.norm(points - ring[:, None], axis=2).argmin(axis=1)
    graph = Graph.of(points, cells)
    return np.concatenate([graph.path(*pair)[1] for pair in pairwise(stops)])


def test_plain_openings_name_the_parts_and_the_loops():
    points, cells = chamber(VALVE, *VEINS)
    atrium = Atrium.of(points, cells, {})
    places = atrium.landmarks()
    assert [*places] == ["mitral valve", "vein 1", "vein 2", "vein 3", "vein 4", "roof"]
    assert places["mitral valve"][2] < -20 and places["vein 1"][0] * places["vein 2"][0] > 0
    assert abs(places["roof"][0]) < 5 and places["roof"][2] > 25
    for axis, radius, way in (
        ((0, 0, -1), 17, "round the mitral valve"),
        ((0, 0, -1), 29, "round the mitral valve"),
        ((1, 0, 0.7), 22, "over the roof"),
        ((0, 1, -0.2), 8, None),
    ):
        assert atrium.way_of(loop_round(points, cells, axis, radius)) == way


@pytest.mark.parametrize(
    "openings",
    [
        [VALVE],
        [VALVE, *VEINS[:3]],
        [(VALVE[0], 6), *VEINS],
        [VALVE, *(((x, y, 0.7), 5) for x in (-1, 1) for y in (-1, 1))],
    ],
)
def test_anatomy_that_is_not_plain_gets_no_names(openings):
    assert Atrium.of(*chamber(*openings), {}) is None


def test_marks_win_over_the_openings():
    points, cells = chamber(VALVE, *VEINS)
    marks = {"TV": np.flatnonzero(points[:, 2] < -23), "IVC": np.flatnonzero(points[:, 0] > 28)}
    atrium = Atrium.of(points, cells, marks)
    assert [*atrium.landmarks()] == ["tricuspid valve", "inferior vena cava"]
    assert atrium.way_of(loop_round(points, cells, (0, 0, -1), 24)) == "round the tricuspid valve"
