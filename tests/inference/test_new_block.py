"""The architecture page's example, as it stands there."""

import re
from pathlib import Path

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.priors.prior import Normal
from tests import shapes

HERE = Path(__file__).parent


def test_a_new_block_is_fitted_by_the_optimizer_as_it_is():
    block, usage = re.findall(
        r"```python\n(.*?)```", (HERE.parents[1] / "docs" / "architecture.md").read_text(), re.S
    )
    assert block in (HERE / "region_speed.py").read_text()
    tissue = behind(shapes.solver_on(*shapes.grid(2, 40), 0.25))
    # The wave crosses x = 10 from 0.5 into 0.35 mm/ms; Fermat's principle gives its times.
    points, border = (
        np.random.default_rng(0).uniform(0, 20, (150, 2)),
        np.linspace([10, 0], [10, 20], 2000),
    )
    refracted = (
        np.linalg.norm(border - [4, 9], axis=1) / 0.5
        + np.linalg.norm(points[:, None] - border, axis=2) / 0.35
    )
    times = np.where(
        points[:, 0] < 10, np.linalg.norm(points - [4, 9], axis=1) / 0.5, refracted.min(axis=1)
    )
    misfit = MapMisfit(tissue, geasi.ActivationMap(points, times), robust=False)
    names = {
        "np": np,
        "Normal": Normal,
        "Descent": Descent,
        "DampedRule": DampedRule,
        "posterior": Posterior.of_sites(tissue, Domain(tissue, None, None), misfit),
        "inside": tissue.layout.points[tissue.medium.mesh.cells].mean(axis=1)[:, 0] > 10,
        "sites": geasi.Sites([6, 12]),
    }
    exec(block + usage, names)
    assert np.exp(names["best"].values["region"].item()) == pytest.approx(0.7, rel=0.02)
    np.testing.assert_allclose(names["best"].sites.positions, [[4, 9]], atol=0.2)
