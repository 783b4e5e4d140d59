"""Where to ablate: the shortest lines that end a circuit, or a focus's region."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sources.circuit import replay
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.graph import touching
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.notes import DOUBT, GRAVE, collect_warnings, warn
from geasi_dolfinx.planning.fitted_heart import FittedHeart
from geasi_dolfinx.planning.obstacles import Obstacles
from geasi_dolfinx.planning.winding import Winding
from geasi_dolfinx.results.codec import in_unit
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import (
    AblationPlan,
    BesideECG,
    Mechanism,
    PacingAdvice,
    Reentry,
    SitesFound,
)
from geasi_dolfinx.results.parts.places import named_point
from geasi_dolfinx.results.records import FOCAL, AblationLine
from geasi_dolfinx.results.verdict import inherit


class Lesions(NamedTuple):
    """How lines are drawn and judged. Lengths are mm."""

    radius: float = 3.0
    cover: float = 1.8  # No point of a cut is further from a centre, so that the balls overlap.
    beyond: float = 0.6  # How far a line crosses a fitted one, over the gap to the map's points.
    lines: int = 3
    apart: float = 12.0  # A further line pays for running this near to an earlier one,
    toll: float = 6.0  # so many times its length.
    draws: int = 40
    doubtful: float = 0.6  # The share of them below which a note warns.


LESIONS = Lesions()


def plan_ablation(fitted: FittedHeart, seed: int = 0) -> Outcome:
    """The fit's result with the plan as its finding, in the unit of its file."""
    fit = fitted.fit
    with collect_warnings() as warnings:
        inherit(fit.verdict.caveat)
        lines = _lines(fitted, seed) if Reentry in fit else [_focus(fit)]
    plan = in_unit(AblationPlan, AblationPlan(tuple(lines), lines[0].length), fit.heart.scale)
    parts = [part for part in fit.parts if not isinstance(part, AblationPlan | PacingAdvice)]
    doubts = [note for note in fit.warnings if note.rank == DOUBT]
    planned = replace(fit, parts=(plan, *parts), settings={"seed": seed}, versions={})
    return planned.judged([*warnings, *(note for note in doubts if note not in warnings)])


def _focus(fit: Outcome) -> AblationLine:
    known = fit[SitesFound].uncertainty
    if known is None:
        raise InputError(
            "The result has neither a circuit nor a focus with a region, so there is nothing to "
            "ablate. Fit the tachycardia's map, or an ectopic beat's ECG, and plan on that."
        )
    first, scale = int(fit.sites.times.argmin()), fit.heart.scale
    if len(fit.sites) > 1:
        warn("The beat has %d sites, and only the earliest is covered.", len(fit.sites), rank=DOUBT)
    chance = fit[Mechanism].mechanism_probability or fit[BesideECG].chances.get(FOCAL, 1.0)
    centre, radius = fit.sites.positions[[first]], scale * known.radius[first]
    course = f"at {named_point(fit, centre[0])}"
    return AblationLine(scale * centre, max(radius, LESIONS.radius), 0.0, course, 0.95 * chance)


def _lines(fitted: FittedHeart, seed: int) -> list[AblationLine]:
    if not fitted.fit[Reentry].circuit:
        raise InputError("The circuit has ended already, so there is nothing to ablate.")
    obstacles = Obstacles(fitted)
    lines = [_judged(fitted, obstacles, pieces, seed) for pieces in _cuts(fitted, obstacles)]
    lines.sort(key=lambda line: not line.ends_circuit)
    if not lines[0].ends_circuit:
        warn("No line that was found ends the circuit in a simulation.", rank=GRAVE)
    elif lines[0].success < LESIONS.doubtful:
        warn(
            "The first line fails in many draws. Map more densely round its ends, and along the "
            "lines of block that it relies on.",
            rank=DOUBT,
        )
    return lines


def _cuts(fitted: FittedHeart, obstacles: Obstacles) -> Iterator[list[Array]]:
    """Different lines, the shortest first; each as its pieces' centres."""
    winding, points = obstacles.winding, fitted.heart.layout.points
    middles = points[winding.ends].mean(axis=0)
    gaps = np.full(len(middles), np.inf)
    for _ in range(LESIONS.lines):
        tolls = 1 + LESIONS.toll * np.exp(-((gaps / LESIONS.apart) ** 4))
        cut = winding.least_cut(~obstacles.is_sure, tolls)
        if np.median(gaps[cut]) < LESIONS.apart / 2:
            return
        yield pieces_of(winding, cut, points)
        gaps = np.minimum(gaps, KDTree(middles[cut]).query(middles)[0])


