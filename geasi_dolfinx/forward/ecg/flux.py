"""The front's share of each lead, integrated exactly in each cell and collected in bins of time.

In a cell φ is linear, so ``w = volume · G_i∇φ·∇Z`` is constant and the part of the cell that is
active at a time is a piecewise polynomial. A bin's flux sums ``w`` times the part that activates
in it. ``coupling[c, j]`` holds, for each lead, the derivative of ``w`` in the time at corner j.
"""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.simplex import basis_slopes
from geasi_dolfinx.geometry.topology import Topology
from geasi_dolfinx.geometry.vectors import advance, apply, cross, dot, invert, tensor_row
from geasi_dolfinx.jit import helper, kernel

Bins = tuple[float, float, int]  # The first bin's start, the width, and the count.
Fraction = tuple[
    float, float, float, float, float
]  # A fraction, and its derivatives in the corners.


@kernel
def couple(mesh: Topology, metric: Array, sizes: Array, fields: Array, coupling: Array) -> None:
    """Fill ``coupling`` with ``size · ∇λ_j·D∇Z``."""
    cells = mesh.cells
    for c in range(len(cells)):
        slopes, tensor = basis_slopes(mesh.points, cells, c), invert(tensor_row(metric, c))
        normal = cross(slopes[1], slopes[2])
        across = apply(tensor, normal)
        origin, first, second = fields[cells[c, 0]], fields[cells[c, 1]], fields[cells[c, 2]]
        third = fields[cells[c, cells.shape[1] - 1]]
        for j in range(cells.shape[1]):
            flow = apply(tensor, slopes[j])
            if cells.shape[1] == 3 and dot(normal, across) > 0.0:
                flow = advance(flow, -dot(normal, flow) / dot(normal, across), across)
            a, b = sizes[c] * dot(flow, slopes[1]), sizes[c] * dot(flow, slopes[2])
            d = sizes[c] * dot(flow, slopes[3]) if cells.shape[1] == 4 else 0.0
            for lead in range(fields.shape[1]):
                total = a * (first[lead] - origin[lead]) + b * (second[lead] - origin[lead])
                coupling[c, j, lead] = total + d * (third[lead] - origin[lead])


@helper
def _tip(t: float, a: float, b: float, c: float, d: float, solid: bool) -> Fraction:
    """The part between corner a and the level t, where a is alone on its side."""
    p, q = (t - a) / (b - a), (t - a) / (c - a)
    r = (t - a) / (d - a) if solid else 1.0
    part = p * q * r
    db, dc, dd = -part / (b - a), -part / (c - a), -part / (d - a) if solid else 0.0
    return part, -(3.0 if solid else 2.0) * part / (t - a) - db - dc - dd, db, dc, dd


@helper
def _active_part(t: float, a: float, b: float, c: float, d: float, solid: bool) -> Fraction:
    """The part of a cell with φ < t, for corner times a ≤ b ≤ c (≤ d)."""
    if t <= a:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    if t >= (d if solid else c):
        return 1.0, 0.0, 0.0, 0.0, 0.0
    if t <= b:
        return _tip(t, a, b, c, d, solid)
    if not solid:
        rest = _tip(t, c, a, b, d, solid)
        return 1.0 - rest[0], -rest[2], -rest[3], -rest[1], 0.0
    if t >= c:
        rest = _tip(t, d, a, b, c, solid)
        return 1.0 - rest[0], -rest[2], -rest[3], -rest[4], -rest[1]
    p, q, r, s = (t - a) / (c - a), (t - a) / (d - a), (t - b) / (c - b), (t - b) / (d - b)
    dp, dq = (q + (1 - q) * s - r * s) / (c - a), p * (1 - s) / (d - a)
    dr, ds = (1 - p) * s / (c - b), (p * (1 - q) + (1 - p) * r) / (d - b)
    part = p * q + p * (1 - q) * s + (1 - p) * r * s
    da, db = dp * (p - 1) + dq * (q - 1), dr * (r - 1) + ds * (s - 1)
    return part, da, db, -dp * p - dr * r, -dq * q - ds * s


