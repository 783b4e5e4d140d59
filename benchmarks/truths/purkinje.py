"""Simulated beats that come down a branching Purkinje tree, which is not the fit's model.

The fit has a mesh of fibres with five roots, and repolarisation that is linear in space. Here each
fascicle grows a winding tree with no loops from a bundle of His, and a block cuts one. The anatomy
is stretched and bent, the tissue is wrong, the chest has lungs and blood, and the fit's electrodes
put the heart 10 mm and 12° from where it is. Only height and angle are shared with the product.
"""

import tempfile
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401  It must be loaded before DOLFINx.

import dolfinx
import meshio
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.truths.chest import Chest
from benchmarks.truths.patients import moved_round
from benchmarks.truths.wrong_ecgs import LEADS, NOISE, SHIFT
from benchmarks.truths.wrong_tissue import plane_waves
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.geometry.forms.fields import cell_function, cell_samples
from geasi_dolfinx.geometry.graph import Graph
from geasi_dolfinx.geometry.layout import input_vertices

# Each fascicle's ventricle, and the range of its insertion's height and angle.
FASCICLES = {
    "anterior": ("lv", (0.45, 0.8), (55, 125)),
    "septal": ("lv", (0.3, 0.65), (-25, 35)),
    "posterior": ("lv", (0.3, 0.6), (-130, -55)),
    "right": ("rv", (0.15, 0.45), (-5, 45)),
}
CUT = {
    "normal": (),
    "LBBB": ("anterior", "septal", "posterior"),
    "RBBB": ("right",),
    "LAFB": ("anterior",),
    "LPFB": ("posterior",),
    "RBBB+LAFB": ("right", "anterior"),
}
# Of every fifteen cases: about as often as a clinic sees them, but with fewer normal ones.
PATTERNS = ["normal", "LBBB", "RBBB", "LAFB", "normal", "RBBB+LAFB", "LBBB", "RBBB", "normal"]
PATTERNS += ["LAFB", "normal", "LBBB", "RBBB", "LPFB", "normal"]
OUTFLOW = {"lv": (-20, 80), "rv": (30, 120)}  # The angles of each tract,
OUTFLOW_LENGTH = 0.2  # and how far it reaches down, in heights.
ANATOMIES = (
    (hearts.COARSE, hearts.ELECTRODES),
    (
        hearts.OXFORD / "ventricles.vtu",
        hearts.OXFORD / "electrodes.csv",
    ),
)


class Twin(NamedTuple):
    """What a fit is given; and the true times, in the order of the mesh's file."""

    mesh: meshio.Mesh
    electrodes: dict[str, Array]
    table: Array
    pattern: str
    activation: Array
    repolarisation: Array
    subject: "Subject"


def read(mesh: meshio.Mesh) -> object:
    """A mesh, as ``read_mesh`` gives its file."""
    with tempfile.TemporaryDirectory() as folder:
        mesh.write(path := Path(folder, "heart.vtu"), compression=None)
        return geasi.read_mesh(path, unit="mm")


