"""CI has no GPU. The real source is compiled by NVRTC, and also run on the host."""

import ctypes
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.cli import gpu_check
from geasi_dolfinx.forward.sensitivity import cuda
from tests import shapes

SHIM = """
#include <math.h>
#define __device__
#define __global__
struct Index { int x; };
static Index blockIdx, blockDim, threadIdx;
extern "C" void enter_thread(int block, int size, int thread) {
    blockIdx.x = block, blockDim.x = size, threadIdx.x = thread;
}
"""


class OnDevice:
    """Stands for device memory, so that a host array passed by mistake is noticed."""

    def __init__(self, array):
        self.array = np.array(array)


class Device(nullcontext):
    def __init__(self, number):
        super().__init__()
        self.id = number


def host_cupy(folder, count=1):
    def raw_kernel(source, name, options):
        (folder / "kernel.cpp").write_text(SHIM + source)
        build = ["g++", "-O2", "-shared", "-fPIC", *options, "kernel.cpp", "-o", "kernel.so"]
        subprocess.run(build, cwd=folder, check=True)
        library = ctypes.CDLL(str(folder / "kernel.so"))
        convert = {np.int32: ctypes.c_int, np.float64: ctypes.c_double}
        convert[OnDevice] = lambda value: ctypes.c_void_p(value.array.ctypes.data)

        def launch(grid, block, arguments):
            values = [convert[type(value)](value) for value in arguments]
            for i in range(grid[0] * block[0]):
                library.enter_thread(i // block[0], block[0], i % block[0])
                getattr(library, name)(*values)

        return launch

    runtime = SimpleNamespace(getDeviceCount=lambda: count)
    return SimpleNamespace(
        RawKernel=raw_kernel,
        asarray=OnDevice,
        asnumpy=lambda a: a.array,
        cuda=SimpleNamespace(runtime=runtime, Device=Device),
    )


def assert_devices_agree(kind):
    solver, place, _ = shapes.uniform(kind, 10)
    sites = geasi.Sites(place([[0.3, 0.27, 0.0], [0.72, 0.66, 0.56]]), [0, 3])
    points = place(np.random.default_rng(0).uniform(-0.2, 1.2, (150, 3)).clip(0, 1))
    tracers = [geasi.GeodesicTracer(solver, device=device) for device in ("cpu", "auto")]
    assert [tracer.device for tracer in tracers] == ["cpu", "cuda"]
    cpu, gpu = (tracer.trace(solver.solve(sites), sites, points, paths=True) for tracer in tracers)
    assert cpu.arrived.mean() > 0.95
    np.testing.assert_array_equal(gpu.site, cpu.site)
    np.testing.assert_allclose(gpu.gradient, cpu.gradient, atol=1e-5)
    np.testing.assert_allclose(np.vstack(gpu.paths), np.vstack(cpu.paths), atol=1e-5)


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_kernel_on_the_host_agrees_with_numba(kind, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", host_cupy(tmp_path))
    assert_devices_agree(kind)


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_kernel_on_a_gpu_agrees_with_numba(kind):
    try:
        cuda.require_gpu()
    except geasi.InputError:
        pytest.skip("needs a GPU")
    assert_devices_agree(kind)


def test_nvrtc_compiles_the_kernel():
    folders = pytest.importorskip("nvidia").__path__
    nvrtc = ctypes.CDLL(str(next(p for f in folders for p in Path(f).rglob("libnvrtc.so*"))))
    for builtins in (p for f in folders for p in Path(f).rglob("libnvrtc-builtins.so*")):
        ctypes.CDLL(str(builtins))
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    assert not nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), cuda.source().encode(), b"k.cu", 0, None, None
    )
    options = [option.encode() for option in (*cuda.OPTIONS, "--gpu-architecture=sm_80")]
    assert not nvrtc.nvrtcCompileProgram(
        program, len(options), (ctypes.c_char_p * len(options))(*options)
    )
    assert not nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size))
    assert size.value > 1000


def test_without_a_gpu_auto_falls_back_and_cuda_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    solver = shapes.uniform("plane", 4)[0]
    assert geasi.GeodesicTracer(solver).device == "cpu"
    with pytest.raises(geasi.InputError, match="'cuda' extra"):
        geasi.GeodesicTracer(solver, device="cuda")


@pytest.mark.parametrize("fault", ["compiler", "answer"])
def test_a_gpu_that_fails_or_differs_is_not_used(fault, tmp_path, monkeypatch, caplog):
    cupy = host_cupy(tmp_path)
    if fault == "compiler":
        monkeypatch.setattr(cuda, "source", lambda: "not a program")
    else:
        cupy.asnumpy = lambda a: a.array * (1.1 if a.array.dtype.kind == "f" else 1)
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    solver, place, _ = shapes.uniform("plane", 10)
    sites = geasi.Sites(place([[0.3, 0.27]]))
    job = solver.solve(sites), sites, place([[0.9, 0.8], [0.1, 0.7]])
    cpu, auto, gpu = (geasi.GeodesicTracer(solver, device=name) for name in ("cpu", "auto", "cuda"))
    np.testing.assert_array_equal(auto.trace(*job).gradient, cpu.trace(*job).gradient)
    assert auto.device == "cpu" and "so the CPU is used" in caplog.text
    with pytest.raises(geasi.InputError, match="on the GPU failed"):
        gpu.trace(*job)


@pytest.mark.parametrize("status", [0, 1])
def test_the_check_compares_the_devices(status, tmp_path, monkeypatch, capsys):
    cupy = host_cupy(tmp_path)
    if status:
        cupy.asnumpy = lambda a: a.array * (1.1 if a.array.dtype.kind == "f" else 1)
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    assert gpu_check.main(["--geodesics", "300"]) == status
    assert (
        "0.00% agree, and 90% must: FAILED" if status else "100.00% agree"
    ) in capsys.readouterr().out


def test_the_check_needs_only_numpy_scipy_and_numba(launch):
    absent = "cupy", "dolfinx", "ufl", "basix", "mpi4py", "petsc4py", "meshio", "threadpoolctl"
    program = f"""import runpy, sys
sys.modules.update(dict.fromkeys({absent}))
runpy.run_module("geasi_dolfinx.cli.gpu_check", run_name="__main__")"""
    done = launch("-c", program, "--geodesics", 100)
    assert done.returncode == 2 and "100.00% arrive" in done.stdout, done.stderr


def test_the_ranks_of_a_node_take_its_gpus_in_turn(tmp_path, monkeypatch):
    cupy, taken = host_cupy(tmp_path, count=2), []
    cupy.cuda.Device = lambda number: taken.append(number) or Device(number)
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    solver, sites = shapes.uniform("plane", 6)[0], geasi.Sites([(5, 5)])
    for rank in "012":
        monkeypatch.setenv("MPI_LOCALRANKID", rank)
        geasi.GeodesicTracer(solver, device="cuda").trace(solver.solve(sites), sites, [(15, 12)])
    assert taken == [0, 1, 0]


@pytest.mark.long
def test_one_ranks_failure_is_raised_on_all(launch, tmp_path):
    done = launch(Path(__file__).parents[2] / "programs" / "one_gpu_fails.py", tmp_path, ranks=2)
    assert done.stdout.count("no GPU") == done.stdout.count("GPU failed") == 2, done.stderr
