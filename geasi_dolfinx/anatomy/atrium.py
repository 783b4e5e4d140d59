"""The parts of an atrium: by a mesh's marks, or else by its openings where they are plain."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.graph import Graph, groups, rims_of
from geasi_dolfinx.geometry.spreading import middle_of

_LARGER = 1.5  # The valve's width over that of the widest vein, at least.
_PINHOLE = 0.1  # Of the valve's width. A smaller opening is a fault of the mesh.
_APART = 1.2  # The gap between the two groups of veins over the largest within one, at least.
_VEINS = range(4, 6)  # With three, the openings may be a right atrium's.
_MITRAL = "the mitral valve"
_NAMES = {
    _MITRAL: r"m[va]|mitral(valve|annulus)?",
    "the tricuspid valve": r"t[va]|tricuspid(valve|annulus)?",
    "the valve": r"valve",
    "the left superior vein": r"l[su]pv|left(superior|upper)(pulmonary)?vein",
    "the left inferior vein": r"l[il]pv|left(inferior|lower)(pulmonary)?vein",
    "the right superior vein": r"r[su]pv|right(superior|upper)(pulmonary)?vein",
    "the right inferior vein": r"r[il]pv|right(inferior|lower)(pulmonary)?vein",
    "the left veins": r"lc?pvs?|left(pulmonary)?veins?",
    "the right veins": r"rc?pvs?|right(pulmonary)?veins?",
    "the superior vena cava": r"svc|superiorvenacava",
    "the inferior vena cava": r"ivc|inferiorvenacava",
    "the coronary sinus": r"cs|coronarysinus",
    "the appendage": r"[lr]aa|appendage",
}


@dataclass(frozen=True, eq=False)
class Atrium:
    """Named vertices of a surface.

    Attributes:
        parts: The valve, the veins and so on, by their names in a sentence.
        sides: The names of the veins on each side of the roof; both empty if that is not known.
    """

    graph: Graph
    parts: dict[str, Array]
    sides: tuple[frozenset[str], ...]

    @classmethod
    def of(cls, points: Array, cells: Array, marks: Mapping[str, Array]) -> "Atrium | None":
        """Nothing, if no part can be named for certain."""
        if cells.shape[1] != 3:
            return None
        keys = {re.sub(r"[\W_]", "", name.casefold()): on for name, on in marks.items() if len(on)}
        parts = {
            name: on
            for name, pattern in _NAMES.items()
            for key, on in keys.items()
            if re.fullmatch(pattern, key)
        }
        rims = rims_of(cells)
        if not parts and len(rims) <= _VEINS[0]:
            return None
        graph = Graph.of(points, cells)
        valve, sides = _plain_openings(graph, rims)
        is_left = not any("cava" in name or "tricuspid" in name for name in parts)
        if sides and is_left and not any("vein" in name for name in parts):
            veins = [*sides[0], *sides[1]]
            names = [f"vein {k + 1}" for k in range(len(veins))]
            if not any("valve" in name for name in parts):
                parts[_MITRAL] = valve
            parts |= zip(names, veins, strict=True)
            halves = names[: len(sides[0])], names[len(sides[0]) :]
            return cls(graph, parts, tuple(map(frozenset, halves)))
        own = tuple(frozenset(n for n in parts if side in n) for side in ("left", "right"))
        return cls(graph, parts, own) if parts else None

    def landmarks(self) -> dict[str, Array]:
        """A point for each part's label, and for the roof's."""
        points = self.graph.points
        found = {n.removeprefix("the "): points[on].mean(axis=0) for n, on in self.parts.items()}
        if all(self.sides):
            one, other = (self.graph.nearest(self._vertices(side))[0] for side in self.sides)
            way = one + other
            between = way < np.min(way) + np.median(self.graph.lengths)
            found["roof"] = middle_of(points[between])
        return found

    def name_at(self, vertices: Array) -> str | None:
        """That of the part that has most of some vertices, if any has one."""
        shared = {name: np.isin(vertices, on).sum() for name, on in self.parts.items()}
        return max(shared, key=shared.__getitem__) if any(shared.values()) else None

    def way_of(self, loop: Array) -> str | None:
        """A closed path of vertices in words, if it parts the veins' sides, or a valve from all."""
        is_cut = np.isin(self.graph.ends, loop).any(axis=0)
        first, second = self.graph.ends[:, ~is_cut]
        labels = groups(first, second, len(self.graph.points))
        labels[loop] = -1
        largest = np.bincount(labels[labels >= 0]).argmax()
        # A loop that hugs an opening leaves little of its rim, and none on the far side.
        outside = {name for name, on in self.parts.items() if np.mean(labels[on] == largest) > 0.25}
        inside = set(self.parts) - outside
        if all(self.sides) and any(
            one <= inside and other <= outside for one, other in (self.sides, self.sides[::-1])
        ):
            return "over the roof"
        for name in filter(lambda name: "valve" in name, self.parts):
            if inside == {name} or (outside == {name} and inside):
                return f"round {name}"
        return None

    def _vertices(self, names: frozenset[str]) -> Array:
        return np.concatenate([self.parts[name] for name in sorted(names)])


def _plain_openings(graph: Graph, rims: list[Array]) -> tuple[Array, list[list[Array]]]:
    """The widest opening; and if this is plainly a left atrium, its veins in two groups."""
    widths = np.array([np.linalg.norm(graph.points[rim].std(axis=0)) for rim in rims])
    order = [k for k in np.argsort(-widths) if widths[k] > _PINHOLE * widths.max()]
    if len(order) - 1 not in _VEINS or widths[order[0]] < _LARGER * widths[order[1]]:
        return np.empty(0, int), []
    veins = sorted((rims[k] for k in order[1:]), key=lambda rim: [*graph.points[rim].mean(axis=0)])
    gaps = np.array([[far[b].min() for b in veins] for far, _ in map(graph.nearest, veins)])

    def separation(pair: tuple[int, ...]) -> float:
        rest = [k for k in range(len(veins)) if k not in pair]
        within = max(np.sort(gaps[np.ix_(own, own)])[:, 1].max() for own in (pair, rest))
        return gaps[np.ix_(pair, rest)].min() / within

    pair = max(combinations(range(len(veins)), 2), key=separation)
    if not np.isfinite(gaps).all() or separation(pair) < _APART:
        return np.empty(0, int), []
    sides = [[vein for k, vein in enumerate(veins) if (k in pair) == own] for own in (True, False)]
    return rims[order[0]], sides
