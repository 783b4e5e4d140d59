"""Runs each guide's commands as the manual is built, and puts their output under them."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

_COMMANDS = re.compile(r"```sh\n(.*?)```\n", re.DOTALL)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """The blocks of one guide run in order, in a folder of their own."""
    if not page.file.src_uri.startswith("guides/"):
        return markdown
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder:

        def with_output(block: re.Match[str]) -> str:
            done = subprocess.run(
                ["bash", "-ec", block[1]],
                cwd=folder,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                raise PluginError(f"{page.file.src_uri} failed at\n{block[1]}{done.stderr}")
            return block[0] + f"\n```text\n{done.stdout}```\n" * bool(done.stdout)

        return _COMMANDS.sub(with_output, markdown)
