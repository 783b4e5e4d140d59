"""Runs each demo as the manual is built, and makes a page of its text, code, output and picture."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DEMOS = sorted((Path(__file__).parents[2] / "demos").glob("demo_*.py"))
_FORMULA = re.compile(r"(\$\$?)([^$]+)\1")
_PROSE = re.compile(r"(?:^|\n\n)((?:#.*\n)+)(?=\n)")  # Comments that stand between empty lines.


def _run(demo: Path) -> tuple[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            [sys.executable, demo], cwd=folder, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise PluginError(f"{demo.name} failed:\n{done.stderr}")
        return done.stdout, next(Path(folder).glob("*.png")).read_bytes()


def _page(demo: Path, output: str, picture: str) -> str:
    parts = []
    for index, text in enumerate(_PROSE.split(demo.read_text("utf-8"))):
        if index % 2:
            parts.append(re.sub(r"(?m)^# ?", "", text))
        elif text.strip():
            parts.append(f"```python\n{text.strip()}\n```")
    result = f"## Result\n\n`python {demo.name}` printed this when the manual was built:"
    return "\n\n".join([*parts, result, f"```text\n{output}```", f"![Its picture]({picture})"])


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages."""
    with ThreadPoolExecutor(2) as pool:
        for demo, (output, picture) in zip(DEMOS, pool.map(_run, DEMOS), strict=True):
            name = demo.stem.removeprefix("demo_")
            files.append(File.generated(config, f"demos/{name}.png", content=picture))
            files.append(
                File.generated(
                    config, f"demos/{name}.md", content=_page(demo, output, f"{name}.png")
                )
            )
    changes = (Path(__file__).parents[2] / "CHANGELOG.md").read_text("utf-8")
    files.append(File.generated(config, "changes.md", content=changes))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Formulas as MathML, which browsers draw with no script."""
    if not page.file.src_uri.startswith(("demos/", "method.md")):
        return markdown

    def drawn(found: re.Match[str]) -> str:
        if len(found[1]) > 1:
            return f"<p>{convert(found[2], display='block')}</p>"
        return f"<span>{convert(found[2])}</span>"  # Bare, it would start a paragraph.

    return _FORMULA.sub(drawn, markdown)
