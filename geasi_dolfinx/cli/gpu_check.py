"""Trace a stored case on the CPU and on a GPU: ``python -m geasi_dolfinx.cli.gpu_check``.

It needs only NumPy, SciPy, Numba and CuPy. The exit status is 0 if the two agree, 1 if they
differ, and 2 if no GPU can be used.
"""

import argparse
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sensitivity.cuda import CudaBackend
from geasi_dolfinx.forward.sensitivity.tracing import (
    AGREEING,
    TraceJob,
    Traces,
    agree,
    trace_on_cpu,
)
from geasi_dolfinx.geometry.topology import Topology, connect

CASE = Path(__file__).parents[1] / "data" / "tracing.npz"


def stored_job(count: int) -> tuple[Topology, Array, TraceJob]:
    """The stored mesh, each cell's D⁻¹, and geodesics from so many random points of it."""
    with np.load(CASE) as case:
        points, times, gradient, sites = (
            case[name].astype(np.float64) for name in ("points", "times", "gradient", "sites")
        )
        mesh, metric = connect(points, case["cells"].astype(np.int32)), case["metric"]
        limits = float(case["step"]), float(case["stop_radius"]), int(case["max_steps"])
    rng = np.random.default_rng(0)
    cells = np.sort(rng.integers(len(mesh.cells), size=count))
    starts = np.einsum("nc,nck->nk", rng.dirichlet(np.ones(4), count), points[mesh.cells[cells]])
    return mesh, metric, TraceJob(times, gradient, sites, starts, cells, *limits, 1, 0)


def _timed(trace: Callable[[TraceJob], Traces], job: TraceJob) -> tuple[Traces, float]:
    """The result and the seconds of a run, after one that compiles."""
    trace(job._replace(starts=job.starts[:1], start_cells=job.start_cells[:1]))
    began = time.perf_counter()
    return trace(job), time.perf_counter() - began


def main(words: Sequence[str] | None = None) -> int:
    """Print the times of both devices and their difference, and give the exit status."""
    parser = argparse.ArgumentParser("python -m geasi_dolfinx.cli.gpu_check", description=__doc__)
    parser.add_argument("--geodesics", type=int, default=50_000, help="how many; 50,000")
    parser.add_argument("--gpu", type=int, default=0, help="the GPU's number; 0")
    options = parser.parse_args(words)
    if options.geodesics < 1:
        parser.error("--geodesics must be 1 or more.")
    mesh, metric, job = stored_job(options.geodesics)
    print(f"{len(job.starts):,} geodesics in {len(mesh.cells):,} tetrahedra of the example heart")
    threads = os.cpu_count() or 1
    with ThreadPoolExecutor(threads) as pool:
        cpu, cpu_time = _timed(lambda job: trace_on_cpu(mesh, metric, job, pool.map), job)
    print(f"CPU, {threads} threads: {cpu_time:.3f} s; {np.mean(cpu.site >= 0):.2%} arrive")
    try:
        backend = CudaBackend(mesh, metric, options.gpu)
        gpu, gpu_time = _timed(backend.trace, job)
    except Exception as error:  # CuPy has its own, for compiler, driver and memory.
        print(f"GPU: not checked. {error}")
        return 2
    print(f"GPU {backend.device.id}: {gpu_time:.3f} s; {np.mean(gpu.site >= 0):.2%} arrive")
    same, gaps = agree(cpu, gpu, job.step), np.linalg.norm(cpu.end - gpu.end, axis=1)
    print(f"Their ends differ by {np.median(gaps):.1e} mm (median) and {gaps.max():.1e} at most.")
    passed = same.mean() >= AGREEING
    print(f"{same.mean():.2%} agree, and {AGREEING:.0%} must: {'passed' if passed else 'FAILED'}.")
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
