"""The paper's three experiments in the plane, which its setups 1 and 2 share."""

import dolfinx
import numpy as np
import support

import geasi_dolfinx as geasi


def run(
    name: str,
    V: dolfinx.fem.FunctionSpace,
    D: object,
    true: geasi.Sites,
    start: geasi.Sites,
    measured_on: dolfinx.mesh.MeshTags | None = None,
) -> None:
    """Fit a map from a start, a map by splitting, and an ECG, by both methods.

    Each method fits noise-free data from its own solver, as in the paper.
    """
    angles = np.array([0.5, 2.6, 4.7])
    offset = 2.0 * np.column_stack([np.cos(angles), np.sin(angles)])
    axes = support.panels(8, rows=2)
    for method, row in ("paper", axes[:4]), ("default", axes[4:]):
        solver = geasi.EikonalSolver(V, D, start="cell" if method == "paper" else "ball")
        wave = geasi.Wave(solver, true)

        data = geasi.ActivationMap.from_function(wave.activation, on=measured_on)
        for panel, title, sites in (row[0], "from a start", start), (row[1], "no guess", "auto"):
            title = f"{method}: map, {title}"
            support.draw_fit(
                panel,
                title,
                support.compare(title, solver, data, true, sites=sites, method=method),
                true,
            )

        torso = geasi.box_torso(solver, resolution=30 if support.options.small else 100)
        fields = geasi.lead_fields(torso, geasi.Leads.axes(torso), heart=solver)
        end = support.gather(wave.activation)[1].max() + 3
        ecg = geasi.ECGModel(solver, fields).simulate(wave, np.arange(-3, end, 0.25))
        near, title = (
            geasi.Sites(_inside(solver, true.positions, offset), true.times),
            f"{method}: ECG, from 2 mm off",
        )
        result = support.compare(title, solver, ecg, true, sites=near, method=method)
        support.draw_fit(row[2], title, result, true)
        support.draw_ecg(row[3], "target, and fitted (dashed)", result)
    support.save(axes, name)


def _inside(solver: geasi.EikonalSolver, positions: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """For each site, the vertex that lies nearest to it plus its offset, among those as far off."""
    points = support.gather(dolfinx.fem.Function(solver.function_space))[0][:, :2]
    miss = np.linalg.norm(points - (positions + offset)[:, None], axis=2)
    miss[np.linalg.norm(points - positions[:, None], axis=2) < 2.0] = np.inf
    return points[miss.argmin(axis=1)]
