"""Maps of tachycardias in scarred chambers, on random anatomies from the scripts of ``meshes/``."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
from scipy.spatial import KDTree

from benchmarks.truths.monodomain import Muscle, last_two_upstrokes
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.graph import Graph, rims_of
from geasi_dolfinx.geometry.topology import outer_facets
from tests.shapes import geometry

# Which obstacles there are; and whether the way back to the start is left open, for a circuit.
ATRIAL = ("plain", "block", "one_way", "closed_gap", "valve", "roof", "gap", "line")
VENTRICULAR = ("channel", "dead_end")
REENTRANT = ("valve", "roof", "gap", "line", "channel")
_DURATION = 1300.0  # ms: enough for a circuit to settle.


class Case(NamedTuple):
    """What a fit is given, and the truth. ``activation`` is NaN in scar."""

    kind: str
    points: Array
    cells: Array
    rows: Array  # x, y, z, t, and the bipolar voltage in mV.
    cycle: float
    activation: Array
    site: Array | None
    scar: Array  # Points in it.
    simulated: tuple[Array, Array, Array] | None = None  # The model's own points, cells and times.


class _Substrate(NamedTuple):
    """Masks of a fine mesh's vertices; and a factor on their speed."""

    scar: Array
    gate: Array
    paced: Array
    slowing: Array | float = 1.0


