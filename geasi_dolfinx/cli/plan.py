"""``geasi plan``."""

from argparse import Namespace
from dataclasses import replace

from mpi4py import MPI

from geasi_dolfinx.cli.output import choose_folder, option_values, write_and_show
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.io.results.folder import read_outcome
from geasi_dolfinx.planning.ablation import plan_ablation
from geasi_dolfinx.planning.fitted_heart import FittedHeart
from geasi_dolfinx.planning.pacing import plan_pacing


def run(options: Namespace, terminal: Terminal) -> int:
    """Plan on a stored result, and store the plan."""
    if options.on and options.kind == "ablation":
        raise InputError("--on limits where a pacing lead may lie. Leave it out for an ablation.")
    folder = choose_folder(options)
    terminal.doing(f"Reading {options.patient}")
    fit = read_outcome(options.patient)
    terminal.doing("Planning")
    with about(options.patient):
        fitted = FittedHeart.of(fit, MPI.COMM_WORLD)
        if options.kind == "ablation":
            plan = plan_ablation(fitted, options.seed)
        else:
            plan = plan_pacing(fitted, options.on or (), options.seed)
    settings = plan.settings | option_values(options) | {"command": options.command_line}
    write_and_show(replace(plan, settings=settings), options, folder, terminal)
    return 0
