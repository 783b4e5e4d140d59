"""All that is known of one heart, before any beat."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.anatomy.atrium import Atrium
from geasi_dolfinx.anatomy.boundary import Boundary
from geasi_dolfinx.anatomy.chambers import find_chambers, standard_marks
from geasi_dolfinx.anatomy.coordinates import Coordinates
from geasi_dolfinx.anatomy.segments import Atlas, atlas_of, stored_atlas
from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.fields import HeartFields
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.forward.eikonal.medium import Medium, inverted
from geasi_dolfinx.forward.sources.network import Network
from geasi_dolfinx.forward.tissue import Tissue, WaveStart
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.tags import Marked
from geasi_dolfinx.geometry.topology import connect
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.heart.coarse import CoarseHeart, CoarseMesh
from geasi_dolfinx.heart.grid import TENSOR, VTK_ORDER, Grid, tensor_matrices
from geasi_dolfinx.heart.leads import LeadSystem, Poses
from geasi_dolfinx.heart.lining import cavity_lining, marked_lining, wall_depth, with_layer_if_none
from geasi_dolfinx.heart.waves import StoredWaves, WaveTable
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import over_threads, share_cores


@dataclass(frozen=True, eq=False)
class SavedHeart:
    """A heart as plain arrays, with no communicator. A result folder holds one.

    Attributes:
        grid: The mesh. Its cell data ``TENSOR`` is the tissue, and the leads follow its order.
        scale: The length of the grid's unit in that of the tissue, which is mm if it is known.
    """

    grid: Grid
    leads: LeadSystem | None = None
    calibration: Calibration | None = None
    start: WaveStart = "ball"
    scale: float = 1.0
    waves: StoredWaves | None = None
    is_standard: bool = False


@dataclass(frozen=True, eq=False)
class HeartModel:
    """The array-level side of ``EikonalSolver`` and ``Patient``. Every rank holds it whole.

    Attributes:
        tissue: Its layout, with the frame of any file, and its conduction.
        marks: The layout's vertices on each named surface.
        leads: Its own, which stand in for a record's electrodes and torso.
        calibration: What paced beats have taught.
        caveat: Why the fit that it comes from is not reliable, if it is not.
        waves: What an earlier fit has solved.
        is_standard: Whether it is the standard heart, or a fit's of that, and no patient's.
        poses: For the standard heart itself, how its leads may vary.
    """

    tissue: Tissue
    marks: Mapping[str, Array]
    leads: LeadSystem | None = None
    calibration: Calibration | None = None
    caveat: str | None = None
    waves: StoredWaves | None = None
    is_standard: bool = False
    poses: Poses | None = None
    _solved: dict[str, tuple[object, Any]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, layout: Layout, tensors: Array, start: WaveStart) -> "HeartModel":
        """From D in each cell that this rank was given, in (length / ms)². Collective."""
        medium = Medium(layout, *map(layout.gather_cells, inverted(tensors, layout.gdim)))
        return cls.with_marks(Tissue(layout, medium, start), {})

    @classmethod
    def with_marks(cls, tissue: Tissue, marks: Mapping[str, Array]) -> "HeartModel":
        """A heart with these surfaces, and the others that its mesh's file names. Collective."""
        share_cores(tissue.layout.comm)
        return cls(tissue, _marks_of(tissue.layout) | dict(marks))

    @classmethod
    def loaded(cls, saved: SavedHeart, layout: Layout) -> "HeartModel":
        """A saved heart, on a layout of the same mesh in any order."""
        if TENSOR not in saved.grid.cell_fields:
            raise InputError(
                "The result holds no tissue, as it is a simulation's or from an early release. "
                "Give that of a calibration or of a new fit."
            )
        vertices, cells = saved.grid.rows_for(layout, saved.scale)
        tensors = tensor_matrices(saved.grid.cell_fields[TENSOR][cells], layout.gdim)
        tissue = Tissue(layout, Medium(layout, *inverted(tensors, layout.gdim)), saved.start)
        own = saved.leads
        own = own and replace(own, fields=own.fields[vertices], sources=own.sources[cells])
        surfaces = saved.grid.surfaces.items()
        marks = {name: np.flatnonzero(np.isin(vertices, rows)) for name, rows in surfaces}
        heart = cls(tissue, marks | _marks_of(layout), own, saved.calibration)
        return replace(heart, waves=saved.waves, is_standard=saved.is_standard)

    def saved(self, speed: float = 1.0) -> SavedHeart:
        """The heart as plain arrays in its input's order, with all velocities times ``speed``."""
        layout = self.layout
        tensors = (speed**2 * self.tissue.conduction())[:, VTK_ORDER]
        grid = Grid.of(layout, {}, {TENSOR: tensors}, self.marks)
        own = self.leads and replace(self.leads, fields=layout.in_input_order(self.leads.fields))
        saved = SavedHeart(grid, own, self.calibration, self.tissue.start)
        return replace(saved, waves=self.waves, is_standard=self.is_standard)

    def with_lesion(self, centres: Array, radii: Array) -> "HeartModel":
        """With the cells closed that have a corner in any of these balls, or hold its centre."""
        mesh = self.tissue.medium.mesh
        inside = np.zeros(len(mesh.points), bool)
        balls = KDTree(mesh.points).query_ball_point(in_3d(centres), radii)
        inside[[vertex for ball in balls for vertex in ball]] = True
        located = self.tissue.project(centres)
        touches = located.distance < radii
        if not touches.any():
            raise InputError("no ball touches the tissue. Check its unit and its frame.")
        if not touches.all():
            warn("%d of the scar's balls touch no conducting tissue.", (~touches).sum())
        cells = np.union1d(np.flatnonzero(inside[mesh.cells].any(axis=1)), located.cells[touches])
        return replace(self, tissue=self.tissue.with_block(cells))

    def surface(self, name: str) -> Marked:
        """The vertices of the surface with this name, in any case of letters."""
        for known in sorted(self.marks, key=lambda known: known != name):
            if known.casefold() == name.casefold():
                return Marked(self.layout.input_index[self.marks[known]])
        raise InputError(
            f"The heart has no surface {name!r}. It has {', '.join(self.marks) or 'none'}. Name "
            f"one by EikonalSolver(V, D, surfaces={{{name!r}: (facet_tags, value)}})."
        )

    def solved[T](self, kind: str, inputs: object, solve: Callable[[], T]) -> T:
        """What ``solve`` gives. The latest of each kind is kept, for as long as its inputs last."""
        known = self._solved.get(kind)
        if known is None or known[0] != inputs:
            known = self._solved[kind] = inputs, solve()
        return known[1]

    def coarsened(self, tissue: Tissue | None = None) -> CoarseHeart:
        """The coarse twin of its tissue, or of another on the same cells. Its mesh is kept."""
        tissue = tissue or self.tissue
        return CoarseHeart.of(tissue, self._coarse_mesh(tissue))

    def _coarse_mesh(self, tissue: Tissue) -> CoarseMesh | None:
        holes = tissue.medium.blocked.tobytes()
        return self.solved("coarse mesh", holes, partial(CoarseMesh.of, tissue))

    def wave_tables(self, tissues: Sequence[Tissue], coarse: bool = True) -> list[WaveTable]:
        """Those of its tissue, or of others on the same open cells, as far as they are solved."""
        tables: dict[Tissue, WaveTable] = self.solved("wave tables", coarse, dict)
        new = [tissue for tissue in tissues if tissue not in tables]
        mesh = self._coarse_mesh(self.tissue) if coarse else None
        for twin in over_threads(partial(CoarseHeart.of, mesh=mesh), new):
            tables[twin.fine] = WaveTable(twin, self.waves)
        return [tables[tissue] for tissue in tissues]

    def solved_waves(self) -> StoredWaves | None:
        """What its tables hold, for a result to keep."""
        return StoredWaves.of([*self.solved("wave tables", True, dict).values()])

    def layered(self, speed: float) -> Tissue:
        """Its tissue over a fast layer at this times the fibre's speed, unless it has one."""
        if self.endocardium is None:
            return self.tissue
        make = partial(with_layer_if_none, self.tissue, self.endocardium, speed)
        return self.solved(f"layer at {speed}", None, make)

    def network(self, places: int) -> Network | None:
        """A fast network with so many places for junctions, if this is two ventricles."""
        if self.coordinates is None:
            return None
        coarse = self._coarse_mesh(self.tissue)
        usable = coarse.vertices if coarse else self.tissue.medium.locator.vertices()
        make = partial(Network.on_lining, self.coordinates, usable, places)
        return self.solved(f"network of {places}", None, make)

    def lead_model(self, names: Sequence[str] | None = None) -> LeadModel | None:
        """The model of its own leads, or of some of them; nothing, if it has none."""
        if self.leads is None or (fields := self.lead_fields) is None:
            return None
        parameters = ECGParameters(**self.leads.parameters)
        make = partial(LeadModel, self.tissue, fields, parameters, names, few_modes=True)
        if names is None or tuple(names) == fields.names:
            return self.solved("leads", None, make)
        return self.solved("some leads", tuple(names), make)

    @property
    def layout(self) -> Layout:
        """The mesh as flat arrays."""
        return self.tissue.layout

    @cached_property
    def lead_fields(self) -> HeartFields | None:
        """The field of each of its own leads, if it has any."""
        return self.leads.in_tissue(self.tissue) if self.leads else None

    @cached_property
    def skin(self) -> Array:
        """The vertices that a catheter can touch."""
        medium = self.tissue.medium
        if medium.gdim == 2:
            return medium.locator.vertices()
        return np.flatnonzero(np.bincount(medium.skin().ravel()))

    @cached_property
    def endocardium(self) -> Array | None:
        """The vertices that are marked so; or else those that line any cavities."""
        marked = marked_lining(self.tissue.medium, self.marks)
        return cavity_lining(self.tissue.medium) if marked is None else marked

    @cached_property
    def depth(self) -> Array | None:
        """Each vertex's place across the wall, from 0 inside to 1 outside, if it has a lining."""
        return (
            None if self.endocardium is None else wall_depth(self.tissue.medium, self.endocardium)
        )

    @cached_property
    def coordinates(self) -> Coordinates | None:
        """Height and angle, if this is two ventricles."""
        layout, medium = self.layout, self.tissue.medium
        if layout.cells.shape[1] != 4:
            return None
        # A scar's rim is no surface of the heart.
        whole = medium.mesh if medium.conducts.all() else connect(layout.points, layout.cells)
        chambers = find_chambers(Boundary(whole), standard_marks(self.marks))
        return Coordinates.of(chambers) if chambers else None

    @cached_property
    def atrium(self) -> Atrium | None:
        """Its named parts, if this is an atrium's surface."""
        return Atrium.of(self.layout.points, self.layout.cells, self.marks)

    @cached_property
    def atlas(self) -> Atlas | None:
        """From points to their segments, if this is two ventricles."""
        if self.layout.cells.shape[1] == 4 and (frame := self.layout.frame) and frame.segments:
            cells, segments = frame.segments
            return stored_atlas(frame.scale * frame.points[cells].mean(axis=1), segments)
        return atlas_of(self.coordinates) if self.coordinates else None


def _marks_of(layout: Layout) -> dict[str, Array]:
    """The layout's vertices on each surface that the mesh's file names."""
    if (frame := layout.frame) is None:
        return {}
    return {
        name: np.flatnonzero(np.isin(layout.input_index, frame.row_vertex[rows]))
        for name, rows in frame.surfaces.items()
    }
