"""Writing so that no reader ever sees half a file, and nothing is replaced unasked."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from geasi_dolfinx.errors import InputError

_STAGING = ".geasi-writing-"


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written. Nothing is left behind."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        Path(tempfile.mkdtemp(prefix=_STAGING, dir=existing)).rmdir()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another.") from None


def require_absent(folder: Path, names: Iterable[str]) -> None:
    """Refuse to go on if any of these files is there."""
    if present := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already holds {', '.join(present)}. Choose another place, or replace it "
            "with --overwrite (overwrite=True in Python)."
        )


@contextmanager
def staged(folder: Path, overwrite: bool, marker: str = "") -> Iterator[Path]:
    """A hidden folder whose files move into ``folder`` once all are written.

    The file named ``marker`` goes first and comes last, so it never stands beside files of
    another result.
    """
    require_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    try:
        yield stage
        names = sorted((path.name for path in stage.iterdir()), key=lambda name: name == marker)
        if not overwrite:
            require_absent(folder, names)
        for name in names:
            with (stage / name).open("rb") as file:
                os.fsync(file.fileno())
        if marker:
            (folder / marker).unlink(missing_ok=True)
        for name in names:
            (stage / name).replace(folder / name)
    finally:
        shutil.rmtree(stage)
