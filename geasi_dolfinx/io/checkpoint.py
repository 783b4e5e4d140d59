"""The checkpoint of a fit: its journal, and a fingerprint of each input."""

import time
from pathlib import Path
from typing import Any

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inverse.journal import Journal, iteration_from_json, iteration_to_json
from geasi_dolfinx.inverse.problem import Iteration
from geasi_dolfinx.io.atomic import staged
from geasi_dolfinx.io.versioned import read_versioned, write_versioned

NAME = "checkpoint.json"
_INTERVAL = 0.5  # Seconds between writes, at least.

Entries = dict[str, list[Iteration]]


def read_checkpoint(path: Path) -> tuple[dict[str, Any], Entries]:
    """The inputs' fingerprints, and the journal's entries."""
    return read_versioned(
        path,
        lambda content: (
            dict(content["inputs"]),
            {
                key: list(map(iteration_from_json, steps))
                for key, steps in content["journal"].items()
            },
        ),
    )


def require_same_inputs(path: Path, stored: dict[str, Any], inputs: dict[str, Any]) -> None:
    """Refuse to resume with other inputs. Those that a later release adds are absent until used."""
    if changed := sorted(key for key in stored | inputs if stored.get(key) != inputs.get(key)):
        raise InputError(
            f"Cannot resume from {path}: the inputs have changed ({', '.join(changed)}). "
            "Restore them, or start again with --overwrite instead of --resume."
        )


def open_journal(folder: Path, inputs: dict[str, Any], resume: bool, writes: bool) -> Journal:
    """A journal that keeps itself in the folder, if this process is the one that ``writes``."""
    entries: Entries = {}
    if resume:
        stored, entries = read_checkpoint(folder / NAME)
        require_same_inputs(folder / NAME, stored, inputs)
    written = -float("inf")

    def store(current: Entries) -> None:
        nonlocal written
        if time.monotonic() - written > _INTERVAL:
            journal = {key: list(map(iteration_to_json, steps)) for key, steps in current.items()}
            with staged(folder, overwrite=True) as stage:
                write_versioned(stage / NAME, {"inputs": inputs, "journal": journal})
            written = time.monotonic()

    return Journal(entries, store if writes else None)