def pieces_of(winding: Winding, cut: Array, points: Array) -> list[Array]:
    """For each connected part of some edges, the centres of lesions that cover it."""
    own = np.where(np.isin(winding.of_cells, cut), winding.of_cells, -1)
    own = own[own.max(axis=1) >= 0]
    own = np.where(own < 0, own.max(axis=1, keepdims=True), own)
    labels = touching(own)
    parts = (winding.ends[:, np.unique(own[labels == k])] for k in np.unique(labels))
    return [_centres(points[ends].mean(axis=0)) for ends in parts]


def length_of(centres: Array) -> float:
    """That of one piece, from end to end."""
    return float(_along(centres).max())


def _centres(points: Array) -> Array:
    """Few points whose balls cover these, from one end to the other."""
    end = int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())
    centres = points[spread_out(points, len(points), end, LESIONS.cover)]
    return centres[np.argsort(_along(centres))]


def _along(centres: Array) -> Array:
    """Each one's distance from an end of their piece, by way of its neighbours."""
    gaps = cdist(centres, centres)
    reach = max(2 * LESIONS.radius, 1.5 * np.sort(gaps)[:, :3].max())
    ways = np.nan_to_num(shortest_path(gaps * (gaps <= reach)), posinf=0)
    return ways[ways.max(axis=1).argmax()]


def _crossing(fitted: FittedHeart, obstacles: Obstacles, centres: Array) -> Array:
    """The centres that carry a piece on beyond its first, if that lies at a fitted line."""
    end = centres[:1]
    if len(centres) < 2 or obstacles.to_known(end)[0] < LESIONS.radius:
        return centres[:0]
    way = unit_vectors(end - centres[:4].mean(axis=0))[0]
    front = centres[(end - centres) @ way < LESIONS.cover]  # In a wall, an end is a row of them.
    front = front[np.linalg.norm(front - end, axis=1) < 4 * LESIONS.radius]
    beyond = LESIONS.beyond * obstacles.unmapped(end)[0]
    steps = np.linspace(0, beyond, 1 + int(np.ceil(beyond / LESIONS.radius)))[:0:-1]
    wanted = (front + steps[:, None, None] * way).reshape(-1, 3)
    points = fitted.heart.layout.points
    return points[KDTree(points).query(wanted)[1]]


def _judged(
    fitted: FittedHeart, obstacles: Obstacles, pieces: list[Array], seed: int
) -> AblationLine:
    heart, layout = fitted.heart, fitted.heart.layout
    reach = LESIONS.radius + heart.tissue.medium.spacing
    courses, whole = [], []
    for own in sorted(pieces, key=len, reverse=True):
        courses.append("from {} to {}".format(*(obstacles.name_at(p, reach) for p in own[[0, -1]])))
        before, after = (_crossing(fitted, obstacles, part) for part in (own, own[::-1]))
        whole.append(np.vstack([before, own, after[::-1]]))
    centres, length = np.vstack(whole), sum(map(length_of, whole))
    course = courses[0] + (f" (the longest of {len(courses)} pieces)" if len(courses) > 1 else "")

    vertices, ended = KDTree(layout.points), []
    for is_closed, moved in obstacles.draws(np.random.default_rng(seed), centres, LESIONS.draws):
        gap, nearest = vertices.query(moved)  # What a shift has lifted off the wall comes back.
        moved = np.where(gap[:, None] > LESIONS.cover / 2, layout.points[nearest], moved)
        is_burnt = np.zeros(len(layout.points), bool)
        balls = vertices.query_ball_point(moved, LESIONS.radius)
        is_burnt[[*nearest, *(vertex for ball in balls for vertex in ball)]] = True
        ended.append(not obstacles.winding.winds(~is_closed & ~is_burnt[layout.cells].any(axis=1)))
    success = np.mean(ended) * (fitted.fit[Mechanism].mechanism_probability or 1.0)

    with collect_warnings(quiet=True, passing_on=False):  # Some balls lie in the block.
        ablated = heart.with_lesion(in_3d(centres), np.full(len(centres), LESIONS.radius))
    survives = replay(ablated.tissue, fitted.at_vertices("activation_time")).survives
    return AblationLine(
        centres[:, : layout.gdim], LESIONS.radius, length, course, success, not survives
    )
