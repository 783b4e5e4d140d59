"""``geasi fit``."""

import re
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.cli import ecg_options
from geasi_dolfinx.cli.fingerprints import fingerprints
from geasi_dolfinx.cli.output import choose_folder, show, store
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.cli.tissue_options import TissueSetup
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.sensitivity.cuda import require_gpu
from geasi_dolfinx.inference.assessment import run_fit
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.io.results import checkpoint
from geasi_dolfinx.io.results.atomic import require_absent
from geasi_dolfinx.io.results.folder import OUTPUTS, RESULT, read_outcome
from geasi_dolfinx.io.tables.maps import as_activation_map, read_map, timed_rows
from geasi_dolfinx.io.tables.points import MapRows
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.results.outcome import NO_VALUE, Iteration, MapFit, Outcome
from geasi_dolfinx.sites import Sites


def run(options: Namespace, terminal: Terminal) -> int:
    """Fit, and store the result."""
    return 0 if fit_and_store(options, terminal).complete else 1


def fit_and_store(options: Namespace, terminal: Terminal) -> Outcome:
    """The result, also of a fit that Ctrl-C has stopped."""
    if not (options.lat or options.ecg):
        raise InputError("There is nothing to fit. Give --lat, --ecg, or both.")
    if not options.ecg:
        ecg_options.refuse_unused(options, "--ecg")
    if options.time_unit and not options.lat:
        raise InputError("--time-unit has no effect without --lat. Name an ECG's column 't (s)'.")
    if options.device == "cuda":
        require_gpu()
    folder, setup = choose_folder(options, options.resume), TissueSetup(options, terminal)
    data = list[ActivationMap | ECG]()
    on = setup.surface(options.on) if options.on else None
    sites = _start(options.sites, setup)
    if options.lat:
        rows = read_map(options.lat, setup.file, setup.gdim, setup.scale, options.time_unit)
        timed = timed_rows(rows)
        data.append(as_activation_map(rows, timed))
    if options.ecg:
        data.append(ecg_options.LeadSetup(options, setup, terminal).read_ecg())

    inputs = fingerprints(options)
    resuming = options.resume and (folder / checkpoint.NAME).exists()
    if options.resume and not resuming and (finished := _finished(folder, inputs, terminal)):
        return finished
    entries = checkpoint.resumed_entries(folder, inputs) if resuming else {}
    journal = Journal(
        entries, checkpoint.checkpoint_writer(folder, inputs) if MPI.COMM_WORLD.rank == 0 else None
    )
    MPI.COMM_WORLD.barrier()  # All have read the checkpoint before it changes.
    terminal.doing("Searching for sites")
    chosen = Options(
        method=options.method,
        tissue=options.tissue,
        rhythm=options.rhythm,
        on=on,
        fit_velocity=options.fit_velocity,
        robust=options.method != "paper" and not options.keep_outliers,
        ensemble=options.ensemble,
        seed=options.seed,
        device=options.device,
    )
    sources = " and ".join(map(str, filter(None, (options.lat, options.ecg))))
    with _stoppable(terminal) as callback, about(sources):
        fitted = run_fit(setup.tissue, data, sites, chosen, callback, journal)
    if (found := fitted.outcome).map is not None:
        found.map = _with_skipped_rows(found.map, rows, timed, setup, found.grid.fields)
    found.settings["inputs"] = inputs
    result = store(fitted, setup, options, folder, terminal)
    if not result.complete:
        terminal.say(f"To go on, run the same command with --resume --out {folder}.")
    elif MPI.COMM_WORLD.rank == 0:
        (folder / checkpoint.NAME).unlink(missing_ok=True)
    return result


def _start(text: str, setup: TissueSetup) -> Literal["auto"] | int | Sites:
    if text == "auto":
        return "auto"
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,18}", text) else setup.read_sites(Path(text))


def _finished(folder: Path, inputs: dict[str, object], terminal: Terminal) -> Outcome | None:
    """With no checkpoint to resume from: the same fit's result, if it is complete."""
    if not (folder / RESULT).exists():
        require_absent(folder, OUTPUTS)
        terminal.say("There is no checkpoint yet, so the fit starts from the beginning.")
        return None
    earlier = read_outcome(folder)
    checkpoint.require_same_inputs(folder / RESULT, earlier.settings.get("inputs", {}), inputs)
    if not earlier.complete:
        return None
    terminal.say("This fit has finished already.")
    show(earlier, folder, terminal)
    return earlier


@contextmanager
def _stoppable(terminal: Terminal) -> Iterator[Callback]:
    """Make Ctrl-C, or a scheduler's SIGTERM, stop the fit at its next step; a second, at once."""
    asked = threading.Event()

    def on_signal(*_: object) -> None:
        if asked.is_set() and MPI.COMM_WORLD.size == 1:
            raise KeyboardInterrupt
        asked.set()

    def callback(iteration: Iteration) -> None:
        terminal.step(iteration)
        if asked.is_set():
            raise KeyboardInterrupt

    before = {kind: signal.signal(kind, on_signal) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield callback
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)


def _with_skipped_rows(
    fit: MapFit, rows: MapRows, timed: Array, setup: TissueSetup, fields: dict[str, Array]
) -> MapFit:
    """Put back the rows that had no time, so that the table has all of the file's."""
    tissue, order = setup.tissue, np.argsort(np.argsort(~timed, kind="stable"))
    located = tissue.project(np.nan_to_num(rows.points[~timed]))
    matrix, inputs = tissue.medium.locator.interpolation(located), tissue.layout.input_index

    def joined(known: Array | None, skipped: Array | float | str) -> Array:
        assert known is not None
        return np.append(known, np.broadcast_to(skipped, len(located.cells)))[order]

    return MapFit(
        points=rows.points,
        predicted=joined(fit.predicted, matrix @ fields["activation_time"][inputs]),
        measured=rows.times,
        weight=joined(fit.weight, 0.0),
        distance=joined(fit.distance, located.distance),
        status=joined(fit.status, NO_VALUE),
        corrected=joined(fit.corrected, matrix @ fields["activation_corrected"][inputs]),
        corrected_sd=joined(fit.corrected_sd, np.nan),
    )
