"""The one rule on loss: no command replaces or deletes a file that it has read, whatever the flags.

Every reader announces its file, and every writer its targets. Whichever comes second is refused.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from geasi_dolfinx.errors import InputError

type Identity = tuple[int, int]  # A device and an inode, so that links do not deceive.


@dataclass
class Claims:
    """The files that one command has read, those that it will replace, and the folders it made."""

    read: set[Identity] = field(default_factory=set)
    replaced: set[Identity] = field(default_factory=set)
    folders: list[Path] = field(default_factory=list)


_claims: ContextVar[Claims | None] = ContextVar("claims", default=None)


@contextmanager
def claiming() -> Iterator[None]:
    """Keep the rule within this. Reading within an inner one is no claim on the outer."""
    token = _claims.set(claims := Claims())
    try:
        yield
    finally:
        _claims.reset(token)
        for folder in claims.folders:
            with suppress(OSError):  # It goes only if nothing has been written.
                folder.rmdir()


def will_read(path: Path) -> None:
    """Announce an input."""
    if claims := _claims.get():
        _claim(path, claims.read, claims.replaced)


def will_replace(paths: Iterable[Path]) -> None:
    """Announce files that may be written or deleted."""
    if claims := _claims.get():
        for path in paths:
            _claim(path, claims.replaced, claims.read)


def _claim(path: Path, own: set[Identity], others: set[Identity]) -> None:
    try:
        status = path.stat()
    except OSError:
        return
    if (identity := (status.st_dev, status.st_ino)) in others:
        raise InputError(
            f"{path} is an input, and the result would replace it. No flag allows that: choose "
            "another --out."
        )
    own.add(identity)


def new_folder(stem: Path) -> Path:
    """Make the first of ``stem``, ``stem-2`` and so on that no other run has."""
    for number in count(1):
        folder = Path(f"{stem}-{number}") if number > 1 else stem
        with suppress(FileExistsError):
            folder.mkdir()
            break
    if claims := _claims.get():
        claims.folders.append(folder)
    return folder