def _arrays(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    return mesh.geometry.x.copy(), np.sort(mesh.geometry.dofmaps[0], axis=1)


def _refined(points: Array, cells: Array) -> tuple[Array, Array]:
    mesh = create_mesh(MPI.COMM_SELF, points, cells)
    mesh.topology.create_entities(1)
    return _arrays(dolfinx.mesh.refine(mesh)[0])


def _waves(rng: np.random.Generator, length: float) -> Callable[[Array], Array]:
    """A smooth random function of unit variance."""
    numbers = rng.normal(0, 1 / length, (3, 30))
    phases = rng.uniform(0, 2 * np.pi, 30)
    return lambda points: np.cos(points @ numbers + phases).sum(axis=1) / 15**0.5


def atrial_case(rng: np.random.Generator, kind: str, warp: float = 2.5) -> Case:
    """A left atrium of random size, bent by about ``warp`` mm."""
    while True:
        sizes = dict(zip("abc", rng.uniform((30, 25, 23), (39, 31, 29)), strict=True))
        sizes |= {"valve_radius": rng.uniform(14, 18), "vein_radius": rng.uniform(4.5, 7)}
        points, cells = _arrays(geometry("atrium", **(sizes if warp else {})).mesh)
        points += warp * np.column_stack([_waves(rng, 18)(points) for _ in range(3)])
        fine, fine_cells = _refined(points, cells)
        substrate = _atrial_substrate(rng, kind, fine, fine_cells)
        normals = np.cross(*np.diff(fine[fine_cells], axis=1).transpose(1, 0, 2))
        middles = fine[fine_cells].mean(axis=1)
        fibres = np.cross(normals, np.column_stack([_waves(rng, 35)(middles) for _ in range(3)]))
        speed = rng.uniform(0.6, 0.95) * _uneven(rng, fine)
        muscle = Muscle(fine, fine_cells, fibres, speed, rng.uniform(0.55, 0.8), 1.0)
        if case := _mapped(rng, kind, (points, cells), muscle, substrate, np.arange(len(fine))):
            return case


def _uneven(rng: np.random.Generator, points: Array) -> Array:
    """A factor on the speed: smooth, with one slow patch."""
    gaps = np.linalg.norm(points - rng.choice(points), axis=1) / rng.uniform(6, 11)
    return np.exp(0.15 * _waves(rng, 15)(points) - rng.uniform(0.5, 1.1) * np.exp(-(gaps**2) / 2))


def _atrial_substrate(
    rng: np.random.Generator, kind: str, points: Array, cells: Array
) -> _Substrate:
    graph = Graph.of(points, cells)
    holes = rims_of(cells)
    valve, *veins = sorted(holes, key=len, reverse=True)
    veins.sort(
        key=lambda rim: np.arctan2(*points[rim].mean(axis=0)[:2])
    )  # In pairs, round the roof.
    if rng.random() < 0.5:
        veins = veins[2:] + veins[:2]

    def path(first: Array, second: Array) -> Array:
        """From some vertices to others, and not quite straight."""
        wobble = np.exp(0.25 * _waves(rng, 8)(points))[graph.ends].mean(axis=0)
        rough = Graph(points, graph.ends, graph.lengths * wobble)
        there, back = rough.nearest(first)[0], rough.nearest(second)[0]
        on = np.flatnonzero(there + back < there[second].min() + 1e-6)
        return on[np.argsort(there[on])]

    def free_line(length: float) -> Array:
        start = rng.choice(np.flatnonzero(graph.nearest(np.concatenate(holes))[0] > 8), 1)
        return path(start, np.argsort(np.abs(graph.nearest(start)[0] - length))[[rng.integers(30)]])

    pairs = [path(veins[0], veins[1]), path(veins[2], veins[3])]
    if kind in ("one_way", "valve"):
        lines, gate = [*pairs, path(veins[1], veins[2])], path(valve, veins[0])
    elif kind == "roof":
        lines, gate = pairs, path(veins[1], veins[2])
    elif kind in ("gap", "closed_gap"):
        line = free_line(rng.uniform(75, 95))
        off = np.abs(np.arange(len(line)) - len(line) * rng.uniform(0.42, 0.58))
        half = rng.uniform(5, 8)
        lines, gate = [line[off > half]], line[off <= half]
    else:
        line = free_line(rng.uniform(55, 75) if kind == "line" else rng.uniform(30, 60))
        lines, gate = [line], path(line[:1], valve) if kind == "line" else line
    if kind not in REENTRANT:
        lines.append(gate)
    scar = graph.nearest(np.concatenate(lines))[0] < (kind != "plain") * rng.uniform(0.3, 1.5)
    to_gate = graph.nearest(gate)[0]
    middle = gate[[int(len(gate) * rng.uniform(0.35, 0.65))]]
    aside = rng.uniform(6, 7) if kind in REENTRANT else rng.uniform(4, 12)
    start = np.argmin(np.abs(to_gate - aside) + np.abs(graph.nearest(middle)[0] - aside))
    paced = np.linalg.norm(points - points[start], axis=1) < 2.5
    slowing = np.exp(-rng.uniform(0, 0.9) * np.exp(-((to_gate / 6) ** 2))) if "gap" in kind else 1.0
    return _Substrate(scar, (to_gate < 2.2) & (kind in REENTRANT), paced, slowing)


def ventricular_case(rng: np.random.Generator, kind: str, as_surface: bool) -> Case:
    """Two scars through the left free wall, with a slow channel between them.

    The map is of the left endocardium. The fit gets the walls, or only that surface.
    """
    while True:
        radius, length = rng.uniform((24, 62), (30, 75))
        sizes = {"radius": radius, "length": length, "left_wall": rng.uniform(6, 9)}
        heart = geometry("ventricles", torso=0, size=3.0, right_radius=radius + 18, **sizes)
        points, cells = _arrays(heart.mesh)
        fine, fine_cells = _refined(points, cells)

        def depth(x: Array, axes: tuple[float, ...] = (radius, radius, length)) -> Array:
            return axes[0] * (np.linalg.norm(x / axes, axis=1) - 1)

        # Lengths in the wall from the scar's middle: along the channel, and across it.
        around = radius * (np.arctan2(fine[:, 1], fine[:, 0]) - rng.uniform(-0.4, 0.4))
        down = fine[:, 2] + length * rng.uniform(0.42, 0.5)
        turn = rng.uniform(0, 2 * np.pi)
        along = np.cos(turn) * around + np.sin(turn) * down
        across = np.cos(turn) * down - np.sin(turn) * around
        long, wide = rng.uniform((13, 16), (19, 23))
        size = np.hypot(along / long, across / wide) + 0.1 * _waves(rng, 7)(fine)
        channel = np.abs(across + 2 * _waves(rng, 9)(fine)) < rng.uniform(3.5, 5.5)
        plug = (size < 1.1) & (np.abs(along) < 2.5)
        scar = (size < 1) & ~channel | plug & (kind == "dead_end")
        paced = np.hypot(along - (8 if kind == "channel" else long), across) < 3.5
        if kind == "dead_end":
            paced &= depth(fine) < 3.5
        slowing = np.exp(-rng.uniform(0.4, 0.9) / (1 + size.clip(min=0) ** 6))
        middles = fine[fine_cells].mean(axis=1)
        helix = np.radians(60 - 120 * (depth(middles) / sizes["left_wall"]).clip(0, 1))[:, None]
        hoop = np.cross([0, 0, 1], middles)
        up = np.cross(middles / (radius**2, radius**2, length**2), hoop)
        fibres = np.cos(helix) * _unit(hoop) + np.sin(helix) * _unit(up)
        speed = rng.uniform(0.55, 0.75) * np.exp(0.12 * _waves(rng, 15)(fine))
        muscle = Muscle(fine, fine_cells, fibres, speed, rng.uniform(0.55, 0.7), 1.5)
        skin = outer_facets(cells)
        endo = skin[(np.abs(depth(points)) < 0.3)[skin].all(axis=1)]
        used, lining = np.unique(endo, return_inverse=True)
        given = (points[used], lining) if as_surface else (points, cells)
        substrate = _Substrate(scar, plug & (kind == "channel"), paced, slowing)
        if case := _mapped(rng, kind, given, muscle, substrate, np.flatnonzero(depth(fine) < 0.1)):
            return case


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-12)


