"""torchcor's eikonal solver on the CPU, for a folder in openCARP's format. It prints the seconds.

It needs nothing of ours, so it can run in an environment of its own.
"""

import sys
import time
from pathlib import Path

import numpy as np
import torch
from torchcor.simulator.reaction_eikonal import Eikonal

folder = Path(sys.argv[1])
peer = Eikonal(device=torch.device("cpu"))
peer.load_mesh(folder, unit_conversion=1)
peer.add_velocity(None, *map(float, sys.argv[2:]))
peer.add_stimulus(folder / "sites.vtx")
start = time.perf_counter()
times = peer.solve(verbose=False)
print(time.perf_counter() - start)
np.save(folder / "times.npy", times.numpy())
