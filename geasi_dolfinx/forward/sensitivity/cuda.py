"""Geodesics on a GPU, through CuPy. Tested by compilation and on the host, never on a GPU."""

import importlib
from importlib import resources
from typing import Any

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sensitivity import tracing
from geasi_dolfinx.forward.sensitivity.tracing import TraceJob, Traces, empty_traces
from geasi_dolfinx.geometry.topology import Topology

_BLOCK = 128
OPTIONS = tuple(
    f"-D{name}={getattr(tracing, name)}" for name in ("MAX_HOPS", "STALL_STEPS", "STALL_GAIN")
)


def source() -> str:
    """The kernel's text."""
    return resources.files(__package__).joinpath("tracing.cu").read_text()


def require_gpu() -> Any:
    """The ``cupy`` module, if it has a device to work with."""
    try:
        cupy = importlib.import_module("cupy")
        if cupy.cuda.runtime.getDeviceCount() > 0:
            return cupy
        reason = "no GPU was found"
    except ImportError:
        reason = "CuPy is not installed (it comes with the 'cuda' extra)"
    except RuntimeError as error:
        reason = f"no GPU was found ({error})"
    raise InputError(f"The device 'cuda' was asked for, but {reason}. Choose 'cpu' or 'auto'.")


class CudaBackend:
    """Traces with one GPU thread for each geodesic. The mesh stays on the device.

    Args:
        metric: Each cell's D⁻¹, shaped (cells, 6).
        turn: Backends with consecutive turns take the GPUs one after another.

    Attributes:
        device: The GPU, as CuPy has it.
    """

    def __init__(self, mesh: Topology, metric: Array, turn: int = 0) -> None:
        self._cupy = cupy = require_gpu()
        self.device = cupy.cuda.Device(turn % cupy.cuda.runtime.getDeviceCount())
        self._kernel = cupy.RawKernel(source(), "trace", options=OPTIONS)
        self._corners = mesh.cells.shape[1]
        with self.device:
            self._mesh = [cupy.asarray(np.ascontiguousarray(array)) for array in (*mesh, metric)]

    def trace(self, job: TraceJob) -> Traces:
        """Run the job."""
        with self.device:  # Each thread has a current device of its own.
            return self._launch(job)

    def _launch(self, job: TraceJob) -> Traces:
        cupy, count = self._cupy, len(job.starts)
        if count == 0:
            return empty_traces(job)
        arrays = job.times, job.gradient, job.sites, job.starts, job.start_cells
        inputs = [cupy.asarray(np.ascontiguousarray(array)) for array in arrays]
        outputs = [cupy.asarray(array) for array in empty_traces(job)]
        lengths = np.float64(job.step), np.float64(job.stop_radius)
        sizes = self._corners, len(job.sites), count
        counts = (job.max_steps, job.path_stride, job.path_length, *sizes)
        arguments = (*self._mesh, *inputs, *outputs, *lengths, *map(np.int32, counts))
        self._kernel((-(-count // _BLOCK),), (_BLOCK,), arguments)
        return Traces(*map(cupy.asnumpy, outputs))
