"""A circuit through a slow channel between two scars, in the wall of the example heart."""

from pathlib import Path

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.forward.sources.circuit import Circuit, Cover

SEGMENT = 11  # The mid inferolateral wall.
LENGTH, CHANNEL, SCAR = 36.0, 10.0, 12.0  # In mm: along the channel, and the widths across it.
SLOWING = 0.45


def write_map(path: Path, count: int = 600, seed: int = 0) -> tuple[float, np.ndarray]:
    """Write a noisy map of both sides of the wall. Gives the cycle in ms, and the true times.

    The wave is our own solver's on the same mesh, so this times a fit and proves no accuracy.
    """
    mesh = geasi.example_heart()
    heart = behind(geasi.EikonalSolver(hearts.p1(mesh.mesh), hearts.tensor(mesh)))
    points, medium = heart.layout.points, heart.tissue.medium
    wall = points[heart.atlas(points) == SEGMENT]
    normal, along, across = np.linalg.eigh(np.cov(wall.T))[1].T

    def place(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whether each is in the strip of the scars; how far along it; and how far to the side."""
        depth, way, side = ((x - wall.mean(axis=0)) @ np.array([normal, along, across]).T).T
        return (np.abs(depth) < 16) & (np.abs(way) < LENGTH / 2), way / LENGTH + 0.5, np.abs(side)

    in_strip, _, side = place(points[medium.mesh.cells].mean(axis=1))
    slowness = np.where(in_strip & (side < CHANNEL / 2), SLOWING**-2, 1).astype(np.float32)
    scar = np.flatnonzero(in_strip & (side >= CHANNEL / 2) & (side < CHANNEL / 2 + SCAR))
    tissue = heart.tissue.with_metric(slowness[:, None] * medium.metric.cell).with_block(scar)
    in_strip, way, side = place(points)
    phase = np.where(in_strip & (side < (CHANNEL + SCAR) / 2), way, 0.0)
    circuit = Circuit(tissue, Cover(tissue.medium, phase, 6))
    rng = np.random.default_rng(seed)
    rows = rng.choice(heart.skin[np.isfinite(circuit.times[heart.skin])], count, replace=False)
    times = rng.normal(circuit.times[rows], 2.0) % circuit.cycle
    np.savetxt(path, np.c_[points[rows], times], "%.3f", ",", header="x,y,z,t", comments="")
    return circuit.cycle, heart.layout.in_input_order(circuit.times)
