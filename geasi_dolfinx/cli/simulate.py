"""``geasi simulate``."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.cli.options import ecg as ecg_options
from geasi_dolfinx.cli.options.tissue import TissueSetup, refuse_beside_patient
from geasi_dolfinx.cli.output import choose_folder, store
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.inference.outcomes.fitting import Fitted
from geasi_dolfinx.inference.outcomes.simulating import run_simulation, sampled
from geasi_dolfinx.inference.outcomes.snapshot import sketch_geodesics
from geasi_dolfinx.inference.sources.conduction import usual_sites
from geasi_dolfinx.io.results.folder import caveat_of, stored_circuit
from geasi_dolfinx.io.tables.points import read_points, read_scar
from geasi_dolfinx.io.tables.workbook import is_workbook
from geasi_dolfinx.io.text import read_lines
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.verdict import inherit
from geasi_dolfinx.sites import Sites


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
        inherit(caveat_of(options.scar))
        balls = read_scar(options.scar, setup.gdim, setup.scale, setup.space)
        with about(options.scar):
            setup.heart = setup.heart.with_lesion(*balls)
    terminal.doing("Solving")
    start = _start(setup, options)
    if wants_ecg and not isinstance(start, Sites):
        raise InputError("The ECG of a circuit cannot be simulated. Leave out the ECG's options.")
    model = _lead_model(setup, options, terminal)
    outcome, wave = run_simulation(
        setup.heart, start, model, options.rate, setup.earlier, options.pattern
    )
    if options.at:
        rows = read_points(options.at, setup.gdim, setup.scale, setup.space, needs_time=False)
        with about(options.at):
            outcome = outcome.with_parts(sampled(wave, rows.points, rows.times))
    trace = partial(sketch_geodesics, wave, None, options.device)
    return store(Fitted(outcome, trace), setup, options, folder, terminal)


def _start(setup: TissueSetup, options: Namespace) -> Sites | Array:
    """The sites, or the circuit that the mesh holds. Either may come from a doubtful fit."""
    if options.pattern:
        inherit(options.sites and caveat_of(options.sites))
        paced = setup.read_sites(options.sites) if options.sites else None
        with about(options.mesh or options.patient):
            return usual_sites(setup.heart, options.pattern, paced)
    circuit = stored_circuit(setup.file, setup.heart.layout)
    if circuit is not None and _names_no_sites(options.sites):
        inherit(options.mesh and caveat_of(options.mesh, setup.file))
        return circuit
    if options.sites is None:
        source = options.mesh or options.patient
        raise InputError(f"{source} holds no circuit, so the wave needs --sites or --pattern.")
    inherit(caveat_of(options.sites))
    return setup.read_sites(options.sites)


def _names_no_sites(path: Path | None) -> bool:
    """Whether there is no table, or it is one of a circuit's own: of its loops, or with no rows."""
    if path and is_workbook(path):
        return False
    rows = read_lines(path, "bytes in a table") if path else []
    lines = [line.strip() for line in rows if line.strip()]
    return not lines or lines == ["x,y,z,t,site"] or lines[0] == "loop,x,y,z,t"


def _lead_model(setup: TissueSetup, options: Namespace, terminal: Terminal) -> LeadModel | None:
    if setup.heart.leads:
        refuse_beside_patient(options, ecg_options.OF_THE_LEADS)
        return setup.heart.lead_model(options.leads and options.leads.split(","))
    if not (options.electrodes or options.torso):
        ecg_options.refuse_unused(options, "--electrodes")
        return None
    leads = ecg_options.LeadSetup(options, setup, terminal).fields()
    with about(options.electrodes or options.torso):
        return LeadModel(setup.heart.tissue, leads, ecg_options.parameters(options))
