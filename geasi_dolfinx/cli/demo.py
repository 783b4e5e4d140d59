"""``geasi demo``."""

from argparse import Namespace

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.cli.calibrate import calibrate_and_store
from geasi_dolfinx.cli.fit import fit_and_store
from geasi_dolfinx.cli.output import choose_folder
from geasi_dolfinx.cli.parser import build_parser
from geasi_dolfinx.cli.simulate import simulate_and_store
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.io.meshes import standard
from geasi_dolfinx.io.meshes.heart import EXAMPLE
from geasi_dolfinx.io.results.atomic import require_absent
from geasi_dolfinx.io.tables.points import read_sites
from geasi_dolfinx.notes import warn
from geasi_dolfinx.results.parts import Origin, Reentry
from geasi_dolfinx.results.records import likely_set

_FLUTTER_CYCLE = 174  # ms
_PACED_COUNTS = (0, 3, 6, 10)
_MOST_LESIONS = 3
_LESION_MARGIN = 2.0  # mm
_WRONG = "The true tissue is about 15 % off the one that the fit is given."
# For each demo: its folder, what it shows, how it was made, and the files of its options.
_DEMOS = {
    "map": (
        EXAMPLE,
        "a simulated map of a human heart",
        "The map is simulated: 1,000 epicardial times with 1 ms of noise.",
        {"--lat": "map.csv"},
    ),
    "tissue": (
        EXAMPLE / "tissue",
        "a simulated map and its unknown tissue",
        f"The map is simulated: 700 epicardial times with 1.5 ms of noise. {_WRONG}",
        {"--lat": "map.csv"},
    ),
    "ectopic": (
        EXAMPLE / "ectopic",
        "the simulated 12-lead ECG of an ectopic beat",
        f"The ECG is simulated, with its electrodes about 10 mm off. {_WRONG}",
        {"--ecg": "ecg.csv", "--electrodes": "electrodes.csv"},
    ),
}


def run(options: Namespace, terminal: Terminal) -> int:
    """Fit one of the example's measurements, and set the sites beside the true ones."""
    if (name := vars(options).pop("name")) == "flutter":
        return _flutter(options, terminal)
    if name == "paced":
        return _paced(options, terminal)
    if name == "record":
        return _record(options, terminal)
    folder, subject, made, files = _DEMOS[name]
    terminal.say(f"Fitting {subject}, with no first guess.", style="bold")
    warn("%s The heart is from Rodero et al. (2021), CC BY 4.0.", made, topic="Data")
    words = [
        "fit",
        f"--mesh={EXAMPLE / 'ventricles.vtu'}",
        *(f"{flag}={folder / name}" for flag, name in files.items()),
    ]
    (result,) = fit_and_store(_as_options(words, options), terminal)

    true, found, rows = read_sites(folder / "true_sites.csv", 3, 1.0), result.sites, []
    for position, onset in zip(true.positions, true.times, strict=True):
        distance = np.linalg.norm(found.positions - position, axis=1)
        nearest = distance.argmin()
        pair = [*position, onset], [*found.positions[nearest], found.times[nearest]]
        rows.append(
            [*(" ".join(f"{v:6.1f}" for v in site) for site in pair), f"{distance.min():.2f}"]
        )
    terminal.say()
    terminal.table(["true x, y, z (mm), t (ms)", "found x, y, z (mm), t (ms)", "error (mm)"], rows)
    return 0 if result.verdict.complete else 1


def _record(options: Namespace, terminal: Terminal) -> int:
    """Fit both shapes of beat in a record that comes with no mesh."""
    terminal.say("Fitting a simulated 12-lead record, with no mesh.", style="bold")
    warn(
        "The record is simulated in another chest: a left bundle branch block, and two beats from "
        "the right outflow tract. The heart is from Rodero et al. (2021), CC BY 4.0.",
        topic="Data",
    )
    beats = "typical", "ectopic"
    folder = choose_folder(options, parts=beats)
    for beat in beats:
        options.out = folder / beat
        words = ["fit", f"--ecg={standard.FOLDER / standard.RECORD}", f"--beat={beat}"]
        if not fit_and_store(_as_options(words, options), terminal)[0].verdict.complete:
            return 1
        terminal.warnings[1:] = []
        terminal.say()
    return 0