def _mapped(
    rng: np.random.Generator,
    kind: str,
    given: tuple[Array, Array],
    muscle: Muscle,
    substrate: _Substrate,
    reachable: Array,
) -> Case | None:
    """The rhythm and a catheter's map of it; ``None`` if another rhythm arose."""
    points = muscle.points
    alive = ~substrate.scar[muscle.cells].any(axis=1)
    speed = muscle.speed * substrate.slowing
    muscle = muscle._replace(
        cells=muscle.cells[alive], fibres=_unit(muscle.fibres[alive]), speed=speed
    )
    is_circuit = kind in REENTRANT
    paced = substrate.paced & ~substrate.scar
    before, times = last_two_upstrokes(muscle, paced, substrate.gate, _DURATION)
    beats = np.isfinite(times)
    if beats.sum() < 0.97 * len(np.unique(muscle.cells)):
        return None
    if is_circuit:
        low, cycle, high = np.percentile(np.nan_to_num(times - before)[beats], [5, 50, 95])
        if high - low > 4 or not 150 < cycle < 500 or np.nanmax(times) < _DURATION - 1:
            return None
    else:
        cycle = max(np.nanmax(times) + rng.uniform(-20, 130), 200)
        if np.isfinite(before).any():
            return None
    cycle = float(np.round(cycle))
    window = rng.uniform(-cycle, 0)
    times = window + (times + rng.uniform(0, cycle)) % cycle
    reachable = reachable[beats[reachable]]
    # An operator maps some places densely, and scar more so.
    to_scar = KDTree(points[substrate.scar | paced]).query(points[reachable])[0]
    density = np.exp(0.7 * _waves(rng, 15)(points[reachable])) * (1 + np.exp(-to_scar / 8))
    count = int(np.exp(rng.uniform(np.log(200), np.log(800))))
    taken = rng.choice(reachable, count, replace=False, p=density / density.sum())
    measured = times[taken] + rng.normal(0, rng.uniform(1.5, 3), count)
    wrong = rng.random(count) < rng.uniform(0.01, 0.05)
    measured += wrong * rng.choice([-1, 1], count) * rng.uniform(20, 90, count)
    health = (
        speed[taken]
        / np.median(speed)
        * (1 - 0.85 * np.exp(-to_scar / 4))[reachable.searchsorted(taken)]
    )
    voltage = 2.5 * health**1.5 * np.exp(rng.normal(0, 0.5, count))
    rows = np.column_stack(
        [
            points[taken] + rng.normal(0, 0.8, (count, 3)),
            window + (measured - window) % cycle,
            voltage,
        ]
    )
    activation = times[KDTree(points).query(given[0])[1]]
    site = None if is_circuit else points[paced].mean(axis=0)
    return Case(
        kind,
        *given,
        rows,
        cycle,
        activation,
        site,
        points[substrate.scar],
        (points, muscle.cells, times),
    )


def kind_of(number: int) -> str:
    """Of each 40 cases, three in four are atria, and about half are circuits."""
    turn, place = divmod(number, 4)
    if place < 3:
        return ATRIAL[(3 * turn + place) % len(ATRIAL)]
    return VENTRICULAR[turn % 10 in (2, 5, 8)]


def case_of(seed: int, number: int) -> Case:
    """The case with this number."""
    rng, kind = np.random.default_rng([seed, number]), kind_of(number)
    if kind in ATRIAL:
        return atrial_case(rng, kind)
    return ventricular_case(rng, kind, as_surface=bool(number // 4 % 2))


def write_demo(folder: Path) -> float:
    """Write the files of ``geasi demo flutter``, and give their cycle length."""
    case = atrial_case(np.random.default_rng(2), "gap", warp=0)
    points = case.points.astype(np.float32)
    meshio.write(folder / "atrium.vtu", meshio.Mesh(points, [("triangle", case.cells)]))
    np.savetxt(folder / "map.csv", case.rows, "%.2f", ",", header="x,y,z,t,voltage", comments="")
    return case.cycle


def write_carto(demo: Path, folder: Path) -> None:
    """Write the demo's files again, in the layout of CARTO's export."""
    mesh = meshio.read(demo / "atrium.vtu")
    cells = mesh.cells_dict["triangle"]
    lines = ["#TriangulatedMeshVersion2.0", "; A simulated atrium.", "[GeneralAttributes]"]
    lines += [f"NumVertex = {len(mesh.points)}", f"NumTriangle = {len(cells)}", "[VerticesSection]"]
    lines += [f"{k} = {x:.3f} {y:.3f} {z:.3f} 0 0 0 0" for k, (x, y, z) in enumerate(mesh.points)]
    lines += [
        "[TrianglesSection]",
        *(f"{k} = {a} {b} {c} 0 0 0 0" for k, (a, b, c) in enumerate(cells)),
    ]
    (folder / "flutter.mesh").write_text("\n".join(lines) + "\n")
    rows = np.loadtxt(demo / "map.csv", delimiter=",", skiprows=1)
    lines = ["VERSION_5_0 flutter"]
    for k, (x, y, z, time, voltage) in enumerate(rows):
        lines.append("\t".join(map(str, ["P", k, k + 1, 0, x, y, z, 0, 0, 0, 0, voltage, time, 0])))
    (folder / "flutter_car.txt").write_text("\n".join(lines) + "\n")
