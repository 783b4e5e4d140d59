"""What needs real processes: signals, two ranks, and a clean interpreter."""

import json
import shutil
import signal
import sys
from pathlib import Path

import dolfinx
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.cli.warm_up import compile_later_kernels
from tests import shapes

PROGRAMS = Path(__file__).parents[1] / "programs"
GEASI = "-m", "geasi_dolfinx"


def sites_in(folder):
    return json.loads((folder / "result.json").read_text())["sites"]


@pytest.mark.parametrize(
    ("kind", "source"),
    [pytest.param(signal.SIGKILL, "wrong_map", marks=pytest.mark.long), (signal.SIGINT, "map")],
)
def test_a_stopped_fit_resumes_to_the_same_answer(
    command, launch, files, tmp_path, monkeypatch, kind, source
):
    table = tmp_path / "map.csv"
    table.write_text(getattr(files, source).read_text())
    fit = "fit", "--mesh", files.mesh, "--lat", table, "--ensemble", 1, "--out"
    steps = []
    monkeypatch.setattr(Terminal, "step", lambda _, iteration: steps.append(iteration))
    command(*fit, tmp_path / "whole")
    whole = len(steps)
    stopped = launch(PROGRAMS / "stop_after_checkpoint.py", int(kind), *fit, tmp_path / "out")
    assert stopped.returncode == (1 if kind == signal.SIGINT else -9), stopped.stderr
    assert (tmp_path / "out" / "sites.csv").exists() == (kind == signal.SIGINT)
    assert "--overwrite" in command(*fit, tmp_path / "out", status=2)
    assert "changed (--seed)" in command(*fit, tmp_path / "out", "--resume", "--seed", 3, status=2)
    table.write_text(getattr(files, source).read_text() + "20,0,0,9\n")
    assert "changed (--lat)" in command(*fit, tmp_path / "out", "--resume", status=2)
    table.write_text(getattr(files, source).read_text())
    command(*fit, tmp_path / "out", "--resume")
    assert sites_in(tmp_path / "out") == sites_in(tmp_path / "whole")
    assert len(steps) - whole < whole
    assert not (tmp_path / "out" / "checkpoint.json").exists()
    assert "finished already" in command(*fit, tmp_path / "out", "--resume")


@pytest.mark.parametrize(
    "data",
    [
        "map",
        pytest.param("ensemble", marks=pytest.mark.study),
        pytest.param("ecg", marks=pytest.mark.long),
    ],
)
def test_two_ranks_find_the_same_sites(command, launch, files, tmp_path, data):
    options = [
        "--mesh",
        files.mesh,
        "--lat",
        files.wrong_map,
        "--on",
        "endo",
        "--ensemble",
        1 + (data == "ensemble"),
    ]
    if data == "ecg":
        options = ["--mesh", files.mesh, "--electrodes", files.electrodes]
        command("simulate", *options, "--sites", files.sites, "--out", tmp_path)
        options += ["--ecg", tmp_path / "ecg.csv", "--sites", 4]
    command("fit", *options, "--out", tmp_path / "one")
    done = launch(*GEASI, "fit", *options, "--out", tmp_path / "two", ranks=2)
    assert done.returncode == 0 and done.stdout.count("Active sites") == 1, done.stderr
    assert sites_in(tmp_path / "two") == sites_in(tmp_path / "one")
    assert len({(tmp_path / n / "activation.vtu").read_bytes() for n in ("one", "two")}) == 1


def test_two_ranks_give_the_same_functions(launch, tmp_path):
    for ranks in 1, 2:
        words = PROGRAMS / "functions.py", tmp_path / f"{ranks}.npz"
        done = launch(*words, ranks=ranks, env={"GEASI_NUM_THREADS": ""})
        assert done.returncode == 0, done.stderr
    one, two = np.load(tmp_path / "1.npz"), np.load(tmp_path / "2.npz")
    assert two["ranks"] == 2 and two["threads"] * 2 <= max(one["threads"], 2)
    for name in "activation", "geodesics", "ecg":
        np.testing.assert_allclose(
            two[name], one[name], atol=1e-5 * np.abs(one[name]).max(), err_msg=name
        )


@pytest.mark.parametrize("failing", ["0", "1", "01"])
def test_an_error_on_any_rank_ends_all_with_one_message(launch, files, tmp_path, failing):
    words = "fit", "--mesh", files.mesh, "--lat", files.map, "--out", tmp_path / "out"
    done = launch(PROGRAMS / "fail_on_ranks.py", failing, *words, ranks=2)
    assert done.returncode == 2 and done.stderr.count("Error: no disk here") == 1, done.stderr
    assert "Traceback" not in done.stderr


