"""The second rank has no GPU, and then one that fails. Each rank prints what it is told."""

import sys
from pathlib import Path

from mpi4py import MPI

import geasi_dolfinx as geasi
from tests import shapes
from tests.forward.sensitivity.test_cuda import host_cupy

rank = MPI.COMM_WORLD.rank
(folder := Path(sys.argv[1], str(rank))).mkdir()
solver, sites = shapes.uniform("plane", 6)[0], geasi.Sites([(5, 5)])
for count in 0, 1:
    cupy = sys.modules["cupy"] = host_cupy(folder, count if rank else 1)
    if rank:
        cupy.asarray = None
    try:
        tracer = geasi.GeodesicTracer(solver, device="cuda")
        tracer.trace(solver.solve(sites), sites, [(15, 12), (12, 15)])
    except geasi.InputError as error:
        print(error)
