"""Make the standard heart: ``python meshes/standard_heart.py FOLDER``, in about a minute.

It is the example heart, meshed anew and put into ``chest.geo`` with lungs and blood. The lead
fields are DOLFINx's. Their change with the heart's pose and the leads' places is taken to first
order, in the chest without the heart.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import gmsh
import meshio
import numpy as np
from dolfinx.io.gmsh import model_to_mesh
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.distributed import nearest_on_any_rank, own_cells
from geasi_dolfinx.forward.ecg.leads import STANDARD
from geasi_dolfinx.geometry.layout import input_vertices
from geasi_dolfinx.io.meshes.heart import EXAMPLE
from geasi_dolfinx.io.meshes.prepared import prepare
from geasi_dolfinx.io.meshes.standard import LEADS, MESH, VELOCITY

SIZE = 3.9  # mm
SHRINKING = 0.92  # The example heart is a large one.
HALF_AXES = np.array([165.0, 115.0])  # As in chest.geo,
CENTRE = np.array([40.0, -17.0, 0.0])  # as is this.
# From the apex to the base, and from the left cavity to the septum. These, the heart's depth and
# the leads' height were set so that a normal beat has the axis and transition of human records.
AXIS, SEPTAL = np.array([-0.27, 0.81, 0.52]), np.array([-0.95, -0.31, -0.02])
LIMBS = {"RA": (-165, 0, 170), "LA": (165, 0, 170), "LL": (60, 0, -300)}
# Each one's angle round the ellipse in degrees, from the breastbone to the left; and its height.
CHEST = {"V1": (-9, -18), "V2": (7, -18), "V3": (18, -38), "V4": (30, -58), "V5": (54, -58)}
CHEST |= {"V6": (88, -58)}
LUNGS = [((-85, 15, 50), (62, 82, 135)), ((95, 32, 55), (55, 68, 130))]  # Centres and half axes.
LUNG, BLOOD = 1, 2
CONDUCTIVITY = {0: 0.22, LUNG: 0.06, BLOOD: 0.6}  # mS/mm
# The standard deviation of each unknown: degrees, mm, and a share of the size.
TURN, SHIFT, GROWTH = 12.0, np.array([8.0, 8.0, 12.0]), 0.06
RAISED, ROUND = 16.0, 5.0  # Of the chest leads together, in mm and in degrees.
PATTERNS = 32  # Over the heart: all fields are mixtures of these.


def upright(folder: Path) -> geasi.EikonalSolver:
    """Write the heart in its place in the chest."""
    prepared = prepare([EXAMPLE / "ventricles.ply"], SIZE, "mm", None, None, None)
    file = prepared.file
    cells = [("tetra", file.cells.astype(np.int32))]

    def written(points: Array, turn: Array) -> geasi.EikonalSolver:
        data = {name: file.cell_data[name] @ turn.T for name in ("fiber", "sheet")}
        data = {
            name: [values.astype(np.float16).astype(np.float32)] for name, values in data.items()
        }
        marks = {name: file.point_data[name] for name in ("lv", "rv", "endo", "epi")}
        meshio.Mesh(points.astype(np.float32), cells, marks, data).write(folder / MESH)
        heart = geasi.read_mesh(folder / MESH)
        V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
        return geasi.EikonalSolver(
            V, geasi.conduction_tensor(heart.f0, heart.s0, velocity=VELOCITY)
        )

    frame = behind(written(file.points, np.eye(3))).coordinates
    own = [frame.chambers.axis, frame.septal]
    turn = Rotation.align_vectors([AXIS, SEPTAL], own, [np.inf, 1])[0].as_matrix()
    return written(CENTRE + SHRINKING * (file.points - file.points.mean(axis=0)) @ turn.T, turn)


def electrodes(raised: float = 0.0, round_by: float = 0.0) -> dict[str, Array]:
    """Their places on the skin."""
    places = {name: np.array(place, float) for name, place in LIMBS.items()}
    for name, (angle, height) in CHEST.items():
        turn = np.radians(angle + round_by)
        places[name] = np.append(HALF_AXES * [np.sin(turn), -np.cos(turn)], height + raised)
    return places


def chest() -> dolfinx.mesh.Mesh:
    """The mesh of ``chest.geo``."""
    gmsh.initialize(["gmsh", "-v", "1"])
    gmsh.merge(str(Path(__file__).with_name("chest.geo")))
    gmsh.model.mesh.generate()
    return model_to_mesh(gmsh.model, MPI.COMM_SELF, 0).mesh


def organs(mesh: dolfinx.mesh.Mesh, heart: geasi.EikonalSolver) -> Array:
    """Each cell's tag. The heart's wall gets its own tensor later."""
    x = mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)
    tags = np.zeros(len(x), np.int32)
    for centre, half_axes in LUNGS:
        tags[np.linalg.norm((x - centre) / half_axes, axis=1) < 1] = LUNG
    model = behind(heart)
    points = model.layout.points
    tags[Delaunay(CENTRE + 1.15 * (points[::5] - CENTRE)).find_simplex(x) >= 0] = 0
    for cavity in "lv", "rv":
        tags[Delaunay(points[model.marks[cavity]]).find_simplex(x) >= 0] = BLOOD
    return tags


def main(folder: Path) -> None:
    """Write the mesh and the lead fields."""
    folder.mkdir(parents=True, exist_ok=True)
    heart, mesh = upright(folder), chest()
    V, tags = heart.function_space, organs(mesh, heart)
    points = V.tabulate_dof_coordinates()[np.argsort(input_vertices(V))]

    def solved(places: dict[str, Array], with_heart: bool = False) -> list[dolfinx.fem.Function]:
        own = tags if with_heart else tags * (tags != BLOOD)
        regions = dolfinx.mesh.meshtags(mesh, 3, np.arange(len(own), dtype=np.int32), own)
        known = {tag: CONDUCTIVITY[tag] for tag in np.unique(own).tolist()}
        given = {"heart": heart if with_heart else None, "regions": regions, "conductivity": known}
        return [
            *geasi.lead_fields(mesh, geasi.Leads.standard(places), **given, tolerance=1e-6).values()
        ]

    def read(fields: list[dolfinx.fem.Function], at: Array = points) -> Array:
        space = fields[0].function_space
        matrix = nearest_on_any_rank(space, own_cells(space), at)[0]
        values = matrix @ np.column_stack([field.x.array for field in fields])
        return values - values.mean(axis=0)

    bare, offsets = solved(electrodes()), points - CENTRE
    moves = [np.cross(axis, offsets) for axis in np.radians(TURN) * np.eye(3)]
    moves += [*np.diag(SHIFT), GROWTH * offsets]
    changes = [read(bare, points + move / 2) - read(bare, points - move / 2) for move in moves]
    for moved in np.diag([RAISED, ROUND]):
        changes.append((read(solved(electrodes(*moved))) - read(solved(electrodes(*-moved)))) / 2)
    usual = read(solved(electrodes(), with_heart=True))
    shunted = np.linalg.norm(usual) / np.linalg.norm(read(bare))  # The blood weakens all fields.
    fields = np.array([usual, *shunted * np.array(changes)])
    patterns = np.linalg.svd(np.hstack(fields), full_matrices=False)[0][:, :PATTERNS]
    scale = np.abs(patterns).max()
    np.savez_compressed(
        folder / LEADS,
        names=[*STANDARD],
        patterns=np.rint(patterns / scale * 8000).astype(np.int16),
        mixing=patterns.T @ fields * scale / 8000,
        electrodes=[*electrodes()],
        places=[*electrodes().values()],
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