@helper
def _bin_cell(
    cells: Array,
    coupling: Array,
    times: Array,
    c: int,
    bins: Bins,
    parts: Array,
    w: Array,
    slopes: bool,
) -> tuple[int, int]:
    """Fill ``w``, and ``parts[k]`` with a ``Fraction`` for each bin k in the range returned.

    Without ``slopes``, only the fractions are filled in.
    """
    solid = cells.shape[1] == 4
    t0, t1, t2 = times[cells[c, 0]], times[cells[c, 1]], times[cells[c, 2]]
    t3 = times[cells[c, 3]] if solid else np.inf
    start, width, count = bins
    earliest, latest = min(t0, t1, t2, t3), max(t0, t1, t2, t3 if solid else t2)
    if not (latest < np.inf and earliest < start + width * count):
        return 0, 0
    rank0 = (t1 < t0) + (t2 < t0) + (t3 < t0)
    rank1 = (t0 <= t1) + (t2 < t1) + (t3 < t1)
    rank2 = (t0 <= t2) + (t1 <= t2) + (t3 < t2)
    j1 = (rank1 == 1) + 2 * (rank2 == 1) + 3 * (rank0 + rank1 + rank2 == 5)
    j2 = (rank1 == 2) + 2 * (rank2 == 2) + 3 * (rank0 + rank1 + rank2 == 4)
    j3 = (rank1 == 3) + 2 * (rank2 == 3) + 3 * (rank0 + rank1 + rank2 == 3)
    j0 = 6 - j1 - j2 - j3
    second, third = times[cells[c, j1]], times[cells[c, j2]]
    last = cells.shape[1] - 1
    rise3 = t3 - t0 if solid else 0.0
    for lead in range(len(w)):
        w[lead] = (t1 - t0) * coupling[c, 1, lead] + (t2 - t0) * coupling[c, 2, lead]
        w[lead] += rise3 * coupling[c, last, lead]
    first = max(int((earliest - start) / width), 0)
    end = int(min((latest - start) / width + 1, count))
    before = (0.0, 0.0, 0.0, 0.0, 0.0)
    for k in range(first, end):
        now = _active_part(start + (k + 1) * width, earliest, second, third, latest, solid)
        parts[k, 4] = now[0] - before[0]
        if slopes:
            parts[k, j0], parts[k, j1] = now[1] - before[1], now[2] - before[2]
            parts[k, j2], parts[k, j3] = now[3] - before[3], now[4] - before[4]
        before = now
    return first, end


@kernel
def add_flux(
    cells: Array, coupling: Array, times: Array, bins: Bins, parts: Array, w: Array, flux: Array
) -> None:
    """Add these cells to ``flux[bin, lead]``."""
    for c in range(len(cells)):
        first, end = _bin_cell(cells, coupling, times, c, bins, parts, w, False)
        for k in range(np.uint64(first), np.uint64(end)):
            part = parts[k, 4]
            for lead in range(len(w)):
                flux[k, lead] += part * w[lead]


@kernel
def add_flux_jacobian(
    cells: Array,
    coupling: Array,
    times: Array,
    bins: Bins,
    parts: Array,
    w: Array,
    sites: Array,
    values: Array,
    lanes: Array,
    done: Array,
    involved: Array,
    jacobian: Array,
) -> None:
    """Add these cells to ``jacobian[site, bin, 4 * lead + parameter]``."""
    corners, slots, zero = cells.shape[1], sites.shape[1], np.float32(0)
    for c in range(len(cells)):
        first, end = _bin_cell(cells, coupling, times, c, bins, parts, w, True)
        count = 0
        for j in range(corners if end > first else 0):
            for slot in range(slots):
                site = sites[cells[c, j], slot]
                if site >= 0 and done[site] != c:
                    done[site], involved[count] = c, site
                    count += 1
        for entry in range(count):
            site = np.uint32(involved[entry])
            # Row j < 4 multiplies the part's derivative in corner j; row 4 the part itself.
            for lane in range(lanes.shape[1]):
                lanes[4, lane] = 0.0
            for j in range(corners):
                v, x, y, z, t = np.uint32(cells[c, j]), zero, zero, zero, zero
                for slot in range(slots):
                    if sites[v, slot] == site:
                        x, y, z = values[v, slot, 0], values[v, slot, 1], values[v, slot, 2]
                        t = values[v, slot, 3]
                for lead in range(len(w)):
                    a, b, at = np.float32(w[lead]), coupling[c, j, lead], 4 * lead
                    lanes[j, at], lanes[j, at + 1] = a * x, a * y
                    lanes[j, at + 2], lanes[j, at + 3] = a * z, a * t
                    lanes[4, at] += b * x
                    lanes[4, at + 1] += b * y
                    lanes[4, at + 2] += b * z
                    lanes[4, at + 3] += b * t
            for k in range(np.uint64(first), np.uint64(end)):
                p0 = np.float32(parts[k, 0])
                p1 = np.float32(parts[k, 1])
                p2 = np.float32(parts[k, 2])
                p3, p4 = np.float32(parts[k, 3]), np.float32(parts[k, 4])
                for i in range(lanes.shape[1]):
                    total = p0 * lanes[0, i] + p1 * lanes[1, i] + p2 * lanes[2, i]
                    jacobian[site, k, i] += total + p3 * lanes[3, i] + p4 * lanes[4, i]


@kernel
def add_flux_adjoint(
    cells: Array,
    coupling: Array,
    times: Array,
    bins: Bins,
    parts: Array,
    w: Array,
    weights: Array,
    gradient: Array,
) -> None:
    """Add these cells to the gradient of ``Σ weights[bin, lead] · flux`` in the vertex times."""
    for c in range(len(cells)):
        first, end = _bin_cell(cells, coupling, times, c, bins, parts, w, True)
        for j in range(cells.shape[1]):
            total = 0.0
            for k in range(first, end):
                for lead in range(len(w)):
                    change = parts[k, j] * w[lead] + parts[k, 4] * coupling[c, j, lead]
                    total += weights[k, lead] * change
            gradient[cells[c, j]] += total