class Subject:
    """One patient's true heart and chest. ``mesh`` is the heart as a fit may be given it."""

    def __init__(self, rng: np.random.Generator, anatomy: int) -> None:
        path, table = ANATOMIES[anatomy]
        self._rng, self._table = rng, table
        self.mesh = _reshaped(rng, meshio.read(path))
        self.truth = wrong_solver(rng, read(self.mesh))

    def conducted(self, pattern: str) -> geasi.Wave:
        """A beat from a tree of its own."""
        self.tree = Tree(self._rng, self.truth)
        return self.tree.conducted(CUT[pattern])

    def from_outflow(self, side: str) -> geasi.Wave:
        """A beat from the top of the ``lv`` or the ``rv`` lining, towards the front."""
        frame = behind(self.truth).coordinates
        points = frame.chambers.boundary.points[getattr(frame.chambers, side)]
        heights, angles, (low, high) = frame.heights(points), frame.angles(points), OUTFLOW[side]
        is_facing = (low < angles) & (angles < high)
        is_near = is_facing & (heights > heights[is_facing].max() - OUTFLOW_LENGTH)
        return geasi.Wave(self.truth, geasi.Sites(self._rng.choice(points[is_near])))

    def recovery(self, wave: geasi.Wave) -> dolfinx.fem.Function:
        """A beat's repolarisation time."""
        recovery = wave.activation.copy()
        recovery.x.array[:] += _durations(self._rng, self.truth, wave.activation.x.array)
        return recovery

    @cached_property
    def leads(self) -> tuple[dict[str, Array], geasi.ECGModel]:
        """The electrodes' usual places, and the leads of electrodes that are a little off."""
        electrodes = geasi.read_electrodes(self._table)
        chest = Chest(self.truth, electrodes)
        electrodes = chest.on_skin(electrodes)
        true = {name: x + self._rng.normal(0, SHIFT, 3) for name, x in electrodes.items()}
        constants = geasi.ECGParameters(repolarisation_time=self._rng.uniform(45, 90))
        return electrodes, geasi.ECGModel(
            self.truth, chest.fields(true, LEADS), parameters=constants
        )

    def table(
        self, wave: geasi.Wave, recovery: dolfinx.fem.Function, noise: float = NOISE
    ) -> Array:
        """Rows of time and ``LEADS`` for one whole beat, at 500 Hz."""
        model, times = self.leads[1], np.arange(-self._rng.uniform(80, 150), 620, 2)
        values = np.array([*model.simulate(wave, times, repolarisation=recovery).signals.values()])
        values += self._rng.normal(0, noise * np.abs(values).max(), values.shape)
        return np.c_[times, values.T]


def twin(seed: int, case: int, pattern: str | None = None) -> Twin:
    """One patient, with one whole beat."""
    rng, pattern = np.random.default_rng([seed, case]), pattern or PATTERNS[case % len(PATTERNS)]
    subject = Subject(rng, case % 2)
    wave = subject.conducted(pattern)
    table = subject.table(wave, recovery := subject.recovery(wave))
    given = moved_round(rng, subject.leads[0], subject.mesh.points.mean(axis=0), 12.0)
    order = np.argsort(input_vertices(subject.truth.function_space))
    maps = (f.x.array[order] for f in (wave.activation, recovery))
    return Twin(subject.mesh, given, table, pattern, *maps, subject)


def _reshaped(rng: np.random.Generator, mesh: meshio.Mesh) -> meshio.Mesh:
    """Stretched by about 8 % along three axes, and bent by about 2 mm."""
    centre = mesh.points.mean(axis=0)
    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    stretch = axes * rng.lognormal(-0.03, 0.08, 3) @ axes.T
    bend = np.column_stack([plane_waves(rng, mesh.points / 2) for _ in range(3)])
    mesh.points = centre + (mesh.points - centre) @ stretch + 1.2 * bend
    return mesh


def wrong_solver(rng: np.random.Generator, heart: object) -> geasi.EikonalSolver:
    """Each velocity is 5 to 65 % above the default, as a human's is, and the speed varies."""
    velocity = np.array([0.6, 0.4, 0.2]) * rng.uniform([1.0, 1.0, 1.05], [1.25, 1.3, 1.65])
    D = cell_samples(geasi.conduction_tensor(heart.f0, heart.s0, velocity=velocity))
    centres = heart.mesh.geometry.x[heart.mesh.geometry.dofmaps[0]].mean(axis=1)
    speed = np.exp(rng.uniform(0.06, 0.15) * plane_waves(rng, centres))
    D = cell_function(heart.mesh, speed[:, None, None] ** 2 * D.reshape(-1, 3, 3), "D")
    return geasi.EikonalSolver(hearts.p1(heart.mesh), D)


