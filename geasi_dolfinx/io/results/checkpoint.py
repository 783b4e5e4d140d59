"""The checkpoint of a fit: its journal, and a fingerprint of each input."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.claims import claiming
from geasi_dolfinx.io.results.atomic import staged
from geasi_dolfinx.io.results.versioned import read_versioned, write_versioned
from geasi_dolfinx.results.codec import decoded, encoded
from geasi_dolfinx.results.records import Refinement

NAME = "checkpoint.json"
_INTERVAL = 0.5  # Seconds between writes, at least.
_REST = 20  # Times as long as a write took, so that a long journal does not slow the fit.

Entries = dict[str, Refinement]


def read_checkpoint(path: Path) -> tuple[dict[str, Any], Entries]:
    """The inputs' fingerprints, and the journal's entries."""
    with claiming():  # It is the fit's own, and no input.
        return read_versioned(path, lambda c: (dict(c["inputs"]), decoded(Entries, c["journal"])))


def require_same_inputs(path: Path, stored: dict[str, Any], inputs: dict[str, Any]) -> None:
    """Refuse to resume with other inputs. Those that a later release adds are absent until used."""
    if changed := sorted(key for key in stored | inputs if stored.get(key) != inputs.get(key)):
        raise InputError(
            f"Cannot resume from {path}: the inputs have changed ({', '.join(changed)}). "
            "Restore them, or start again with --overwrite instead of --resume."
        )


def resumed_entries(folder: Path, inputs: dict[str, Any]) -> Entries:
    """The entries of the folder's checkpoint, if it is of these inputs."""
    stored, entries = read_checkpoint(folder / NAME)
    require_same_inputs(folder / NAME, stored, inputs)
    return entries


def checkpoint_writer(folder: Path, inputs: dict[str, Any]) -> Callable[[Entries], None]:
    """A function that keeps the entries in the folder, unless it has only just done so."""
    due = -float("inf")

    def store(entries: Entries) -> None:
        nonlocal due
        if (begun := time.monotonic()) > due:
            with staged(folder, overwrite=True) as stage:
                write_versioned(stage / NAME, {"inputs": inputs, "journal": encoded(entries)})
            due = time.monotonic() + max(_INTERVAL, _REST * (time.monotonic() - begun))

    return store
