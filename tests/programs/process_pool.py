"""Fit in another process, and use the result in this one."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import geasi_dolfinx as geasi
from tests import shapes


def fit():
    points = np.random.default_rng(0).uniform(0, 40, (60, 2))
    data = geasi.ActivationMap(points, np.linalg.norm(points - [12, 26], axis=1) / 0.6)
    return geasi.fit(shapes.solver_on(*shapes.grid(2, 20, 40.0), 0.36), data)


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(fit).result()
    print(*result.sites.positions[0].round().astype(int), result.activation.x.array.max() > 50)
