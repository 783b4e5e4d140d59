import threading

from mpi4py import MPI

import pytest

from geasi_dolfinx.parallel import meanwhile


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
