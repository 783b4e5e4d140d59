"""What must be the same for a fit to be resumed."""

import hashlib
import re
from argparse import Namespace
from pathlib import Path

from geasi_dolfinx.cli.output import option_values
from geasi_dolfinx.io.meshes import geometry_folder
from geasi_dolfinx.io.meshes.formats import sci, tetgen, vtk
from geasi_dolfinx.io.results.folder import RESULT
from geasi_dolfinx.io.signals.formats.wfdb import is_wfdb

_FILES = ("mesh", "fibers", "lat", "ecg", "electrodes", "leads", "torso", "sites", "on", "patient")
_IRRELEVANT = ("out", "overwrite", "resume", "export", "device", "records")
_LATER = {"tissue": "auto", "rhythm": "auto", "block": "auto"}


def fingerprints(options: Namespace) -> dict[str, object]:
    """Each option in use, with a file's SHA-256 in place of its path, so that it may be moved."""
    values = {k: v for k, v in option_values(options).items() if v and k not in _IRRELEVANT}
    # Earlier checkpoints know nothing of later options, so those count only once they are used.
    values = {k: v for k, v in values.items() if k not in _LATER or v != _LATER[k]}
    for name in set(_FILES) & set(values):
        given = values[name]
        values[name] = (
            list(map(content_hash, given)) if isinstance(given, list) else content_hash(str(given))
        )
    return {f"--{name.replace('_', '-')}": value for name, value in values.items()}


def content_hash(text: str) -> str:
    """That of a file and of those that are read with it; or the text, if it names no file."""
    file, _, array = text.rpartition(":") if not Path(text).exists() else (text, "", "")
    paths = _with_companions(Path(file or text))
    return " ".join([*map(_digest, paths), array if file else ""]).strip() if paths else text


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _with_companions(path: Path) -> list[Path]:
    """A file and those that are read with it."""
    if (path / RESULT).is_file():
        return [path / RESULT]
    if (path / geometry_folder.MESH).is_file():
        return sorted(part for part in path.rglob("*") if part.is_file())
    if (
        path.suffix in (".pts", ".elem", *sci.SUFFIXES)
        or (path.parent / f"{path.name}.pts").is_file()
    ):
        stem = path.stem if path.is_file() else path.name
        paths = [
            path.parent / (stem + suffix) for suffix in (".pts", ".elem", ".lon", *sci.SUFFIXES)
        ]
        paths += sorted(path.parent.glob("*.vtx"))
    elif path.suffix.lower() in (".xdmf", ".xmf") or is_wfdb(path):
        index = path.with_suffix(".hea") if is_wfdb(path) else path
        named = set(re.findall(r"[^\s<>:\"]+\.[A-Za-z]\w*", index.read_text(errors="replace")))
        paths = [index, *(path.parent / name for name in sorted(named) if len(name) < 200)]
    elif path.suffix.lower() in tetgen.SUFFIXES:
        paths = [path.with_suffix(suffix) for suffix in (*tetgen.SUFFIXES, ".face")]
    else:
        paths = [path, *vtk.companions(path)]
    return [path for path in paths if path.is_file()]
