"""Measured 12-lead records on the standard heart, with default options.

python -m benchmarks.humans [PART ...], of the parts that its last lines list.
"""

import csv
import logging
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path

from mpi4py import MPI  # noqa: F401  It must be loaded before DOLFINx.

import edfio
import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.commands import GEASI, run
from benchmarks.ecgs import heading
from benchmarks.truths import purkinje

RECORDS = hearts.SHARED / "human-ecgs"
SCORED = ("normal", "LBBB", "RBBB", "LAFB", "paced")
SEED = 7  # Nothing was tuned on it.
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")

type Row = dict[str, str]


def table(path: Path) -> list[Row]:
    """A CSV file's rows."""
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def cpu_seconds() -> float:
    """Of all finished children."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _median_and_scatter(differences: list[float]) -> str:
    middle = np.median(differences)
    return f"{middle:+.0f}, {np.median(np.abs(differences - middle)):.0f}"


def scores(labels: list[Row], found: dict[str, list[Row]]) -> dict[str, str]:
    """Each figure for some of the records."""
    pairs = [(label, found[label["record"]][0]) for label in labels]
    scored = [(label["pattern"], row) for label, row in pairs if label["pattern"] in SCORED]
    right = Counter(true for true, row in scored if row["pattern"] == true)
    said = {k: f"{right[k]} of {sum(true == k for true, _ in scored)}" for k in SCORED}
    wrong = [row for true, row in scored if row["pattern"] != true and row["reliable"] == "true"]
    said["wrong at over 95 %"] = str(sum(float(row["probability"]) > 0.95 for row in wrong))
    for name, column, value in ("premature beats", "pvc", "1"), ("none", "pattern", "normal"):
        own = [found[label["record"]] for label in labels if label[column] == value]
        focal = sum(any(row["pattern"] == "focal" for row in rows) for rows in own)
        said[f"a focal shape, in records with {name}"] = f"{focal} of {len(own)}"
    single = [k["record"] for k in labels if k["pattern"] == "paced" and "biv" not in k["note"]]
    leads = [next((r for r in found[k] if r["pattern"] == "paced"), None) for k in single]
    placed = sum(
        bool(r) and (r["chamber"] == "rv" or "sept" in r["place"] or "apex" in r["place"])
        for r in leads
    )
    said["one pacing lead: right ventricle, septum or apex"] = f"{placed} of {len(single)}"
    for name, column in ("QRS", "qrs_ms"), ("QT", "qt_ms"):
        gaps = [float(r[column]) - float(k[column]) for k, r in pairs if r[column] and k[column]]
        said[f"{name} less the cardiologists': median, scatter (ms)"] = _median_and_scatter(gaps)
    for name, column in ("QRS", "correlation"), ("T wave", "t_correlation"):
        middle = np.median([float(row[column]) for _, row in pairs if row[column]])
        said[f"{name}'s correlation, median"] = f"{middle:.2f}"
    said["typical beat not `reliable`"] = str(sum(row["reliable"] != "true" for _, row in pairs))
    return said


def patterns() -> None:
    """One run of ``geasi cohort`` on one thread, and one on two ranks."""
    with tempfile.TemporaryDirectory() as folder:
        before = cpu_seconds()
        words = *GEASI, "cohort", RECORDS, "--out", folder, "--overwrite"
        one = run(*words, GEASI_NUM_THREADS="1")
        used, rows = cpu_seconds() - before, table(Path(folder, "cohort.csv"))
        two = run(MPIEXEC, "-n", 2, *words)
        is_same = rows == table(Path(folder, "cohort.csv"))
    labels = show(rows)
    print(
        f"\n{used / len(labels):.2f} CPU-seconds a record, in {one.peak / 1024:.0f} MB. Two ranks "
        f"are {one.seconds / two.seconds:.2f} times as fast. Their rows are the same: {is_same}."
    )


def seeds() -> None:
    """With other drawn beats, which may decide a record that lies between two patterns."""
    for seed in 1, 2, 3:
        with tempfile.TemporaryDirectory() as folder:
            run(*GEASI, "cohort", RECORDS, "--out", folder, "--overwrite", "--seed", seed)
            show(table(Path(folder, "cohort.csv")))


def show(rows: list[Row]) -> list[Row]:
    """Print the scores, and give the labels."""
    labels, found = table(RECORDS / "labels.csv"), defaultdict(list)
    for row in rows:
        found[row["record"]].append(row)
    heading("", "on all records, which were tuned on")
    for name, score in scores(labels, found).items():
        print(f"| {name} | {score} |")
    return labels


def outflow(seed: int = SEED, subjects: int = 10) -> None:
    """The QRS of simulated beats from the outflow tracts of other hearts, in other chests."""
    standard, rows = geasi.standard_heart(), []
    for case in range(subjects):
        subject = purkinje.Subject(np.random.default_rng([seed, case]), case % 2)
        for side in ("lv", "rv") * 5:
            wave = subject.from_outflow(side)
            beat = subject.table(wave, subject.recovery(wave))
            times, *leads = beat[beat[:, 0] < wave.activation.x.array.max() + 30].T
            signals = dict(zip(purkinje.LEADS, leads, strict=True))
            ecg = geasi.ECG(times, signals, geasi.Leads.standard(standard.electrodes))
            result = geasi.fit(standard, ecg)
            chance = result.chamber_probability.get(side, 0.0)
            tracts = sum(p for name, p in result.place_probability.items() if "outflow" in name)
            rows.append(
                [result.ecg.rhythm == "focal", tracts > 0.5, chance > 0.5, 0 < chance < 0.05]
            )
            print(side, result.pattern, round(chance, 2), round(tracts, 2), file=sys.stderr)
    focal, named, right, sure = np.sum(rows, axis=0)
    print(
        f"\nOf {len(rows)} outflow beats, {focal} are focal, {named} lie in an outflow tract, and "
        f"{right} on the right side of the two. {sure} are on the wrong one at over 95 %."
    )


def memory(count: int = 1000) -> None:
    """The same records many times over, under other names. It needs Linux.

    A peak grows with any run's length, as threads' temporaries coincide; so medians show a trend.
    """
    headers, resident = sorted(RECORDS.glob("cinc/*.hea")), []
    with tempfile.TemporaryDirectory() as folder:
        for k in range(count):
            (own := Path(folder, "records", str(k))).mkdir(parents=True)
            for suffix in ".hea", ".mat":
                shutil.copy(headers[k % len(headers)].with_suffix(suffix), own)
        words = *GEASI, "cohort", own.parent, "--out", Path(folder, "out")
        with subprocess.Popen(words, stdout=subprocess.DEVNULL) as job:
            while job.poll() is None:
                pages = Path(f"/proc/{job.pid}/statm").read_text().split()[1]
                resident.append(int(pages) * resource.getpagesize() / 2**20)
                time.sleep(0.05)
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, words)
    medians = ", ".join(f"{np.median(part):.0f}" for part in np.array_split(resident, 10))
    print(f"{count} records, by tenths of the run: {medians} MB; at most {max(resident):.0f} MB")


def holter() -> None:
    """A day at 250 Hz in eight leads: ten seconds with a premature beat, again and again."""
    ecg = geasi.read_ecg(RECORDS / "cinc" / "A0025.hea")
    leads = [ecg.signals[name][:5000:2] - ecg.signals[name][0] for name in purkinje.LEADS]
    signals = [
        edfio.EdfSignal(v - np.linspace(0, v[-1], len(v)), 250, label=name, physical_dimension="mV")
        for name, v in zip(purkinje.LEADS, leads, strict=True)
    ]
    content, repeats = edfio.Edf(signals).to_bytes(), 8640
    header, data = bytearray(content[: 256 * 9]), content[256 * 9 :]
    header[236:244] = b"%-8d" % (10 * repeats)
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "day.edf")).open("wb") as file:
            file.writelines([header, *[data] * repeats])
        cost = run(*GEASI, "cohort", path, "--out", folder)
        rows = table(Path(folder, "cohort.csv"))
    shapes = ", ".join(f"{int(row['beats']):,} {row['pattern']}" for row in rows)
    print(f"A day's Holter: {cost.seconds:.0f} s, {cost.peak / 1024:.0f} MB; {shapes}", flush=True)


def neurokit() -> None:
    """The marks of a peer, which is optional: the median over four leads."""
    import neurokit2

    gaps = []
    for label in (label for label in table(RECORDS / "labels.csv") if label["qrs_ms"]):
        ecg, found = geasi.read_ecg(RECORDS / f"{label['record']}.hea"), []
        for name in "I", "II", "V2", "V5":
            with warnings.catch_warnings(action="ignore"):
                lead = neurokit2.ecg_clean(ecg.signals[name], 500)
                peaks = neurokit2.ecg_peaks(lead, 500)[1]
                marks = neurokit2.ecg_delineate(lead, peaks, 500, method="dwt")[1]
                ends = [marks["ECG_R_Offsets"], marks["ECG_T_Offsets"]]
                found.append(2 * np.nanmedian(np.subtract(ends, marks["ECG_R_Onsets"]), axis=1))
        gaps.append(np.nanmedian(found, axis=0) - [float(label[k]) for k in ("qrs_ms", "qt_ms")])
    print("NeuroKit2: QRS {}; QT {}".format(*map(_median_and_scatter, np.transpose(gaps))))


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    for part in patterns, seeds, outflow, holter, memory, neurokit:
        if part.__name__ in (sys.argv[1:] or ("patterns", "outflow", "holter")):
            part()
