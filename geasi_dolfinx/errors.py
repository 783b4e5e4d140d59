"""The errors that the package raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class Interrupted(KeyboardInterrupt):
    """A fit was stopped by Ctrl-C, or by a callback that raised ``KeyboardInterrupt``.

    Attributes:
        result: The best ``FitResult`` so far, or ``None`` if there was none yet. From
            ``fit_beats``, a list of them.
    """

    def __init__(self, result: Any = None) -> None:
        super().__init__("the fit was interrupted")
        self.result = result


@contextmanager
def about(source: object) -> Iterator[None]:
    """Name the file or option in errors from the library, which does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
