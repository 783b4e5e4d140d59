"""``geasi cohort``."""

import copy
import threading
from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path

from mpi4py import MPI

from geasi_dolfinx.cli.options.ecg import LeadSetup
from geasi_dolfinx.cli.options.fingerprints import content_hash, fingerprints
from geasi_dolfinx.cli.options.tissue import TissueSetup
from geasi_dolfinx.cli.output import choose_folder
from geasi_dolfinx.cli.stopping import stop_request
from geasi_dolfinx.cli.terminal import Terminal, printable
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.outcomes.cohort import rows_of
from geasi_dolfinx.io.results.cohort import FILES, TABLE, Log, logs_in, read_logs, write_cohort
from geasi_dolfinx.io.signals.folders import records_in
from geasi_dolfinx.measurements.long import Excerpt
from geasi_dolfinx.measurements.qrs import KnownECG
from geasi_dolfinx.notes import pressing, warn
from geasi_dolfinx.parallel import errors_shared, over_threads, share_cores
from geasi_dolfinx.results.cohort import CohortRow

_LISTED = 5  # Files that were passed over.
_MOST_SHOWN = 20  # Rows.
_LOG_LINES = 20  # Of progress, where there is no terminal.

type Known = dict[tuple[str, str], list[CohortRow]]


def run(options: Namespace, terminal: Terminal) -> int:
    """Fit each record that is not done, and write the table."""
    comm = MPI.COMM_WORLD
    records = _records(options.records)
    folder = choose_folder(options, options.resume, names=FILES)
    inputs = fingerprints(options)
    fitter = Fitter(options, terminal)
    known: Known = {}
    with errors_shared(comm):
        if comm.rank == 0:
            folder.mkdir(parents=True, exist_ok=True)
            for log in [] if options.resume else logs_in(folder):
                log.unlink()
            known = read_logs(folder, inputs)
    known = comm.bcast(known)
    done = {name for name, _ in known}
    # Those that are done come last, so that each rank gets as many new ones.
    mine = sorted(records.items(), key=lambda pair: pair[0] in done)[comm.rank :: comm.size]
    with errors_shared(comm):
        found = _fitted(mine, fitter, known, Log(folder, comm.rank, inputs), terminal)
    found = {name: rows for own in comm.allgather(found) for name, rows in own.items()}
    rows = [row for name in records for row in found.get(name, [])]
    with errors_shared(comm):
        if comm.rank == 0:
            write_cohort(folder, rows)
    _show(rows, fitter, terminal)
    terminal.say(
        f"The table is {folder / TABLE}. 'geasi fit --ecg RECORD' makes a record's report."
    )
    if len(found) < len(records):
        terminal.say(f"To go on, run the same command with --resume --out {folder}.")
    return int(len(found) < len(records))


class Fitter:
    """Fits records on a heart that this rank has to itself, from any of its threads."""

    def __init__(self, options: Namespace, terminal: Terminal) -> None:
        setup = TissueSetup(options, terminal, MPI.COMM_SELF)
        share_cores(MPI.COMM_WORLD)
        self.heart, self._options = setup.heart, Options(seed=options.seed)
        self._leads = LeadSetup(options, setup, terminal)
        self._solving = threading.Lock()  # DOLFINx must not solve lead fields in two threads.

    def __call__(self, name: str, path: Path) -> list[CohortRow]:
        """A record's rows; or one that says why it has none."""
        leads = copy.copy(self._leads)

        def as_ecg(part: Excerpt) -> KnownECG:
            with self._solving:
                return leads.as_ecg(part)

        try:
            return [*rows_of(name, partial(leads.open, path), as_ecg, self.heart, self._options)]
        except (InputError, OSError) as error:
            return [CohortRow(name, note=str(error))]
        except Exception as error:  # Not even a fault of ours may cost the other records.
            return [CohortRow(name, note=f"The fit failed ({error!r}). Please report this.")]


def _records(paths: list[Path]) -> dict[str, Path]:
    records, others = records_in(paths)
    if not any(path.exists() for path in records.values()):
        raise InputError(f"There is no ECG in {', '.join(map(str, paths))}. Check the path.")
    if others:
        names = ", ".join(path.name for path in others[:_LISTED])
        more = f" and {len(others) - _LISTED:,} more" if len(others) > _LISTED else ""
        warn("These files are no ECGs, and were passed over: %s%s.", names, more)
    return records


def _fitted(
    records: list[tuple[str, Path]], fitter: Fitter, known: Known, log: Log, terminal: Terminal
) -> dict[str, list[CohortRow]]:
    """The rows of this rank's records, as far as it gets before it is asked to stop."""
    found: dict[str, list[CohortRow]] = {}
    whose = " of this rank" if MPI.COMM_WORLD.size > 1 else ""

    def fit(record: tuple[str, Path]) -> None:
        name, path = record
        if asked.is_set():
            return
        try:
            content = content_hash(str(path))
        except OSError:  # Its row will say why.
            content = ""
        if (rows := known.get((name, content))) is None:
            log.add(name, content, rows := fitter(name, path))
        found[name] = rows
        is_logged = len(found) % (1 + len(records) // _LOG_LINES) == 0
        terminal.doing(f"{len(found):,} of {len(records):,} records{whose} are done", is_logged)

    with stop_request() as asked:
        terminal.doing("Drawing beats of each kind")
        for record in records[:1]:  # Its threads draw the beats that all will need.
            fit(record)
        over_threads(fit, records[1:])
    return found


def _show(rows: list[CohortRow], fitter: Fitter, terminal: Terminal) -> None:
    typical = Counter(row.pattern for row in rows if row.shape == "typical" and row.reliable)
    count, failed = len({row.record for row in rows}), sum(not row.reliable for row in rows)
    terminal.say()
    said = ", ".join(f"{number} {pattern}" for pattern, number in typical.most_common())
    terminal.say(f"Records: {count:,}. Their typical beats: {said or 'none'}.", style="bold")
    if fitter.heart.is_standard:
        terminal.say("The heart is a standard one, and not the patients'.")
    if len(rows) <= _MOST_SHOWN:
        columns = (
            "record",
            "shape",
            "beats",
            "pattern",
            "probability",
            "place",
            "qrs_ms",
            "reliable",
        )
        cells = [[vars(row)[name] for name in columns] for row in rows]
        terminal.table(
            columns, [["" if c is None else printable(str(c)) for c in row] for row in cells]
        )
    if failed:
        terminal.say(f"Rows that are not reliable: {failed}. Their notes say why.", style="yellow")
    for note in pressing(terminal.warnings):
        terminal.say(f"Note: {note}", style="yellow")
