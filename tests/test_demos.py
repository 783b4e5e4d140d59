"""The small demos, copied elsewhere; and the FEniCS neighbours, with the real packages.

The manual's build runs every demo.
"""

import importlib.util
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SITE = r"Site \d+: \(([\d.]+), ([\d.]+)\)"
# What each prints, the right values, and how near it must come.
CHECKS = {
    "existing_script": (SITE, [(14.2, 12.5), (44.0, 27.3)], 0.5),
    "tissue": (SITE, [(17, 21), (45, 41)], 1.5),
    "monodomain": (r"Site 0: \(([\d.]+), ([\d.]+),", [(6.5, 7.0)], 1),
    "gradient": (r"run at ([\d.]+)°[^%]* ([\d.]+)% off", [(35, 1)], 1),
    "own_misfit": (r"The site is ([\d.]+) mm off", [0], 0.05),
    "lead_fields": (r"peaks at ([\d.]+) mV", [11.65, 9.37], 0.3),  # On a torso twice as fine.
}


SLOW = dict.fromkeys(("tissue", "monodomain", "gradient"), pytest.mark.study)
SLOW |= dict.fromkeys(("own_misfit", "lead_fields"), pytest.mark.long)


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in CHECKS])
def test_a_demo_stands_alone_on_two_ranks(launch, tmp_path, name):
    if name == "monodomain" and not importlib.util.find_spec("beat"):
        pytest.skip("needs fenicsx-beat")
    done = launch(shutil.copy(ROOT / "demos" / f"demo_{name}.py", tmp_path), ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    pattern, right, tolerance = CHECKS[name]
    found = np.array(re.findall(pattern, done.stdout), dtype=float)
    assert len(found) == 2 * len(right), done.stdout  # Both ranks print.
    np.testing.assert_allclose(np.unique(found, axis=0), np.unique(right, axis=0), atol=tolerance)


@pytest.mark.long
def test_fibres_and_markers_from_ldrb_go_straight_in(launch):
    if not importlib.util.find_spec("ldrb"):
        pytest.skip("needs fenicsx-ldrb")
    done = launch(ROOT / "tests" / "programs" / "ldrb_fibres.py")
    errors = [float(error) for error in re.findall(r"error (\S+)", done.stdout)]
    assert len(errors) == 2 and max(errors) < 0.1, done.stderr
