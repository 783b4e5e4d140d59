"""``geasi fit``."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.cli.options import ecg as ecg_options
from geasi_dolfinx.cli.options.fingerprints import fingerprints
from geasi_dolfinx.cli.options.tissue import TissueSetup
from geasi_dolfinx.cli.output import choose_folder, show, store
from geasi_dolfinx.cli.stopping import stop_request
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.sensitivity.cuda import require_gpu
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.options import AskedSites, Options
from geasi_dolfinx.inference.outcomes.fitting import run_fit
from geasi_dolfinx.io.claims import claiming
from geasi_dolfinx.io.results import checkpoint
from geasi_dolfinx.io.results.folder import RESULT, read_outcome
from geasi_dolfinx.io.tables.maps import as_activation_map, read_map, timed_rows
from geasi_dolfinx.io.tables.points import MapRows
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.notes import about_beat, warn
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import BesideMap, Mechanism, Reentry
from geasi_dolfinx.results.records import NO_VALUE, Iteration, MapFit


def run(options: Namespace, terminal: Terminal) -> int:
    """Fit, and store the results."""
    return 0 if fit_and_store(options, terminal)[0].verdict.complete else 1


def fit_and_store(options: Namespace, terminal: Terminal) -> list[Outcome]:
    """The result for each beat, also of a fit that Ctrl-C has stopped."""
    maps = _checked_maps(options)
    options.lat = maps[0] if len(maps) == 1 else maps or None  # As checkpoints have it.
    parts = [f"beat{k + 1}" for k in range(len(maps))] if len(maps) > 1 else [""]
    folder = choose_folder(options, options.resume, parts)
    setup = TissueSetup(options, terminal)
    on = setup.surface(options.on) if options.on else None
    sites = _start(options.sites, setup)
    tables = []
    beats: list[list[ActivationMap | ECG]] = [[] for _ in parts]
    for index, source in enumerate(maps):
        with about_beat(index, len(maps)):
            rows = read_map(source, setup.file, setup.gdim, setup.scale, options.time_unit)
            tables.append((rows, timed_rows(rows)))
            beats[index].append(as_activation_map(*tables[-1]))
    if options.ecg:
        beats[0].append(ecg_options.LeadSetup(options, setup, terminal).read_ecg(options.ecg))

    inputs = fingerprints(options)
    resuming = options.resume and (folder / checkpoint.NAME).exists()
    with claiming():  # What the fit has left there itself is no input.
        if options.resume and not resuming and (done := _finished(folder, parts, inputs, terminal)):
            return done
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
        block=options.block,
        cycle_length=options.cycle_length,
        on=on,
        fit_velocity=options.fit_velocity,
        robust=False if options.keep_outliers else None,
        ensemble=options.ensemble,
        seed=options.seed,
        device=options.device,
    )
    sources = " and ".join(map(str, filter(None, (*maps, options.ecg))))
    with _stoppable(terminal) as callback, about(sources):
        starts = [sites] * len(beats)
        fitted = run_fit(setup.heart, beats, starts, chosen, callback, journal, setup.earlier)

    results = []
    for index, beat in enumerate(fitted):
        found = replace(beat.outcome, settings=beat.outcome.settings | {"inputs": inputs})
        if fit := found[BesideMap].map:
            whole = _with_skipped_rows(fit, *tables[index], setup, found)
            found = found.with_parts(replace(found[BesideMap], map=whole))
        beat = beat._replace(outcome=found)
        own = Namespace(**vars(options) | {"lat": maps[index] if maps else None})
        results.append(store(beat, setup, own, folder / parts[index], terminal, index))
    if not results[0].verdict.complete:
        terminal.say(f"To go on, run the same command with --resume --out {folder}.")
    elif MPI.COMM_WORLD.rank == 0:
        (folder / checkpoint.NAME).unlink(missing_ok=True)
    return results


def _checked_maps(options: Namespace) -> list[str]:
    """The maps to fit, once the options that need no file are known to go together."""
    *earlier, maps = options.lat or [[]]
    if not (maps or options.ecg):
        raise InputError("There is nothing to fit. Give --lat, --ecg, or both.")
    if earlier:
        warn("Only the last --lat counts. To fit several maps, list them after one --lat.")
    if len(set(maps)) < len(maps):
        raise InputError(f"--lat lists {max(maps, key=maps.count)} twice. Give each map once.")
    if options.ecg and len(maps) > 1:
        raise InputError("An ECG goes with the map of its own beat. Give one map, or no --ecg.")
    if not options.ecg:
        ecg_options.refuse_unused(options, "--ecg")
    if options.time_unit and not maps:
        raise InputError("--time-unit has no effect without --lat. Name an ECG's column 't (s)'.")
    if options.device == "cuda":
        require_gpu()
    return maps


def _start(text: str, setup: TissueSetup) -> AskedSites:
    if text == "auto":
        return "auto"
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,18}", text) else setup.read_sites(Path(text))


def _finished(
    folder: Path, parts: list[str], inputs: dict[str, object], terminal: Terminal
) -> list[Outcome]:
    """With no checkpoint to resume from: the same fit's results, if they are complete."""
    earlier = []
    for own in (folder / part for part in parts):
        if (own / RESULT).exists():
            earlier.append(read_outcome(own))
            stored = earlier[-1].settings.get("inputs", {})
            checkpoint.require_same_inputs(own / RESULT, stored, inputs)
    if len(earlier) < len(parts):
        terminal.say("There is no checkpoint yet, so the fit starts from the beginning.")
        return []
    if not all(result.verdict.complete for result in earlier):
        return []
    terminal.say("This fit has finished already.")
    for result, part in zip(earlier, parts, strict=True):
        show(result, folder / part, terminal)
    return earlier


@contextmanager
def _stoppable(terminal: Terminal) -> Iterator[Callback]:
    """A callback that shows each step, and stops the fit there if that has been asked for."""
    with stop_request() as asked:

        def callback(iteration: Iteration) -> None:
            terminal.step(iteration)
            if asked.is_set():
                raise KeyboardInterrupt

        yield callback


def _with_skipped_rows(
    fit: MapFit, rows: MapRows, timed: Array, setup: TissueSetup, found: Outcome
) -> MapFit:
    """Put back the rows that had no time, so that the table has all of the file's."""
    tissue, order = setup.heart.tissue, np.argsort(np.argsort(~timed, kind="stable"))
    located = tissue.project(np.nan_to_num(rows.points[~timed]))
    probes = Probes(tissue, located)

    def read(name: str) -> Array:
        cycle = found[Mechanism].cycle_length if Reentry in found else None
        return probes.read(found.grid.fields[name][tissue.layout.input_index], cycle)

    def joined(known: Array | None, skipped: Array | float | str) -> Array:
        assert known is not None
        return np.append(known, np.broadcast_to(skipped, len(located.cells)))[order]

    return MapFit(
        points=rows.points,
        predicted=joined(fit.predicted, read("activation_time")),
        measured=rows.times,
        weight=joined(fit.weight, 0.0),
        distance=joined(fit.distance, located.distance),
        status=joined(fit.status, NO_VALUE),
        corrected=joined(fit.corrected, read("activation_corrected")),
        corrected_sd=joined(fit.corrected_sd, np.nan),
    )
