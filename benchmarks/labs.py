"""The ECGs that labs have measured, or computed with models of their own."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from geasi_dolfinx.api.meshes import MeshData
from geasi_dolfinx.arrays import Array

TANK = hearts.SHARED / "utah-tank"
ECGSIM = hearts.SHARED / "ecgsim"
PACED = ("paced1", "paced2")
_COLUMN = 12  # Electrodes.


def solver_of(heart: MeshData) -> geasi.EikonalSolver:
    """At the default velocities."""
    return geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart) if heart.f0 else 0.36)


@cache
def heart(path: Path) -> geasi.EikonalSolver:
    """A volume as it is, or a surface once it is prepared."""
    given = geasi.read_mesh(path)
    return solver_of(given if given.mesh.topology.dim == 3 else geasi.prepare_heart(path))


def site(beat: str) -> Array:
    """Where a beat of the tank is estimated to start."""
    return hearts.table(TANK / beat / "estimated_site.csv")[0]


def as_twelve_leads(beat: str, columns: int) -> geasi.ECG:
    """From the nine standard electrodes, carried round the tank."""
    places = np.array(list(geasi.read_electrodes(TANK / "electrodes.csv").values()))
    rows = {
        name: (np.linalg.norm(places - x, axis=1).argmin() + _COLUMN * columns) % len(places)
        for name, x in geasi.read_electrodes(TANK / "electrodes_12lead.csv").items()
    }
    leads = geasi.Leads.standard({name: places[row] for name, row in rows.items()})
    table = hearts.table(TANK / beat / "ecg.csv")
    signals = leads.matrix @ table[:, 1:].T[[rows[name] for name in leads.electrodes]]
    return geasi.ECG(table[:, 0], dict(zip(leads.names, signals, strict=True)), leads)


def in_torso(solver: geasi.EikonalSolver, lab: Path, *records: str) -> Iterator[geasi.ECG]:
    """Body-surface maps, with the lead fields of the lab's torso surface."""
    electrodes = geasi.read_electrodes(lab / "electrodes.csv")
    read = [geasi.read_ecg(lab / record, electrodes) for record in records]
    skin = geasi.read_mesh(lab / "torso_surface.vtu", unit="mm").mesh
    fields = geasi.lead_fields(skin, read[0].leads, heart=solver)
    return (geasi.ECG(ecg.times, ecg.signals, fields) for ecg in read)
