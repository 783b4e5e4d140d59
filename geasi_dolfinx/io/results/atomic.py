"""Writing so that no reader ever sees half a file, and nothing is replaced unasked."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.claims import will_replace

_STAGING = ".geasi-writing-"


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written. Nothing is left behind."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=existing).close()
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
    with _stage_in(folder) as stage:
        yield stage
        names = sorted((path.name for path in stage.iterdir()), key=lambda name: name == marker)
        will_replace(folder / name for name in names)
        if not overwrite:
            require_absent(folder, names)
        for name in names:
            with (stage / name).open("rb") as file:
                os.fsync(file.fileno())
        if marker:
            (folder / marker).unlink(missing_ok=True)
        for name in names:
            (stage / name).replace(folder / name)


@contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    """It is locked while its run lives, so those of killed runs can be told and removed."""
    with ExitStack() as held:
        with _locked(folder, waits=True):
            for other in folder.glob(f"{_STAGING}*"):
                with _locked(other) as is_abandoned:
                    if is_abandoned:
                        shutil.rmtree(other, ignore_errors=True)
            stage = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
            held.enter_context(_locked(stage))
        held.callback(shutil.rmtree, stage)
        yield stage


@contextmanager
def _locked(folder: Path, waits: bool = False) -> Iterator[bool]:
    """Whether the lock was got. Some systems have none."""
    with ExitStack() as held:
        is_locked = False
        with suppress(OSError, ImportError):
            import fcntl

            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
            is_locked = True
        yield is_locked
