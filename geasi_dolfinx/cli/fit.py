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
from geasi_dolfinx.cli.tissue_options import Tissue, about
from geasi_dolfinx.ecg.record import ECG
from geasi_dolfinx.errors import InputError, Interrupted
from geasi_dolfinx.fitting import run_fit
from geasi_dolfinx.inverse.activation_map import ActivationMap
from geasi_dolfinx.inverse.descent import Callback
from geasi_dolfinx.inverse.outcome import NO_VALUE, MapFit, Outcome
from geasi_dolfinx.inverse.problem import Iteration
from geasi_dolfinx.io import checkpoint
from geasi_dolfinx.io.atomic import require_absent
from geasi_dolfinx.io.folder import OUTPUTS, RESULT, read_outcome
from geasi_dolfinx.io.maps import read_map, timed_rows
from geasi_dolfinx.io.meshes import surface_rows
from geasi_dolfinx.io.points import MapRows
from geasi_dolfinx.sensitivity.cuda import require_gpu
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
    if options.device == "cuda":
        require_gpu()
    folder, tissue = choose_folder(options, options.resume), Tissue(options, terminal)
    heart, data = tissue.heart, list[ActivationMap | ECG]()
    on = heart._tag_rows(surface_rows(heart._file, options.on)) if options.on else None
    sites = _start(options.sites, tissue)
    if options.lat:
        rows = read_map(options.lat, heart._file, tissue.gdim, tissue.scale)
        timed = timed_rows(rows)
        with about(rows.source):
            data.append(
                ActivationMap(rows.points[timed], rows.times[timed], weights=rows.weights[timed])
            )
    if options.ecg:
        data.append(ecg_options.LeadSetup(options, tissue, terminal).read_ecg())

    inputs = fingerprints(options)
    resuming = options.resume and (folder / checkpoint.NAME).exists()
    if options.resume and not resuming and (finished := _finished(folder, inputs, terminal)):
        return finished
    journal = checkpoint.open_journal(folder, inputs, resuming, MPI.COMM_WORLD.rank == 0)
    MPI.COMM_WORLD.barrier()  # All have read the checkpoint before it changes.
    terminal.doing("Searching for sites")
    try:
        with (
            _stoppable(terminal) as callback,
            about(" and ".join(map(str, filter(None, (options.lat, options.ecg))))),
        ):
            result = run_fit(
                tissue.solver,
                data,
                sites,
                journal,
                callback,
                method=options.method,
                on=on,
                fit_velocity=options.fit_velocity,
                robust=options.method != "paper" and not options.keep_outliers,
                time_bounds=None,
                ensemble=options.ensemble,
                seed=options.seed,
                sensitivity=None,
                device=options.device,
            )
    except Interrupted as stopped:
        if stopped.result is None:
            raise
        result = stopped.result
    if result.map is not None:
        result.map = _with_skipped_rows(
            result.map, rows, timed, tissue, result._grid.fields["activation_time"]
        )
    result.settings["inputs"] = inputs
    store(result, tissue, options, folder, terminal)
    if not result.complete:
        terminal.say(f"To go on, run the same command with --resume --out {folder}.")
    elif MPI.COMM_WORLD.rank == 0:
        (folder / checkpoint.NAME).unlink(missing_ok=True)
    return result


def _start(text: str, tissue: Tissue) -> Literal["auto"] | int | Sites:
    if text == "auto":
        return "auto"
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,18}", text) else tissue.read_sites(Path(text))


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
    fit: MapFit, rows: MapRows, timed: Array, tissue: Tissue, times: Array
) -> MapFit:
    """Put back the rows that had no time, so that the table has all of the file's."""
    solver, order = tissue.solver, np.argsort(np.argsort(~timed, kind="stable"))
    located = solver._project(np.nan_to_num(rows.points[~timed]))
    predicted = solver._medium.locator.interpolation(located) @ times[solver._layout.input_index]
    return MapFit(
        points=rows.points,
        predicted=np.append(fit.predicted, predicted)[order],
        measured=rows.times,
        weight=np.append(fit.weight, np.zeros(len(predicted)))[order],
        distance=np.append(fit.distance, located.distance)[order],
        status=np.append(fit.status, np.full(len(predicted), NO_VALUE))[order],
    )
