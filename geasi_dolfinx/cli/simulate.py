"""``geasi simulate``."""

from argparse import Namespace

import numpy as np

from geasi_dolfinx.cli import ecg_options
from geasi_dolfinx.cli.output import choose_folder, store
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.cli.tissue_options import TissueSetup
from geasi_dolfinx.errors import about
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.solution import Model, Solution
from geasi_dolfinx.inference.assessment import Fitted
from geasi_dolfinx.inference.snapshot import outcome_of, sketch_geodesics
from geasi_dolfinx.io.tables.points import read_points
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.misfits.map import locate_near
from geasi_dolfinx.notes import warn
from geasi_dolfinx.results.outcome import TOO_FAR, USED, ECGFit, MapFit

_TAIL = 5.0  # ms of ECG after the last activation, and before an onset earlier than zero.


def run(options: Namespace, terminal: Terminal) -> int:
    """Solve from the given sites."""
    wants_ecg = options.electrodes or options.torso
    if not wants_ecg:
        ecg_options.refuse_unused(options, "--electrodes")
    folder, setup = choose_folder(options), TissueSetup(options, terminal)
    terminal.doing("Solving")
    wave = Solution(Model(setup.tissue, setup.read_sites(options.sites)))
    if not wave.active.all():
        late = ", ".join(str(row + 1) for row in np.flatnonzero(~wave.active))
        warn("Inactive sites, which another wave reaches first, by table row: %s.", late)
        wave = Solution(Model(setup.tissue, wave.sites[wave.active]))
    result = outcome_of(wave, {})
    if options.at:
        result.map = _sample(wave, setup, options)
    if wants_ecg:
        result.ecg = _ecg(wave, setup, options, terminal)
    store(
        Fitted(result, lambda: sketch_geodesics(wave, None, options.device)),
        setup,
        options,
        folder,
        terminal,
    )
    return 0


def _sample(wave: Solution, setup: TissueSetup, options: Namespace) -> MapFit:
    rows = read_points(options.at, setup.gdim, setup.scale, setup.space, needs_time=False)
    with about(options.at):
        located, near = locate_near(setup.tissue, rows.points, "the")
    predicted = setup.tissue.medium.locator.interpolation(located) @ wave.times
    status = np.where(near, USED, TOO_FAR)
    return MapFit(rows.points, predicted, rows.times, 1.0 * near, located.distance, status)


def _ecg(wave: Solution, setup: TissueSetup, options: Namespace, terminal: Terminal) -> ECGFit:
    leads = ecg_options.LeadSetup(options, setup, terminal).fields()
    with about(options.electrodes or options.torso):
        model = LeadModel(setup.tissue, leads, ecg_options.parameters(options))
    first, last = wave.sites.times.min(), wave.times[np.isfinite(wave.times)].max()
    start, step = 0.0 if first >= 0 else np.floor(first - _TAIL), 1000 / (options.rate or 1000)
    require_within(int((last + _TAIL - start) / step), "samples", "The simulated ECG")
    times = np.arange(start, last + _TAIL + step, step)
    return ECGFit(times, model.record(wave, times), {}, {}, 1.0, np.empty((0, 2)))
