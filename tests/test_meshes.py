"""The scripts of ``meshes/``, against closed forms and Euler's formula."""

import numpy as np
import pytest

from geasi_dolfinx.geometry.topology import measures
from tests import shapes


def sizes(data):
    """The measure of each named group of cells."""
    mesh, tags = data.mesh, data.cell_tags
    each = measures(mesh.geometry.x, mesh.geometry.dofmaps[0])
    groups = {k: g.tag for k, g in data.physical_groups.items() if g.dim == mesh.topology.dim}
    return {name: each[tags.find(tag)].sum() for name, tag in groups.items()}


def euler_characteristic(mesh):
    dims = range(mesh.topology.dim + 1)
    for dim in dims:
        mesh.topology.create_entities(dim)
    return sum((-1) ** dim * mesh.topology.index_map(dim).size_global for dim in dims)


def test_the_square_and_the_slice():
    assert len(shapes.geometry("square", 2).mesh.geometry.x) == 2500
    assert sizes(shapes.geometry("square", 2, side=5, vertices=4))["tissue"] == pytest.approx(25)
    ring = shapes.geometry("slice", 2, inner=4)
    assert sizes(ring)["wall"] == pytest.approx(np.pi * (100 - 16), rel=1e-3)


def test_the_atrium_has_a_valve_and_four_veins():
    ball = shapes.geometry("atrium", a=25, b=25, c=25, size=2)
    assert euler_characteristic(ball.mesh) == 2 - 5
    caps = 2 * np.pi * 25 * (25 - np.sqrt(25**2 - np.array([15, 6, 6, 6, 6]) ** 2))
    assert sizes(ball)["wall"] == pytest.approx(4 * np.pi * 25**2 - caps.sum(), rel=0.01)
    valve, veins = (
        len(ball.facet_tags.find(ball.physical_groups[n].tag)) for n in ("valve", "veins")
    )
    assert (2 * valve, 2 * veins) == pytest.approx((2 * np.pi * 15, 8 * np.pi * 6), rel=0.1)


def test_the_ventricles_lie_in_their_torso():
    chest = shapes.geometry("ventricles", size=5, torso_size=40)
    heart = shapes.geometry("ventricles", size=5, torso=0)
    found = sizes(chest)
    assert sum(found.values()) == pytest.approx(np.pi * 170 * 110 * 400, rel=0.02)
    assert sizes(heart) == {"heart": pytest.approx(found["heart"], rel=0.01)}
    assert found["blood"] > 2 / 3 * np.pi * 25**2 * 65 and euler_characteristic(heart.mesh) == 1
    assert len(np.unique(heart.facet_tags.values)) == 4
