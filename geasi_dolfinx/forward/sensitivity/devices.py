"""Choosing where to trace. The CUDA kernel has never run on a GPU, so it is checked first."""

import threading
from contextlib import suppress

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.sensitivity.cuda import CudaBackend, require_gpu
from geasi_dolfinx.forward.sensitivity.tracing import (
    AGREEING,
    TraceJob,
    Traces,
    agree,
    trace_on_cpu,
)
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import errors_shared, over_threads, rank_on_node, working_ranks

_COMPARED = 64  # Geodesics.


class CpuBackend:
    """Traces on this rank's threads."""

    def __init__(self, medium: Medium) -> None:
        self._medium = medium

    def trace(self, job: TraceJob) -> Traces:
        """Run the job."""
        return trace_on_cpu(self._medium.mesh, self._medium.metric.cell, job, over_threads)


class CheckedBackend:
    """Traces on the GPU, once a few geodesics there have matched the CPU's.

    Args:
        required: Whether a failure is an error, and not a reason to use the CPU.
    """

    def __init__(self, medium: Medium, required: bool) -> None:
        self._medium, self._required, self._cpu = medium, required, CpuBackend(medium)
        self._gpu: CudaBackend | None = None
        self._lock, self.on_gpu = threading.Lock(), True

    def trace(self, job: TraceJob) -> Traces:
        """Run the job."""
        if self.on_gpu and len(job.starts):
            try:
                with self._lock:
                    self._gpu = self._gpu or self._proven(job)
                return self._gpu.trace(job)
            except Exception as error:  # CuPy has its own, for compiler, driver and memory.
                reason = f"Tracing on the GPU failed ({str(error)[:200] or type(error).__name__})"
                if self._required:
                    raise InputError(f"{reason}. Choose the device 'cpu' or 'auto'.") from None
                warn("%s, so the CPU is used.", reason)
                self.on_gpu = False
        return self._cpu.trace(job)

    def _proven(self, job: TraceJob) -> CudaBackend:
        some = slice(None, None, 1 + len(job.starts) // _COMPARED)
        starts, cells = (np.ascontiguousarray(rows[some]) for rows in (job.starts, job.start_cells))
        sample = job._replace(starts=starts, start_cells=cells)
        gpu = CudaBackend(self._medium.mesh, self._medium.metric.cell, rank_on_node())
        same = agree(self._cpu.trace(sample), gpu.trace(sample), job.step)
        if same.mean() < AGREEING:
            raise RuntimeError(f"{(~same).sum()} of {len(same)} geodesics differ from the CPU's")
        return gpu


def require_gpu_on(comm: MPI.Comm) -> None:
    """Raise on all ranks if any has no GPU. Collective."""
    with errors_shared(working_ranks(comm)):
        require_gpu()


def choose_backend(medium: Medium, device: str, comm: MPI.Comm) -> CpuBackend | CheckedBackend:
    """``auto`` is the GPU if there is one. For ``cuda`` it is collective."""
    if device == "cuda":
        require_gpu_on(comm)
        return CheckedBackend(medium, required=True)
    if device == "auto":
        with suppress(InputError):
            require_gpu()
            return CheckedBackend(medium, required=False)
    return CpuBackend(medium)
