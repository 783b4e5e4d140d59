"""``geasi calibrate``."""

from argparse import Namespace
from pathlib import Path

from geasi_dolfinx.cli.options.ecg import LeadSetup
from geasi_dolfinx.cli.options.tissue import TissueSetup
from geasi_dolfinx.cli.output import choose_folder, store
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.inference.ecg.calibration.calibrating import run_calibration
from geasi_dolfinx.inference.ecg.calibration.records import Paced
from geasi_dolfinx.inference.outcomes.fitting import Fitted
from geasi_dolfinx.io.results.archives import read_archive
from geasi_dolfinx.io.tables.maps import as_activation_map, read_map, timed_rows
from geasi_dolfinx.io.tables.paced import read_paced
from geasi_dolfinx.notes import on_subject
from geasi_dolfinx.results.outcome import Outcome


def run(options: Namespace, terminal: Terminal) -> int:
    """Calibrate, and store the patient."""
    calibrate_and_store(options, terminal)
    return 0


def calibrate_and_store(options: Namespace, terminal: Terminal) -> Outcome:
    """A calibration that is overwritten gives the new one its start."""
    if options.time_unit and not options.lat:
        raise InputError("--time-unit has no effect without --lat. Name an ECG's column 't (s)'.")
    folder = choose_folder(options)
    setup = TissueSetup(options, terminal)
    rows = read_paced(options.paced, setup.gdim, setup.scale, setup.space)
    leads = LeadSetup(options, setup, terminal)
    leads.keep_shared_electrodes(rows)
    beats = []
    for path, row, position in rows:
        with on_subject(path.name, row):
            beats.append(Paced(path.name, row, leads.read_ecg(path), position))
    mapped = None
    if options.lat:
        table = read_map(options.lat, setup.file, setup.gdim, setup.scale, options.time_unit)
        mapped = as_activation_map(table, timed_rows(table))
    terminal.doing("Calibrating")
    earlier = _earlier(folder)
    outcome = run_calibration(setup.heart, beats, mapped, earlier, options.seed, terminal.step)
    return store(Fitted(outcome, list), setup, options, folder, terminal)


def _earlier(folder: Path) -> Calibration | None:
    try:
        return read_archive(folder, Calibration)
    except InputError:
        return None
