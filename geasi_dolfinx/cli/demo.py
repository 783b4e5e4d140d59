"""``geasi demo``."""

from argparse import Namespace

import numpy as np

from geasi_dolfinx.cli.fit import fit_and_store
from geasi_dolfinx.cli.parser import build_parser
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.io.meshes.heart import EXAMPLE
from geasi_dolfinx.io.tables.points import read_sites
from geasi_dolfinx.notes import warn


def run(options: Namespace, terminal: Terminal) -> int:
    """Fit the example's map, and set the sites beside the true ones."""
    terminal.say("Fitting a simulated map of a human heart, with no first guess.", style="bold")
    warn(
        "The map is simulated: 1,000 epicardial times with 1 ms of noise. "
        "The heart is from Rodero et al. (2021), CC BY 4.0."
    )
    words = ["fit", "--mesh", str(EXAMPLE / "ventricles.vtu"), "--lat", str(EXAMPLE / "map.csv")]
    result = fit_and_store(
        Namespace(**vars(build_parser().parse_args(words)) | vars(options)), terminal
    )

    true, found, rows = read_sites(EXAMPLE / "true_sites.csv", 3, 1.0), result.sites, []
    for position, onset in zip(true.positions, true.times, strict=True):
        distance = np.linalg.norm(found.positions - position, axis=1)
        nearest = distance.argmin()
        pair = [*position, onset], [*found.positions[nearest], found.times[nearest]]
        rows.append(
            [*(" ".join(f"{v:6.1f}" for v in site) for site in pair), f"{distance.min():.2f}"]
        )
    terminal.say()
    terminal.table(["true x, y, z (mm), t (ms)", "found x, y, z (mm), t (ms)", "error (mm)"], rows)
    return 0 if result.complete else 1
