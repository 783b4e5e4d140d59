"""Warnings for the user. They are logged, and collected so that a result can carry them."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from geasi_dolfinx.errors import about

# What a note bears on, the most pressing first.
GRAVE = 0  # The result is not reliable, and the note's first sentence becomes its caveat.
DOUBT = 1  # It is less sure than it looks.
INPUT = 2  # Something was left out, or read in one of several ways.

_logger = logging.getLogger("geasi_dolfinx")
# The lists that are collecting, innermost last, each with whether it keeps warnings out of the log.
_collecting: ContextVar[tuple[tuple[list["Note"], bool], ...]] = ContextVar("warnings", default=())
_subject: ContextVar[tuple[str, int | None]] = ContextVar("subject", default=("", None))


class Note(str):
    """A warning's text. One with a ``topic`` is only an assumption, and goes in the summary."""

    rank = INPUT
    topic = ""
    beat: int | None = None  # The one that it is about, of several.

    @classmethod
    def of(cls, text: str, rank: int = INPUT, topic: str = "") -> "Note":
        """A note with this text, and with what it bears on."""
        note = cls(text)
        note.rank = rank
        note.topic = topic
        return note


def pressing(notes: Iterable[Note]) -> list[Note]:
    """The notes that are no assumption, the one that matters most first."""
    return sorted((note for note in notes if not note.topic), key=lambda note: note.rank)


def warn(template: str, *values: object, rank: int = INPUT, topic: str = "") -> None:
    """Tell the user, whatever the logger's level. ``template`` takes ``%`` formats."""
    subject, beat = _subject.get()
    text = Note.of(subject + (template % values if values else template), rank, topic)
    text.beat = beat
    collecting = _collecting.get()
    repeated = bool(collecting) and text in collecting[-1][0]
    for texts, _ in collecting:
        if text not in texts:
            texts.append(text)
    if not repeated and not any(quiet for _, quiet in collecting):
        _logger.warning("%s", text, stacklevel=2)


@contextmanager
def collect_warnings(quiet: bool = False, passing_on: bool = True) -> Iterator[list[Note]]:
    """The distinct warnings of this work and its threads. Unless ``quiet``, they are logged too.

    Without ``passing_on``, lists that were collecting already do not get them.
    """
    texts: list[Note] = []
    token = _collecting.set((*(_collecting.get() if passing_on else ()), (texts, quiet)))
    try:
        yield texts
    finally:
        _collecting.reset(token)


@contextmanager
def on_subject(in_warnings: str, in_errors: str, beat: int | None = None) -> Iterator[None]:
    """Begin warnings and errors with what they are about."""
    token = _subject.set((f"{in_warnings}: ", beat))
    try:
        with about(in_errors):
            yield
    finally:
        _subject.reset(token)


def about_beat(index: int, beats: int) -> AbstractContextManager[None]:
    """Name the beat in warnings and errors, if it is one of several."""
    return (
        on_subject(f"Beat {index + 1}", f"Beat {index + 1}", index) if beats > 1 else nullcontext()
    )


def for_beat(warnings: Iterable[Note], index: int) -> tuple[Note, ...]:
    """The notes that are about this beat, or about all."""
    return tuple(note for note in warnings if note.beat in (None, index))
