"""Run ``geasi``, and send it a real signal at its first step after a checkpoint."""

import os
import sys
from pathlib import Path

from geasi_dolfinx.cli.main import main
from geasi_dolfinx.cli.terminal import Terminal


def step(self, iteration):
    if (Path(sys.argv[-1]) / "checkpoint.json").exists():
        os.kill(os.getpid(), int(sys.argv[1]))


Terminal.step = step
sys.exit(main(sys.argv[2:]))
