"""``geasi prepare``."""

from argparse import Namespace

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import format_point
from geasi_dolfinx.cli.output import choose_folder
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.io.meshes.prepared import Prepared, prepare
from geasi_dolfinx.io.units import LENGTH
from geasi_dolfinx.parallel import errors_shared
from geasi_dolfinx.report.saving import HEART, PICTURE, save_prepared


def run(options: Namespace, terminal: Terminal) -> int:
    """Prepare a heart, store it, and say what was found."""
    folder = choose_folder(options, names=(HEART, PICTURE))
    terminal.doing("Preparing the heart")
    with errors_shared(MPI.COMM_WORLD):
        if MPI.COMM_WORLD.rank == 0:
            landmarks = options.apex, options.base, options.rv
            prepared = prepare(options.mesh, options.size, options.unit, *landmarks)
            save_prepared(prepared, folder, options.overwrite)
            terminal.facts(_facts(prepared))
    terminal.say()
    for warning in terminal.warnings:
        terminal.say(f"Note: {warning}", style="yellow")
    terminal.say(f"The heart is {folder / HEART}. Check what was found in {folder / PICTURE}.")
    return 0


def _facts(prepared: Prepared) -> list[tuple[str, str]]:
    file, anatomy, kept = prepared
    scale = LENGTH[file.unit or "mm"]
    edge = np.linalg.norm(np.diff(file.points[file.cells[:, :2]], axis=1), axis=2).mean()
    size = f"{len(file.points):,} vertices, {len(file.cells):,} tetrahedra"
    facts = [("Mesh", f"{size}, in {file.unit}; mean edge {edge * scale:.2g} mm")]
    if chambers := anatomy.chambers:
        apex, base = (format_point(end / scale) for end in chambers.ends)
        right = chambers.boundary.points[chambers.rv] / scale
        facts += [
            ("Left ventricle", f"apex {apex}, base {base}, wall {chambers.wall:.2g} mm"),
            ("Right ventricle", f"round {format_point(right.mean(0))}" if len(right) else "none"),
        ]
    made = "rule-based, from 60° inside to -60° outside" if anatomy.directions else "none"
    segments = 0 if anatomy.segments is None else len(np.unique(anatomy.segments))
    return [
        *facts,
        ("Fibres", "the file's" if "fibres" in kept else made),
        ("Segments", str(segments or "none")),
        ("Kept from the file", ", ".join(kept) or "nothing"),
    ]
