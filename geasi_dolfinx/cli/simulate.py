"""``geasi simulate``."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from geasi_dolfinx.cli.options import ecg as ecg_options
from geasi_dolfinx.cli.options.tissue import TissueSetup, refuse_beside_patient
from geasi_dolfinx.cli.output import choose_folder, store
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.circuit import Circuit, replay
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.inference.assessment import Fitted
from geasi_dolfinx.inference.maps.lines.loops import loops_of
from geasi_dolfinx.inference.simulating import simulated, wave_from
from geasi_dolfinx.inference.snapshot import sketch_geodesics, tissue_fields
from geasi_dolfinx.io.tables.points import read_points
from geasi_dolfinx.io.tables.workbook import is_workbook
from geasi_dolfinx.io.text import read_lines
from geasi_dolfinx.misfits.map import locate_near
from geasi_dolfinx.results.outcome import REENTRY, TOO_FAR, USED, MapFit, Outcome


def run(options: Namespace, terminal: Terminal) -> int:
    """Simulate, and store the result."""
    simulate_and_store(options, terminal)
    return 0


def simulate_and_store(options: Namespace, terminal: Terminal) -> Outcome:
    """Solve from the given sites, or for the circuit that the mesh holds."""
    wants_ecg = options.electrodes or options.torso
    if not (wants_ecg or options.patient):
        ecg_options.refuse_unused(options, "--electrodes")
    folder = choose_folder(options)
    setup = TissueSetup(options, terminal)
    if options.scar:
        setup.add_scar(options.scar)
    terminal.doing("Solving")
    stored = setup.stored_circuit()
    if stored is not None and _names_no_sites(options.sites):
        if wants_ecg:
            raise InputError(
                "The ECG of a circuit cannot be simulated. Leave out the ECG's options."
            )
        wave: Solution = replay(setup.tissue, stored)
    elif options.sites is None:
        source = options.mesh or options.patient
        raise InputError(f"{source} holds no circuit, so the wave needs --sites.")
    else:
        wave = wave_from(setup.tissue, setup.read_sites(options.sites))
    result = simulated(wave, _lead_model(setup, options, terminal), options.rate, setup.known)
    if isinstance(wave, Circuit) and wave.survives:
        result.mechanism = REENTRY
        result.cycle_length = wave.cycle
        result.circuit = loops_of(wave)
    if isinstance(wave, Circuit):  # So that this result can be simulated in turn.
        cells = result.grid.cell_fields
        cells.update(tissue_fields(wave, wave.tissue))
        cells["block_probability"] = (cells["conduction_velocity"] == 0).astype(np.float32)
    if options.at:
        result.map = _sample(wave, setup, options)
    return store(
        Fitted(result, lambda: sketch_geodesics(wave, None, options.device)),
        setup,
        options,
        folder,
        terminal,
    )


def _names_no_sites(path: Path | None) -> bool:
    """Whether there is no table, or it is one of a circuit's own: of its loops, or with no rows."""
    if path and is_workbook(path):
        return False
    lines = (
        [line.strip() for line in read_lines(path, "bytes in a table") if line.strip()]
        if path
        else []
    )
    return not lines or lines == ["x,y,z,t,site"] or lines[0] == "loop,x,y,z,t"


def _sample(wave: Solution, setup: TissueSetup, options: Namespace) -> MapFit:
    rows = read_points(options.at, setup.gdim, setup.scale, setup.space, needs_time=False)
    with about(options.at):
        located, near = locate_near(setup.tissue, rows.points, "the")
    predicted = wave.at(Probes(setup.tissue, located))
    status = np.where(near, USED, TOO_FAR)
    return MapFit(rows.points, predicted, rows.times, 1.0 * near, located.distance, status)


def _lead_model(setup: TissueSetup, options: Namespace, terminal: Terminal) -> LeadModel | None:
    if setup.known and setup.known.outcome.leads:
        refuse_beside_patient(options, ecg_options.OF_THE_LEADS)
        return setup.known.lead_model(setup.tissue, options.leads and options.leads.split(","))
    if not (options.electrodes or options.torso):
        ecg_options.refuse_unused(options, "--electrodes")
        return None
    leads = ecg_options.LeadSetup(options, setup, terminal).fields()
    with about(options.electrodes or options.torso):
        return LeadModel(setup.tissue, leads, ecg_options.parameters(options))
