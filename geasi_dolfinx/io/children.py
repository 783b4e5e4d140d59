"""Libraries that must run in a process of their own."""

import subprocess
import sys
from pathlib import Path


def failure_of(script: Path, *arguments: object) -> str | None:
    """Run a script; if it fails, the last line that it wrote."""
    command = [sys.executable, "-P", str(script), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    lines = done.stderr.strip().splitlines() or ["no reason given"]
    return lines[-1][:200] if done.returncode else None
