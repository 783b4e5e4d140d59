"""The errors that the package raises on purpose."""

from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class Interrupted(KeyboardInterrupt):
    """A fit was stopped by Ctrl-C, or by a callback that raised ``KeyboardInterrupt``.

    Attributes:
        result: The best ``FitResult`` so far, or ``None`` if there was none yet.
    """

    def __init__(self, result: Any = None) -> None:
        super().__init__("the fit was interrupted")
        self.result = result
