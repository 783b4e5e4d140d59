"""A cohort's folder: its table, and a log of the records that are done for each rank."""

import json
import threading
from collections.abc import Iterable
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from geasi_dolfinx.io.results.atomic import staged
from geasi_dolfinx.io.results.checkpoint import require_same_inputs
from geasi_dolfinx.io.results.csv_out import write_rows
from geasi_dolfinx.results.codec import decoded, encoded
from geasi_dolfinx.results.cohort import CohortRow

TABLE = "cohort.csv"
_LOGS = ".cohort-{}.jsonl"
FILES = (TABLE, _LOGS.format(0))


def logs_in(folder: Path) -> list[Path]:
    """Those of all ranks."""
    return sorted(folder.glob(_LOGS.format("*")))


def read_logs(folder: Path, inputs: dict[str, Any]) -> dict[tuple[str, str], list[CohortRow]]:
    """The rows of each record that is done, by its name and its hash."""
    done = {}
    for path in logs_in(folder):
        for line in path.read_text("utf-8", "replace").splitlines():
            try:
                entry = json.loads(line)
            except ValueError:  # A run was killed while it wrote this line.
                continue
            require_same_inputs(folder, entry["inputs"], inputs)
            done[entry["record"], entry["content"]] = decoded(list[CohortRow], entry["rows"])
    return done


class Log:
    """One rank's log, for any of its threads."""

    def __init__(self, folder: Path, rank: int, inputs: dict[str, Any]) -> None:
        self._path, self._inputs = folder / _LOGS.format(rank), inputs
        self._lock = threading.Lock()

    def add(self, record: str, content: str, rows: list[CohortRow]) -> None:
        """Keep the rows of a record whose files have this hash."""
        entry = {
            "record": record,
            "content": content,
            "inputs": self._inputs,
            "rows": encoded(rows),
        }
        with self._lock, self._path.open("a", encoding="utf-8") as file:
            file.write(f"\n{json.dumps(entry)}")


def write_cohort(folder: Path, rows: Iterable[CohortRow]) -> None:
    """Write the table, in place of any earlier one."""
    with staged(folder, overwrite=True) as stage:
        write_rows(stage / TABLE, [item.name for item in fields(CohortRow)], map(astuple, rows))