class Tree:
    """A Purkinje tree. The muscle's wave also goes back into any part that is cut off."""

    def __init__(self, rng: np.random.Generator, truth: geasi.EikonalSolver) -> None:
        points, roots, ends, branches = _grown(rng, truth)
        branches = branches / rng.uniform(2.0, 3.8)
        onsets = rng.uniform(0, 8, len(roots)) + np.array([0, 0, 0, rng.uniform(0, 8)])
        self._truth, self._ends = truth, points[ends]
        self._from_roots = onsets[:, None] + dijkstra(branches, False, roots)[:, ends]
        self._between = rng.uniform(8, 40) + dijkstra(branches, False, ends)[:, ends]

    def conducted(self, cut: tuple[str, ...]) -> geasi.Wave:
        """A beat from the fascicles that are not cut."""
        times = self._from_roots[[name not in cut for name in FASCICLES]].min(axis=0)
        for _ in range(3 if cut else 1):
            fires = np.isfinite(times)
            sites = geasi.Sites(self._ends[fires], times[fires] - times.min())
            wave = geasi.Wave(self._truth, sites)
            times = np.minimum(times, self._entered(wave) + times.min())
        return wave

    def paced(self, place: Array) -> geasi.Wave:
        """A beat from a lead, with no fascicle firing."""
        wave = geasi.Wave(self._truth, lead := geasi.Sites(place))
        for _ in range(2):
            wave = geasi.Wave(self._truth, lead + geasi.Sites(self._ends, self._entered(wave)))
        return wave

    def _entered(self, wave: geasi.Wave) -> Array:
        return (wave.at(self._ends)[:, None] + self._between).min(axis=0)


def _grown(
    rng: np.random.Generator, truth: geasi.EikonalSolver
) -> tuple[Array, Array, Array, sparse.csr_array]:
    """The lining's points; the trees' roots and ends among them; and the branches' lengths."""
    frame = behind(truth).coordinates
    chambers, skin = frame.chambers, frame.chambers.boundary
    height, angle = frame.heights(skin.points), frame.angles(skin.points)
    walls = {"lv": chambers.lv, "rv": chambers.rv}
    roots = []
    for side, heights, angles in FASCICLES.values():
        turn = wrapped(angle - rng.uniform(*angles), 360) / 170
        roots.append(np.argmin(np.hypot(height - rng.uniform(*heights), turn) + 9 * ~walls[side]))
    inside = chambers.lv[skin.triangles].all(axis=1) | chambers.rv[skin.triangles].all(axis=1)
    graph = Graph.of(skin.points, np.sort(skin.triangles[inside], axis=1))
    shape = (len(height),) * 2
    winding = graph.lengths * rng.lognormal(0, 0.4, len(graph.lengths))
    ends, links = [], []
    tree = list(roots)
    for count in 4, 10, 30, 60, int(rng.uniform(20, 150)):  # Each generation buds from the last.
        _, before, _ = dijkstra(
            sparse.csr_array((winding, graph.ends.astype(np.int32)), shape),
            *(False, np.unique(tree), True),
            min_only=True,
        )
        allowed = (before >= 0) & (height < rng.uniform(0.65, 0.95))
        for vertex in rng.choice(np.flatnonzero(allowed), count, replace=False):
            ends.append(vertex)
            while before[vertex] >= 0:
                tree.append(vertex)
                links.append((vertex, vertex := before[vertex]))
    links = np.unique(links, axis=0).astype(np.int32)
    lengths = np.linalg.norm(np.subtract(*skin.points[links.T]), axis=1)
    return skin.points, np.array(roots), np.array(ends), sparse.csr_array((lengths, links.T), shape)


def _durations(rng: np.random.Generator, truth: geasi.EikonalSolver, activation: Array) -> Array:
    """Shorter where activation is late, and outwards; longer to the base; and with patches."""
    frame = behind(truth).coordinates
    skin, x = frame.chambers.boundary, truth.function_space.tabulate_dof_coordinates()
    lining = frame.chambers.lv | frame.chambers.rv
    inner, outer = (KDTree(skin.points[part]).query(x)[0] for part in (lining, ~lining))
    durations = -rng.uniform(0.3, 0.8) * (activation - activation.mean())
    durations -= rng.uniform(15, 45) * (inner / (inner + outer)) ** rng.uniform(1, 2)
    durations += rng.uniform(10, 45) * np.tanh(2 * (frame.heights(x) - 0.5)) / 1.5
    return rng.uniform(250, 300) + durations + rng.uniform(3, 7) * plane_waves(rng, x)
