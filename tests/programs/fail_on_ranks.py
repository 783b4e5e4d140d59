"""Run ``geasi`` with a map that some ranks cannot read."""

import sys

from mpi4py import MPI

from geasi_dolfinx import InputError
from geasi_dolfinx.cli import failures, fit
from geasi_dolfinx.cli.main import main


def refuse(*_):
    raise InputError("no disk here")


if str(MPI.COMM_WORLD.rank) in sys.argv[1]:
    fit.read_map = refuse
failures.PATIENCE = 1.5
sys.exit(main(sys.argv[2:]))
