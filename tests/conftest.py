import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from geasi_dolfinx.cli.main import main
from tests import shapes

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared/data")
    return folder


@pytest.fixture
def command(capsys):
    """Run ``geasi`` in this process; gives its output, after checking its exit status."""

    def run(*words, status=0):
        try:
            found = main([str(word) for word in words])
        except SystemExit as stop:
            found = stop.code
        output = "".join(capsys.readouterr())
        assert found == status, output
        assert "Traceback" not in output
        return output

    return run


@pytest.fixture(scope="session")
def launch():
    """Run Python in other processes, on one rank or more."""

    def run(*words, ranks=1, **options):
        prefix = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks > 1 else []
        if prefix and not prefix[0].exists():
            prefix[0] = "mpiexec"
        environment = os.environ | {"PYTHONPATH": str(ROOT), "UCX_TLS": "self,sm,tcp"}
        environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = (
            "1"  # A waiting rank leaves its core to others.
        )
        environment["PYTHONDONTWRITEBYTECODE"] = ""  # Else each rank compiles the whole package.
        environment["PYTHONUNBUFFERED"] = ""  # Else the ranks' words mix, within a line.
        environment |= options.pop("env", {})
        line = [str(word) for word in (*prefix, sys.executable, *words)]
        return subprocess.run(
            line, capture_output=True, text=True, timeout=280, env=environment, **options
        )

    return run


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A small ventricle on disk, with sites, electrodes, and a noisy map."""
    return shapes.write_case(tmp_path_factory.mktemp("case"))