def _flutter(options: Namespace, terminal: Terminal) -> int:
    """Fit a circuit, and then ablate it where it is narrowest until it ends."""
    terminal.say("Fitting a simulated map of atrial flutter, with no first guess.", style="bold")
    warn(
        "The map is simulated by reaction and diffusion: a figure of eight, through a gap in a "
        "line of block. The fit is told neither the line nor the fibres.",
        topic="Data",
    )
    data = EXAMPLE / "flutter"
    options.out = folder = choose_folder(options)
    words = ["fit", f"--mesh={data / 'atrium.vtu'}", f"--lat={data / 'map.csv'}"]
    words.append(f"--cycle-length={_FLUTTER_CYCLE}")
    (result,) = fit_and_store(_as_options(words, options), terminal)
    if not result.verdict.complete:
        return 1
    lesions: list[list[float]] = []
    while result[Reentry].circuit and len(lesions) < _MOST_LESIONS:
        loop = result[Reentry].circuit[0]
        lesions.append([*loop.points[loop.narrowest], loop.least_width + _LESION_MARGIN])
        options.out = folder / f"ablation{len(lesions)}"
        table = options.out.with_suffix(".csv")
        terminal.say()
        terminal.say(f"Ablating where the first loop is narrowest, as {table} says.", style="bold")
        terminal.warnings.clear()
        if MPI.COMM_WORLD.rank == 0:
            require_absent(folder, () if options.overwrite else [table.name])
            np.savetxt(table, lesions, "%.2f", ",", header="x,y,z,radius", comments="")
        MPI.COMM_WORLD.barrier()
        words = ["simulate", f"--mesh={folder / 'activation.vtu'}", f"--scar={table}"]
        result = simulate_and_store(_as_options(words, options), terminal)
    return 0


def _paced(options: Namespace, terminal: Terminal) -> int:
    """Find one origin again and again, as more beats have been paced."""
    terminal.say("Finding the origin of a simulated beat, with ever more paced ones.", style="bold")
    warn(
        "The ECGs are simulated in a chest, with the heart about 10 mm and 12° from its place, and "
        "catheter positions 2 mm off. %s The heart is from Rodero et al. (2021), CC BY 4.0.",
        _WRONG,
        topic="Data",
    )
    data = EXAMPLE / "paced"
    folder = choose_folder(options, parts=["patient", *(f"beats{n}" for n in _PACED_COUNTS)])
    heart = [
        f"--mesh={EXAMPLE / 'ventricles.vtu'}",
        f"--electrodes={EXAMPLE / 'ectopic' / 'electrodes.csv'}",
    ]
    header, *lines = (data / "paced.csv").read_text().splitlines()
    true = read_sites(data / "true_sites.csv", 3, 1.0).positions
    options.overwrite = True  # Each calibration goes on from the one before.
    rows = []
    for count in _PACED_COUNTS:
        if count:
            options.out = folder / "patient"
            table = folder / f"beats{count}" / "paced.csv"
            if MPI.COMM_WORLD.rank == 0:
                table.parent.mkdir(parents=True, exist_ok=True)
                table.write_text("\n".join([header, *(str(data / row) for row in lines[:count])]))
            MPI.COMM_WORLD.barrier()
            words = ["calibrate", *heart, f"--paced={table}"]
            calibrate_and_store(_as_options(words, options), terminal)
        known = [f"--patient={options.out}"] if count else heart
        options.out = folder / f"beats{count}"
        words = ["fit", *known, f"--ecg={data / 'ecg.csv'}"]
        (result,) = fit_and_store(_as_options(words, options), terminal)
        if not result.verdict.complete or (region := result[Origin].uncertainty) is None:
            return 1
        share = likely_set(result.grid.fields["origin_probability"]).mean()
        error = np.linalg.norm(result.sites.positions - true)
        rows.append([str(count), f"{region.radius[0]:.1f}", f"{share:.1%}", f"{error:.1f}"])
        terminal.warnings[1:] = []
        terminal.say()
    terminal.table(["paced beats", "95% within (mm)", "95% set", "error (mm)"], rows)
    return 0


def _as_options(words: list[str], options: Namespace) -> Namespace:
    return Namespace(**vars(build_parser().parse_args(words)) | vars(options))
