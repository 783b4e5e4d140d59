"""Each demo at its small size, on two ranks; and the FEniCS neighbours, with the real packages."""

import importlib.util
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NEEDS = {"demo_monodomain": "beat", "demo_slice": "gmsh"}
RUNS = [(path.stem, 2) for path in sorted((ROOT / "demos").glob("demo_*.py"))]


@pytest.mark.parametrize(("name", "ranks"), [*RUNS, ("demo_existing_script", 1)])
def test_demo_runs_and_recovers_its_sites(launch, tmp_path, name, ranks):
    if not importlib.util.find_spec(NEEDS.get(name, "matplotlib")):
        pytest.skip(f"needs {NEEDS.get(name, 'matplotlib')}")
    done = launch(ROOT / "demos" / f"{name}.py", "--small", "--out", tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / f"{name.removeprefix('demo_')}.png").stat().st_size > 10_000
    rows = re.findall(
        r"\| (?:default: map, no guess|monodomain) \| (\d+) of (\d+) \| ([\d.]+) mm", done.stdout
    )
    assert all(found == true and float(error) < 5 for found, true, error in rows), done.stdout


def test_fibres_and_markers_from_ldrb_go_straight_in(launch):
    if not importlib.util.find_spec("ldrb"):
        pytest.skip("needs fenicsx-ldrb")
    done = launch(ROOT / "tests" / "programs" / "ldrb_fibres.py")
    errors = [float(error) for error in re.findall(r"error (\S+)", done.stdout)]
    assert len(errors) == 2 and max(errors) < 0.1, done.stderr
