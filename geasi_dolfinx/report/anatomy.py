"""A picture of a prepared heart, by which a wrong guess can be seen."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.io.meshes.matching import centres
from geasi_dolfinx.io.meshes.prepared import Prepared
from geasi_dolfinx.io.units import LENGTH

_COLOURS = {"epi": "#d9d4c7", "base": "#f0e442", "lv": "#d55e00", "rv": "#0072b2"}
_STROKES = 500
_STROKE = 0.018  # Of the heart's diagonal: half a fibre's length in the picture.


class _Painter:
    """Views along the heart's own axes: towards the septum, the front and the base."""

    def __init__(self, prepared: Prepared) -> None:
        self.anatomy = prepared.anatomy
        self.boundary = boundary = self.anatomy.boundary
        self.middles = boundary.points[boundary.triangles].mean(axis=1)
        in_mm = centres(prepared.file) * LENGTH[prepared.file.unit or "mm"]
        self.cells = KDTree(in_mm).query(self.middles)[1]
        self.axes = np.eye(3)
        if chambers := self.anatomy.chambers:
            side = chambers.rv if chambers.rv.any() else chambers.lv
            towards = boundary.mean(boundary.points, side) - chambers.ends[0]
            front = unit_vectors(np.cross(chambers.axis, towards + 1e-3)[None])[0]
            self.axes = np.array([np.cross(front, chambers.axis), front, chambers.axis])

    def paint(self, panel: Axes, eye: Array, up: Array, colours: Array, shown: Array) -> Array:
        """Draw some triangles, the furthest first; and give the view's axes."""
        view = np.column_stack([np.cross(up, eye), up, eye])
        triangles = self.boundary.triangles
        order = np.flatnonzero(shown)[np.argsort((self.middles @ eye)[shown])]
        facing = (self.boundary.normals[triangles[order]].mean(axis=1) @ eye)[:, None]
        shades = colours[order] * (0.45 + 0.55 * np.abs(facing))
        shades[facing[:, 0] < -0.1] = 0.35  # The inside of a wall that is cut open.
        corners = (self.boundary.points @ view[:, :2])[triangles[order]]
        panel.add_collection(PolyCollection(list(corners), color=shades, linewidths=0.3))
        panel.autoscale_view()
        return view


def draw_anatomy(prepared: Prepared, path: Path) -> None:
    """The marks, the fibres and the segments, from several sides."""
    painter = _Painter(prepared)
    anatomy = prepared.anatomy
    boundary = anatomy.boundary
    _, front, base = painter.axes
    figure = Figure(figsize=(13, 8.6), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    for panel in panels:
        panel.set_aspect("equal")
        panel.set_axis_off()
    everything = np.ones(len(painter.middles), bool)
    marked = np.tile(to_rgb(_COLOURS["epi"]), (len(everything), 1))
    for name, colour in _COLOURS.items():
        corners = np.isin(boundary.vertices, anatomy.marks[name])[boundary.triangles]
        marked[corners.sum(axis=1) > 1] = to_rgb(colour)
    figure.legend(handles=[Patch(color=c, label=n) for n, c in _COLOURS.items()], loc="upper left")

    chambers = anatomy.chambers
    middle = np.mean(chambers.ends if chambers else boundary.points, axis=0)
    painter.paint(panels[0], base, -front, marked, everything)
    view = painter.paint(panels[1], front, base, marked, (painter.middles - middle) @ front < 0)
    painter.paint(panels[2], front, base, marked, everything)
    titles = ["From the base", "Cut open, from the front", "The outer fibres, from the front"]
    if chambers:
        ends = np.array(chambers.ends) @ view[:, :2]
        panels[1].plot(*ends.T, "o--k")
        for name, end in zip(("apex", "base"), ends, strict=True):
            _label(panels[1], end, name)
        _draw_fibres(painter, panels[2], view)
    else:
        titles = ["Along z", "Cut open, along y: no cavity", "Along y"]
    if anatomy.segments is not None:
        sides = {"front": (front, base), "back": (-front, base), "apex": (-base, front)}
        for panel, (name, (eye, up)) in zip(panels[3:], sides.items(), strict=True):
            _draw_segments(painter, panel, eye, up, anatomy.segments[painter.cells])
            titles.append(f"Segments, from the {name}")
    for panel, title in zip(panels, titles, strict=False):
        panel.set_title(title)
    figure.savefig(path, dpi=90)


def _label(panel: Axes, place: Array, text: str) -> None:
    box = {"facecolor": "white", "alpha": 0.8, "pad": 1.5, "linewidth": 0}
    panel.text(place[0], place[1], text, ha="center", va="center", bbox=box)


def _outside(painter: _Painter, eye: Array) -> Array:
    """The triangles of the epicardium that face the eye."""
    boundary = painter.boundary
    seen = np.isin(boundary.vertices, painter.anatomy.marks["epi"]) & (boundary.normals @ eye > 0.3)
    return np.flatnonzero(seen[boundary.triangles].all(axis=1))


def _draw_fibres(painter: _Painter, panel: Axes, view: Array) -> None:
    seen = _outside(painter, view[:, 2])
    seen = seen[spread_out(painter.middles[seen], _STROKES)]
    length = _STROKE * np.linalg.norm(np.ptp(painter.middles, axis=0))
    fibres = length * unit_vectors(painter.anatomy.directions[0][painter.cells[seen]])
    ends = np.stack([painter.middles[seen] + sign * fibres for sign in (-1, 1)], axis=1)
    panel.add_collection(LineCollection(list(ends @ view[:, :2]), colors="k", linewidths=0.8))


def _draw_segments(painter: _Painter, panel: Axes, eye: Array, up: Array, segments: Array) -> None:
    colours = colormaps["tab20"](segments % 20)[:, :3]
    view = painter.paint(panel, eye, up, colours, np.ones(len(segments), bool))
    seen = _outside(painter, eye)
    for segment in np.flatnonzero(np.bincount(segments[seen]) > len(seen) / 60):
        place = np.median(painter.middles[seen[segments[seen] == segment]] @ view, axis=0)
        _label(panel, place, str(segment))
