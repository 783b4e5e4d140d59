"""``geasi simulate``."""

import logging
from argparse import Namespace

import numpy as np

from geasi_dolfinx.cli import ecg_options
from geasi_dolfinx.cli.output import choose_folder, store
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.cli.tissue_options import Tissue, about
from geasi_dolfinx.ecg.forward import ECGModel
from geasi_dolfinx.inverse.map_term import locate_near
from geasi_dolfinx.inverse.outcome import TOO_FAR, USED, ECGFit, MapFit
from geasi_dolfinx.io.points import read_points
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.result import live_result
from geasi_dolfinx.sensitivity.wave import Wave

logger = logging.getLogger(__name__)

_TAIL = 5.0  # ms of ECG after the last activation, and before an onset earlier than zero.


def run(options: Namespace, terminal: Terminal) -> int:
    """Solve from the given sites."""
    wants_ecg = options.electrodes or options.torso
    if not wants_ecg:
        ecg_options.refuse_unused(options, "--electrodes")
    folder, tissue = choose_folder(options), Tissue(options, terminal)
    terminal.doing("Solving")
    wave = Wave(tissue.solver, tissue.read_sites(options.sites))
    if not wave.active.all():
        late = ", ".join(str(row + 1) for row in np.flatnonzero(~wave.active))
        logger.warning("Inactive sites, which another wave reaches first, by table row: %s.", late)
        wave = Wave(tissue.solver, wave.sites[wave.active])
    result = live_result(wave, {}, None, options.device)
    if options.at:
        result.map = _sample(wave, tissue, options)
    if wants_ecg:
        result.ecg = _ecg(wave, tissue, options, terminal)
    store(result, tissue, options, folder, terminal)
    return 0


def _sample(wave: Wave, tissue: Tissue, options: Namespace) -> MapFit:
    rows = read_points(options.at, tissue.gdim, tissue.scale, needs_time=False)
    with about(options.at):
        located, near = locate_near(tissue.solver, rows.points, "the")
    predicted = tissue.solver._medium.locator.interpolation(located) @ wave._times
    status = np.where(near, USED, TOO_FAR)
    return MapFit(rows.points, predicted, rows.times, 1.0 * near, located.distance, status)


def _ecg(wave: Wave, tissue: Tissue, options: Namespace, terminal: Terminal) -> ECGFit:
    leads = ecg_options.LeadSetup(options, tissue, terminal).fields()
    with about(options.electrodes or options.torso):
        model = ECGModel(tissue.solver, leads, parameters=ecg_options.parameters(options))
    first, last = wave.sites.times.min(), wave._times[np.isfinite(wave._times)].max()
    start, step = 0.0 if first >= 0 else np.floor(first - _TAIL), 1000 / (options.rate or 1000)
    require_within(int((last + _TAIL - start) / step), "samples", "The simulated ECG")
    ecg = model.simulate(wave, np.arange(start, last + _TAIL + step, step))
    return ECGFit(ecg.times, ecg.signals, {}, {}, 1.0, np.empty((0, 2)))
