"""Sharing independent pieces of work over threads and MPI ranks."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache

from mpi4py import MPI

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from geasi_dolfinx.errors import InputError

_state = threading.local()
_sharing_ranks = 1  # Of this process's cores, as far as is known.
_RANKS_ON_NODE = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_NTASKS_PER_NODE")
_RANK_ON_NODE = ("MPI_LOCALRANKID", "OMPI_COMM_WORLD_LOCAL_RANK", "SLURM_LOCALID")
_LEAST_SLICE = 10_000  # Cells or vertices: for fewer, a thread takes longer to start than to work.


def thread_count() -> int:
    """Threads for this process: ``GEASI_NUM_THREADS``, else its share of the node's cores."""
    if getattr(_state, "in_thread", False):
        return 1
    if setting := os.environ.get("GEASI_NUM_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"GEASI_NUM_THREADS is {setting!r}. Set it to 1 or more, or unset it.")
        return int(setting)
    on_node = (os.environ.get(name, "") for name in _RANKS_ON_NODE)
    ranks = next((int(text) for text in on_node if text.isdecimal()), MPI.COMM_WORLD.size)
    cores, allowed = os.cpu_count() or 1, len(_allowed_cores())
    # A launcher that binds ranks has divided the cores already.
    return max(1, min(allowed // _sharing_ranks, cores // ranks))


def share_cores(comm: MPI.Comm) -> None:
    """Find how many ranks may run on this one's cores, for ``thread_count``. Collective."""
    global _sharing_ranks
    if (comm := working_ranks(comm)).size > 1:
        node, cores = MPI.Get_processor_name(), _allowed_cores()
        others = comm.allgather((node, cores))
        _sharing_ranks = sum(name == node and bool(cores & theirs) for name, theirs in others)


def _allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return set(os.sched_getaffinity(0))
    return set(range(os.cpu_count() or 1))


def rank_on_node() -> int:
    """This process's place among those on its node."""
    given = (os.environ.get(name, "") for name in _RANK_ON_NODE)
    return next((int(text) for text in given if text.isdecimal()), MPI.COMM_WORLD.rank)


def threads_for(count: int) -> int:
    """How many threads are worth starting for one pass over so many cells or vertices."""
    return max(1, min(thread_count(), count // _LEAST_SLICE))


def working_ranks(comm: MPI.Comm) -> MPI.Comm:
    """The ranks that run the current code together: one, inside a piece of shared work."""
    return MPI.COMM_SELF if getattr(_state, "alone", False) else comm


@contextmanager
def alone(in_thread: bool = False) -> Iterator[None]:
    """Work on this rank only, with no communication."""
    before = getattr(_state, "alone", False), getattr(_state, "in_thread", False)
    _state.alone, _state.in_thread = True, in_thread or before[1]
    try:
        yield
    finally:
        _state.alone, _state.in_thread = before


@cache
def _blas_libraries() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _pool(threads: int) -> ThreadPoolExecutor:
    """Threads with the caller's limit on BLAS: MKL and conda's OpenBLAS keep one for each."""
    limits = [(library, library.num_threads) for library in _blas_libraries()]

    def inherit() -> None:
        for library, limit in limits:
            if library.num_threads != limit:
                library.set_num_threads(limit)

    return ThreadPoolExecutor(threads, initializer=inherit)


def over_threads[T, R](
    work: Callable[[T], R], items: Sequence[T], stop: threading.Event | None = None
) -> list[R]:
    """``work`` on every item, in order. Ctrl-C sets ``stop``, if given, and waits for the work."""
    threads = min(thread_count(), len(items))

    def run(item: T) -> R:
        with alone(in_thread=threads > 1):
            return work(item)

    if threads <= 1:
        return [run(item) for item in items]
    with _pool(threads) as pool:
        futures = [pool.submit(copy_context().run, run, item) for item in items]
        try:
            wait(futures)
        except KeyboardInterrupt:
            if stop is None:
                pool.shutdown(cancel_futures=True)
                raise
            stop.set()
        return [future.result() for future in futures]


def over_slices(work: Callable[[slice], object], count: int) -> None:
    """``work`` on consecutive parts of ``range(count)``, one for each thread."""
    parts = threads_for(count)
    over_threads(work, [slice(k * count // parts, (k + 1) * count // parts) for k in range(parts)])


@contextmanager
def meanwhile[T, R](
    work: Callable[[T], R], items: Sequence[T], done: dict[T, R], comm: MPI.Comm
) -> Iterator[None]:
    """Put idle cores to ``work`` while the caller goes on, and leave what they finish in ``done``.

    Nothing is done on several ranks, where items are shared out only later.
    """
    spare = thread_count() - 1 if working_ranks(comm).size == 1 else 0
    if not spare:
        yield
        return

    def run(item: T) -> R:
        with alone(in_thread=True):
            return work(item)

    pool = _pool(spare)
    futures = {item: pool.submit(copy_context().run, run, item) for item in items}
    try:
        yield
    finally:
        pool.shutdown(cancel_futures=True)
    done.update({item: f.result() for item, f in futures.items() if not f.cancelled()})


def over_ranks[T, R](
    work: Callable[[T], R], items: Sequence[T], comm: MPI.Comm, stop: threading.Event | None = None
) -> list[R]:
    """``work`` on every item, shared over ranks and their threads. Collective."""
    comm = working_ranks(comm)
    if comm.size == 1:
        return over_threads(work, items, stop)
    with errors_shared(comm):
        mine = over_threads(work, items[comm.rank :: comm.size], stop)
    parts = comm.allgather(mine)
    return [parts[i % comm.size][i // comm.size] for i in range(len(items))]


@contextmanager
def errors_shared(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks an input or file error that only some of them meet. Collective."""
    mine: Exception | None = None
    try:
        yield
    except (InputError, OSError) as error:
        mine = error
    for raised in comm.allgather(mine) if comm.size > 1 else [mine]:
        if raised is not None:
            raise raised


def require_same(comm: MPI.Comm, **arguments: object) -> None:
    """Refuse arguments that differ between ranks, which would take different paths. Collective."""
    if (comm := working_ranks(comm)).size == 1:
        return
    mine = {name: hashlib.sha256(_content(value)).digest() for name, value in arguments.items()}
    first, *others = comm.allgather(mine)
    for rank, theirs in enumerate(others, 1):
        if differing := [name for name in first if theirs[name] != first[name]]:
            raise InputError(
                f"Ranks 0 and {rank} were given different {differing[0]}. Every rank needs the "
                "same, whole: gather it with comm.allgather, and seed any random numbers."
            )


def _content(value: object) -> bytes:
    """The numbers and words in a value. Objects of other packages count only by their type."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, str | int | float | np.generic):
        return str(value).encode()
    if isinstance(value, Mapping):
        return _content(list(value.items()))
    if isinstance(value, Sequence):
        return b",".join(map(_content, value))
    if type(value).__module__.startswith(f"{__package__}."):
        return _content(getattr(value, "__dict__", ()))
    return type(value).__name__.encode()
