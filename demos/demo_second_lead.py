# # Where to put a second pacing lead
#
# Two leads should activate the ventricles as fast as they can. With one at $x_1$, the best place
# for the other is
#
# $$x_2 = \arg\min_x \max_y \min(\phi(x_1, y), \phi(x, y)),$$
#
# where $\phi(x, y)$ is the wave's time from $x$ to $y$. That depends on a tissue that nobody has
# measured. So we learn it from the ECGs of six beats that are paced inside the left ventricle.
# All data are simulated: the true heart has other velocities and a slow region, its electrodes are
# about 10 mm off, and the catheter's places about 2 mm.

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import geasi_dolfinx as geasi

heart = geasi.example_heart()  # Rodero et al. (2021), CC BY 4.0.
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
electrodes = {
    "LA": (210, 101, 253), "RA": (-147, -79, 226), "LL": (222, 95, -217),
    "V1": (62, -70, 46), "V2": (102, -51, 41), "V3": (133, -35, 25),
    "V4": (161, -18, 4), "V5": (213, 82, 28), "V6": (178, 162, 82),
}  # fmt: skip


def surface(name: str) -> np.ndarray:
    """The points of a named surface, on every rank."""
    heart.mesh.topology.create_connectivity(0, 3)
    mine = dolfinx.mesh.compute_midpoints(heart.mesh, 0, heart.surfaces[name].indices)
    return np.unique(np.vstack(MPI.COMM_WORLD.allgather(mine)), axis=0)


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Each as far as possible from those before it."""
    chosen = points[:1]
    while len(chosen) < count:
        chosen = np.vstack([chosen, points[KDTree(chosen).query(points)[0].argmax()]])
    return chosen


rng = np.random.default_rng(0)
offset = ufl.SpatialCoordinate(heart.mesh) - ufl.as_vector([120.0, 70.0, 40.0])
slow = 1 - 0.6 * ufl.exp(-ufl.dot(offset, offset) / 25**2)
D = slow * geasi.conduction_tensor(heart.f0, heart.s0, velocity=(0.75, 0.42, 0.26))
truth = geasi.EikonalSolver(V, D)
moved = {name: rng.normal(place, 6) for name, place in electrodes.items()}
recorder = geasi.ECGModel(truth, geasi.Leads.standard(moved))

paced = spread_out(surface("lv"), 6)
ecgs = []
for place in paced:
    record = recorder.simulate(geasi.Wave(truth, geasi.Sites(place)), np.arange(-10.0, 240.0))
    ecgs.append(geasi.ECG(record.times, record.signals, geasi.Leads.standard(electrodes)))

# The calibration gets the default velocities, and the places as they were noted.

given = geasi.EikonalSolver(V, geasi.conduction_tensor(heart.f0, heart.s0))
patient = geasi.calibrate(given, ecgs, rng.normal(paced, 1.2))
print(patient)

# The first lead lies at the right ventricle's apex. The second may lie anywhere on the left
# ventricle's epicardium. One solve for each place gives the total activation time.

first = min(surface("rv"), key=lambda point: np.linalg.norm(point - (100, 20, 0)))
outside = surface("epi")
to_left, to_right = (KDTree(surface(name)).query(outside)[0] for name in ("lv", "rv"))
places = spread_out(outside[to_left < to_right], 40)


def total_times(solver: geasi.EikonalSolver) -> np.ndarray:
    """For each place of the second lead."""
    latest = solver.solve_many([geasi.Sites([first, place]) for place in places]).max(axis=1)
    return np.max(MPI.COMM_WORLD.allgather(latest), axis=0)


predicted, true, uncalibrated = map(total_times, (patient.solver(V), truth, given))
best = predicted.argmin()
beat = patient.simulate(V, geasi.Sites([first, places[best]]))
print(
    f"The best place is {places[best].round()}: {predicted[best]:.0f} ms, truly {true[best]:.0f}."
)
print(f"Its QRS lasts {beat.qrs_duration:.0f} ± {beat.qrs_duration_spread:.0f} ms.")
print(f"The truly best place gives {true.min():.0f} ms, and the worst {true.max():.0f}.")
for name, times in ("with", predicted), ("without", uncalibrated):
    print(
        f"The prediction {name} calibration is {np.sqrt(np.mean((times - true) ** 2)):.0f} ms off."
    )

figure = Figure(figsize=(9, 3.6), layout="constrained")
axes, check = figure.subplots(1, 2)
dots = axes.scatter(*places.T[1:], c=predicted, s=160)
figure.colorbar(dots, label="predicted total activation (ms)")
axes.plot(*places[best, 1:], "o", color="#e69f00", label="chosen")
axes.plot(*places[true.argmin(), 1:], "w+", label="truly best")
axes.set(aspect="equal", xlabel="y (mm)", ylabel="z (mm)")
axes.legend(facecolor="0.8", loc="upper left", bbox_to_anchor=(-0.7, 1))
check.plot(true, uncalibrated, "x", color="0.6", label="given tissue")
check.plot(true, predicted, "o", label="calibrated")
check.axline((true.min(), true.min()), slope=1, color="k", linewidth=1)
check.set(xlabel="true (ms)", ylabel="predicted (ms)")
check.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("second_lead.png", dpi=80)
