"""What the commands show. Only rank 0 speaks, and users' text is never markup."""

from collections.abc import Sequence
from typing import Self

from mpi4py import MPI

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from geasi_dolfinx.notes import Note
from geasi_dolfinx.results.records import Iteration

_STAGES = {
    "searching": "Searching for sites",
    "tissue": "Fitting the tissue",
    "refining": "Refining",
    "calibrating": "Calibrating",
    "simulating": "Simulating beats",
    "smoothing": "Matching the leads",
}


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class Terminal:
    """Results go to standard output, and progress to standard error.

    Attributes:
        warnings: All that the library has warned of so far.
    """

    def __init__(self, warnings: list[Note]) -> None:
        self.warnings, quiet = warnings, MPI.COMM_WORLD.rank != 0
        self._out, self._err = (
            Console(stderr=stderr, quiet=quiet, markup=False, highlight=False, emoji=False)
            for stderr in (False, True)
        )
        columns = (
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
        )
        self._progress = Progress(
            *columns, console=self._err, transient=True, disable=not self._err.is_terminal
        )
        self._task, self._stages = self._progress.add_task(""), set[str]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pause()

    def _pause(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()

    def doing(self, text: str, is_logged: bool = False) -> None:
        """Show what is going on, until the next output. A log file gets only some of that."""
        if is_logged and self._progress.disable:
            self.aside(text)
        self._progress.update(self._task, description=printable(text))
        self._progress.start()

    def step(self, iteration: Iteration) -> None:
        """Show a step of a fit. A log file gets a line for each stage."""
        name = iteration.stage.partition(" ")[0]
        stage = _STAGES.get(name, f"Fitting: {name}")
        source = f"{len(iteration.sites)} sites" if len(iteration.sites) else "a circuit"
        self.doing(f"{stage}: {source}, misfit {iteration.rmse:.3g}")
        if self._progress.disable and stage not in self._stages:
            self._stages.add(stage)
            self.aside(stage)

    def aside(self, text: str) -> None:
        """Say something about the work, not its result."""
        self._err.print(printable(text), style="dim", soft_wrap=True)

    def say(self, text: str = "", style: str | None = None) -> None:
        """Print a line."""
        self._pause()
        self._out.print(printable(text), style=style, soft_wrap=True)

    def facts(self, rows: Sequence[tuple[str, str]]) -> None:
        """Print labels and values."""
        width = max((len(label) for label, _ in rows), default=0)
        for label, value in rows:
            self.say(f"  {label:{width}}  {value}")

    def table(self, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Print a table of numbers."""
        table = Table(box=None)
        for heading in headings:
            table.add_column(heading, justify="right", overflow="fold")
        for row in rows:
            table.add_row(*row)
        self._pause()
        self._out.print(table)