def test_help_does_not_import_dolfinx(launch):
    done = launch("-X", "importtime", *GEASI, "fit", "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--lat" in done.stdout and "argparse" in imported and not imported & {"dolfinx", "numpy"}


def test_a_beat_with_no_torso_does_not_import_dolfinx(launch, files, tmp_path):
    words = "--mesh", files.mesh, "--sites", files.sites, "--electrodes", files.electrodes
    program = "import sys, geasi_dolfinx.cli.main as m, geasi_dolfinx.cli.fit; m.main()"
    program += "; print({'dolfinx', 'ufl', 'petsc4py', 'numba'} & {*sys.modules})"
    done = launch("-c", program, "simulate", *words, "--out", tmp_path)
    assert done.stdout.endswith("{'numba'}\n"), done.stderr
    versions = json.loads((tmp_path / "result.json").read_text())["versions"]
    assert versions["dolfinx"] == dolfinx.__version__


def test_petsc_leaves_the_signals_alone_when_it_is_imported_late(launch):
    program = "import os, geasi_dolfinx.cli.main as m; m.main(['inspect', 'absent.csv'])"
    program += "; from geasi_dolfinx.fenics import PETSc; PETSc.Sys; os.kill(os.getpid(), 15)"
    done = launch("-c", program, env={"PETSC_OPTIONS": ""})
    assert done.returncode == -signal.SIGTERM and "PETSC" not in done.stderr, done.stderr


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("sys.modules['dolfinx'] = None", "needs DOLFINx"),
        ("import mpi4py.MPI, dolfinx; dolfinx.__version__ = '0.9.0'", "too old"),
    ],
)
def test_missing_or_old_dolfinx_names_both_routes(launch, setup, message):
    done = launch("-c", f"import sys; {setup}; from geasi_dolfinx import fit")
    assert all(text in done.stderr for text in (message, "conda", "standalone"))


def test_kernels_work_where_no_cache_can_be_written(launch):
    program = "from tests import shapes; print(shapes.outer_facets(shapes.grid(2, 3)[1]).shape)"
    # This locator accepts no ordinary file, as if every cache folder were read-only.
    done = launch("-c", program, env={"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"})
    assert done.stdout.strip() == str(shapes.outer_facets(shapes.grid(2, 3)[1]).shape), done.stderr


def test_a_cached_kernel_is_dropped_when_only_its_helpers_file_changes(launch, tmp_path):
    (package := tmp_path / "geasi_dolfinx").mkdir()
    for name in "jit.py", "version.py":
        shutil.copy(Path(geasi.__file__).with_name(name), package)
    (package / "__init__.py").touch()
    function = "from geasi_dolfinx.jit import {0}\n{1}\n@{0}\ndef {2}():\n    return {3}\n"
    imports = "from geasi_dolfinx.inner import inner"
    (package / "outer.py").write_text(function.format("kernel", imports, "outer", "inner()"))
    program = "from geasi_dolfinx.outer import outer; print(outer(), len(outer.stats.cache_hits))"
    said = []
    for value in 1, 1, 22:
        (package / "inner.py").write_text(function.format("helper", "", "inner", value))
        said.append(launch("-c", program, cwd=tmp_path).stdout.strip())
    assert said == ["1 0", "1 1", "22 0"]


def test_the_first_runs_helper_compiles_what_a_fit_calls(command, files, tmp_path):
    command("fit", "--mesh", files.mesh, "--lat", files.map, "--out", tmp_path / "out")
    modules = [vars(m) for name, m in sys.modules.items() if name.startswith("geasi_dolfinx.")]
    kernels = [k for names in modules for k in names.values() if hasattr(k, "py_func")]
    before = [len(kernel.signatures) for kernel in kernels]
    compile_later_kernels()
    assert sum(before) and [len(kernel.signatures) for kernel in kernels] == before


def test_a_torso_that_is_read_in_parts_gives_the_same_ecg(command, launch, files, tmp_path):
    torso = dolfinx.mesh.create_box(shapes.COMM, [[-90] * 3, [90] * 3], [9] * 3)
    lung = dolfinx.mesh.locate_entities(torso, 3, lambda x: x[0] > 45)
    torso.topology.create_connectivity(3, 3)
    with dolfinx.io.XDMFFile(shapes.COMM, tmp_path / "torso.xdmf", "w") as file:
        file.write_mesh(torso)
        file.write_meshtags(dolfinx.mesh.meshtags(torso, 3, lung, 3), torso.geometry)
    (tmp_path / "e.csv").write_text("name,x,y,z\nLA,90,3,50\nRA,-90,7,50\nLL,20,4,-90")
    words = ["simulate", "--mesh", files.mesh, "--sites", files.sites, "--conductivity", "3=0.03"]
    words += ["--electrodes", tmp_path / "e.csv", "--torso", tmp_path / "torso.xdmf", "--out"]
    command(*words, tmp_path / "1")
    # With the reader of whole files gone, only DOLFINx can have read it.
    program = "from mpi4py import MPI; import sys, geasi_dolfinx.io.meshes.torso as t"
    program += "; del t.read_mesh_file"
    program += "; from geasi_dolfinx.cli.main import main; sys.exit(main())"
    done = launch("-c", program, *words, tmp_path / "2", ranks=2)
    assert done.returncode == 0, done.stderr
    one, two = (shapes.read_table(tmp_path / name / "ecg.csv")["I"] for name in "12")
    np.testing.assert_allclose(two, one, atol=1e-4 * np.abs(one).max())
