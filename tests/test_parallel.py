import threading
from types import SimpleNamespace

from mpi4py import MPI

import pytest

from geasi_dolfinx import parallel
from geasi_dolfinx.parallel import meanwhile, over_threads


@pytest.mark.parametrize("threads", [1, 2])
def test_idle_cores_work_meanwhile_and_what_they_finish_is_kept(monkeypatch, threads):
    monkeypatch.setenv("GEASI_NUM_THREADS", str(threads))
    done, reached = {}, threading.Event()

    def square(item):
        if item == 2:
            reached.set()
        return item**2

    with meanwhile(square, range(3), done, MPI.COMM_SELF):
        reached.wait(10 if threads > 1 else 0.1)
    assert done == ({0: 0, 1: 1, 2: 4} if threads > 1 else {})


class BLASWithALimitForEachThread(threading.local):
    num_threads = 8

    def set_num_threads(self, count):
        self.num_threads = count


def test_threads_inherit_the_callers_limit_on_blas(monkeypatch):
    monkeypatch.setenv("GEASI_NUM_THREADS", "2")
    library = BLASWithALimitForEachThread()
    monkeypatch.setattr(parallel, "_blas_libraries", lambda: [library])
    library.set_num_threads(1)
    assert over_threads(lambda _: library.num_threads, range(4)) == [1] * 4


@pytest.mark.parametrize(
    ("allowed", "sharing", "threads"),
    [(32, 4, 8), (8, 1, 8), (16, 2, 8), (1, 1, 1), (8, 4, 2)],
    ids=["unbound", "bound", "bound to sockets", "bound to a core", "in a small allocation"],
)
def test_four_ranks_divide_the_cores_once(monkeypatch, allowed, sharing, threads):
    monkeypatch.delenv("GEASI_NUM_THREADS", raising=False)
    monkeypatch.setenv("MPI_LOCALNRANKS", "4")
    monkeypatch.setattr(parallel.os, "cpu_count", lambda: 32)
    monkeypatch.setattr(parallel.os, "sched_getaffinity", lambda _: set(range(allowed)))
    monkeypatch.setattr(parallel, "_sharing_ranks", 1)
    cores = [set(range(allowed))] * sharing + [{99}] * (4 - sharing)
    others = [(MPI.Get_processor_name(), own) for own in cores] + [("another node", {0})]
    parallel.share_cores(SimpleNamespace(size=5, allgather=lambda _: others))
    assert parallel.thread_count() == threads
