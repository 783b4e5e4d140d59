"""Choosing where to trace. The CUDA kernel has never run on a GPU, so it is checked first."""

import threading

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.sensitivity.cuda import CudaBackend, require_gpu
from geasi_dolfinx.forward.sensitivity.tracing import CpuBackend, TraceJob, Traces
from geasi_dolfinx.notes import warn

_COMPARED = 64  # Geodesics.
_AGREEING = 0.9  # Of them: rounding sends a few round the other side of a ridge.
_CLOSE = 1e-3  # Of the slope at a geodesic's end.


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
            except (
                Exception
            ) as error:  # CuPy has errors of its own for compiler, driver and memory.
                reason = f"Tracing on the GPU failed ({str(error)[:200] or type(error).__name__})"
                if self._required:
                    raise InputError(f"{reason}. Choose the device 'cpu' or 'auto'.") from None
                warn("%s, so the CPU is used.", reason)
                self.on_gpu = False
        return self._cpu.trace(job)

    def _proven(self, job: TraceJob) -> CudaBackend:
        some = slice(None, None, 1 + len(job.starts) // _COMPARED)
        starts, cells = (np.ascontiguousarray(rows[some]) for rows in (job.starts, job.start_cells))
        sample, gpu = job._replace(starts=starts, start_cells=cells), CudaBackend(self._medium)
        mine, theirs = self._cpu.trace(sample), gpu.trace(sample)
        same = (mine.site == theirs.site) & (
            np.linalg.norm(mine.end - theirs.end, axis=1) <= job.step
        )
        same &= np.linalg.norm(mine.slope - theirs.slope, axis=1) <= _CLOSE * np.linalg.norm(
            mine.slope, axis=1
        )
        if same.mean() < _AGREEING:
            raise RuntimeError(f"{(~same).sum()} of {len(same)} geodesics differ from the CPU's")
        return gpu


def choose_backend(medium: Medium, device: str) -> CpuBackend | CheckedBackend:
    """``auto`` is the GPU if there is one."""
    if device != "cpu":
        try:
            require_gpu()
            return CheckedBackend(medium, required=device == "cuda")
        except InputError:
            if device == "cuda":
                raise
    return CpuBackend(medium)
