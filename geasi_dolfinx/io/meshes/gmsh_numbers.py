"""A section of a Gmsh file as a stream of numbers, whether it is text or binary."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.text import as_indices

INT, SIZE, REAL = "<i4", "<u8", "<f8"
_RUN = 4096  # Rows that are looked at together, so that many short runs stay linear in time.


class Numbers:
    """The numbers of one section, taken in order."""

    def __init__(self, path: Path, section: str, content: bytes, binary: bool) -> None:
        self._where, self._at, self.binary = f"{path}, section ${section}", 0, binary
        self._content = content
        if not binary:
            try:
                self._values = np.array(content.split(), dtype=np.float64)
            except ValueError:
                raise self.damaged() from None

    def damaged(self) -> InputError:
        return InputError(f"{self._where} is cut short or damaged. Export the mesh again.")

    def rows(self, count: int, *columns: tuple[str, int]) -> list[Array]:
        """``count`` rows, each made of groups of columns given by type and width."""
        if count < 0 or not all(0 <= width < 10_000 for _, width in columns):
            raise self.damaged()
        layout = np.dtype([(str(i), kind, (width,)) for i, (kind, width) in enumerate(columns)])
        widths = [width for _, width in columns]
        start = self._at
        self._at = self._at + count * (layout.itemsize if self.binary else sum(widths))
        if self._at > len(self._content if self.binary else self._values):
            raise self.damaged()
        if self.binary:
            records = np.frombuffer(self._content, layout, count, start)
            groups = [records[str(i)] for i in range(len(columns))]
        else:
            table = self._values[start : self._at].reshape(count, sum(widths))
            groups = np.split(table, np.cumsum(widths)[:-1], axis=1)
        return [
            group if kind == REAL else as_indices(Path(self._where), group, "counts and tags")
            for group, (kind, _) in zip(groups, columns, strict=True)
        ]

    def take(self, kind: str, count: int) -> list:
        return self.rows(count, (kind, 1))[0].ravel().tolist()

    def like_the_first(self, length: int) -> int:
        """In text, how many rows from here have the type and number of tags of the first."""
        starts = self._values[self._at :]
        size = 64
        while True:  # Doubling keeps a file with many short runs linear in time.
            rows = starts[: min(size, len(starts) // length) * length].reshape(-1, length)
            same = (rows[:, 1:3] == starts[1:3]).all(axis=1)
            if not same.all() or len(rows) < size:
                return int(np.append(same, False).argmin())
            size *= 2

    def with_as_many(self, nodes: int, width: int) -> int:
        """How many rows from here, each of a number, a count and values, have this count."""
        if self.binary:
            whole = (len(self._content) - self._at) // 4
            words, length = (
                np.frombuffer(self._content, INT, whole, self._at),
                2 + 2 * nodes * width,
            )
        else:
            words, length = self._values[self._at :], 2 + nodes * width
        return int(np.append(words[1 :: max(length, 2)][:_RUN] == nodes, False).argmin())

    def peek(self, count: int) -> list:
        at, values = self._at, self.take(INT, count)
        self._at = at
        return values
