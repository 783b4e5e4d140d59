"""Each demo at its small size, on two ranks; and the FEniCS neighbours, with the real packages."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
NEEDS = {"demo_monodomain": "beat", "demo_slice": "gmsh"}
WHOLE_HEARTS = ["demo_catheter", "demo_ventricles"]  # benchmarks/test_whole_hearts.py runs these.
RUNS = [
    (p.stem, 2) for p in sorted((ROOT / "demos").glob("demo_*.py")) if p.stem not in WHOLE_HEARTS
]


def numbers(pattern, output):
    found = np.array(re.findall(pattern, output), dtype=float)
    assert found.size, output
    return found


def recovers_its_sites(output):
    rows = numbers(
        r"\| (?:default: map, no guess|monodomain) \| (\d+) of (\d+) \| ([\d.]+) mm", output
    )
    assert (rows[:, 0] == rows[:, 1]).all() and rows[:, 2].max() < 5, output


def prints_the_true_sites(output):
    found = numbers(r"Site \d+: \(([\d.]+), ([\d.]+)\)", output)
    np.testing.assert_allclose(found, [(14.2, 12.5), (44.0, 27.3)], atol=0.5)


def fits_the_delays(output):
    assert numbers(r"The site is ([\d.]+) mm off", output).item() < 0.05


def is_near_the_fine_torso(output):
    """The peaks at full size, where the torso has 64 times as many cells."""
    np.testing.assert_allclose(numbers(r"peaks at ([\d.]+) mV", output), [11.65, 9.37], rtol=0.06)


CHECKS = {
    "demo_existing_script": prints_the_true_sites,
    "demo_own_misfit": fits_the_delays,
    "demo_lead_fields": is_near_the_fine_torso,
}


@pytest.mark.parametrize(("name", "ranks"), [*RUNS, ("demo_existing_script", 1)])
def test_demo_runs_and_recovers_its_sites(launch, tmp_path, name, ranks):
    if not importlib.util.find_spec(NEEDS.get(name, "matplotlib")):
        pytest.skip(f"needs {NEEDS.get(name, 'matplotlib')}")
    done = launch(ROOT / "demos" / f"{name}.py", "--small", "--out", tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / f"{name.removeprefix('demo_')}.png").stat().st_size > 10_000
    CHECKS.get(name, recovers_its_sites)(done.stdout)


def test_fibres_and_markers_from_ldrb_go_straight_in(launch):
    if not importlib.util.find_spec("ldrb"):
        pytest.skip("needs fenicsx-ldrb")
    done = launch(ROOT / "tests" / "programs" / "ldrb_fibres.py")
    errors = [float(error) for error in re.findall(r"error (\S+)", done.stdout)]
    assert len(errors) == 2 and max(errors) < 0.1, done.stderr
