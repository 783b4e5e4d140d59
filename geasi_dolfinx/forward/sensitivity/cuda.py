"""Geodesics on a GPU, through CuPy. Tested by compilation and on the host, never on a GPU."""

import importlib
from importlib import resources
from typing import Any

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.sensitivity import tracing
from geasi_dolfinx.forward.sensitivity.tracing import TraceJob, Traces, empty_traces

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
    """Traces with one GPU thread for each geodesic. The mesh stays on the device."""

    def __init__(self, medium: Medium) -> None:
        self._cupy = cupy = require_gpu()
        self._kernel = cupy.RawKernel(source(), "trace", options=OPTIONS)
        mesh = medium.mesh
        self._corners = mesh.cells.shape[1]
        arrays = (*mesh, medium.metric.cell)
        self._mesh = [cupy.asarray(np.ascontiguousarray(array)) for array in arrays]

    def trace(self, job: TraceJob) -> Traces:
        """Run the job."""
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
