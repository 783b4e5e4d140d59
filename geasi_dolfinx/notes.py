"""Warnings for the user. They are logged, and collected so that a result can carry them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_logger = logging.getLogger("geasi_dolfinx")
# The lists that are collecting, innermost last, each with whether it keeps warnings out of the log.
_collecting: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("warnings", default=())


def warn(template: str, *values: object) -> None:
    """Tell the user, whatever the logger's level. ``template`` takes ``%`` formats."""
    text, collecting = template % values if values else template, _collecting.get()
    repeated = bool(collecting) and text in collecting[-1][0]
    for texts, _ in collecting:
        if text not in texts:
            texts.append(text)
    if not repeated and not any(quiet for _, quiet in collecting):
        _logger.warning("%s", text, stacklevel=2)


@contextmanager
def collect_warnings(quiet: bool = False) -> Iterator[list[str]]:
    """The distinct warnings of this work and its threads. Unless ``quiet``, they are logged too."""
    texts: list[str] = []
    token = _collecting.set((*_collecting.get(), (texts, quiet)))
    try:
        yield texts
    finally:
        _collecting.reset(token)
