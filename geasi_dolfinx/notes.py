"""Collecting the warnings that the library logs, so that a result can carry them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class _Collector(logging.Handler):
    def __init__(self, echo: logging.Handler | None) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._echo = echo

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self.messages:
            self.messages.append(record.getMessage())
            if self._echo is not None:
                self._echo.handle(record)


@contextmanager
def collect_warnings(quiet: bool = False) -> Iterator[list[str]]:
    """The distinct warnings so far. Unless ``quiet``, they still go where logging sends them."""
    logger = logging.getLogger("geasi_dolfinx")
    collector = _Collector(None if quiet or logger.hasHandlers() else logging.lastResort)
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)
