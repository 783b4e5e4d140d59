"""Where a pacing lead may lie."""

from collections.abc import Sequence

import numpy as np

from geasi_dolfinx.anatomy.chambers import tree_of
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.heart.model import HeartModel

_LEAST_SHARE = 0.1  # Of a surface. With less on a lead's side, it only has a rim there.


def lead_places(heart: HeartModel, on: Sequence[str] = ()) -> tuple[Array, Array]:
    """The vertices for the left lead and for the right. None touches scar.

    By default they are the left epicardium and the right endocardium. A surface in ``on`` limits
    each lead that it has places for: on the left ventricle, or in the right cavity.
    """
    if heart.coordinates is None or not heart.coordinates.chambers.rv.any():
        raise InputError(
            "A plan for pacing needs a solid mesh of both ventricles, and none were found. Mark "
            "their inner surfaces as lv and rv, or run 'geasi prepare', and fit again."
        )
    layout, chambers = heart.layout, heart.coordinates.chambers
    skin, vertices = chambers.boundary.vertices, np.arange(len(layout.points))
    is_right = np.isin(vertices, skin[chambers.rv])
    points = chambers.boundary.points
    to_left, to_right = (
        tree_of(points[own]).query(points)[0] for own in (chambers.lv, chambers.rv)
    )
    is_left = ~is_right & np.isin(vertices, skin[to_left < to_right])
    is_outside = (to_left < to_right) & ~(chambers.lv | chambers.base())
    outside = skin[chambers.boundary.patches(is_outside)[0]]  # Without scraps between the valves.
    limits: list[list[Array]] = [[], []]
    for name in on:
        is_on = np.isin(layout.input_index, heart.surface(name).inputs)
        shares = [float(side[is_on].sum() / is_on.sum().clip(1)) for side in (is_left, is_right)]
        if max(shares) < _LEAST_SHARE:
            raise InputError(
                f"The surface {name!r} lies neither on the left ventricle nor in the right one's "
                "cavity, so no lead can lie on it. Name another."
            )
        for own, share in zip(limits, shares, strict=True):
            own += [is_on] * bool(share >= _LEAST_SHARE)
    is_sound = ~np.isin(vertices, layout.cells[~heart.tissue.medium.conducts])
    usual = np.isin(vertices, outside), is_right
    left, right = (
        np.flatnonzero(side & is_sound & np.any(own or [default], axis=0))
        for side, own, default in zip((is_left, is_right), limits, usual, strict=True)
    )
    if not len(left) or not len(right):
        side = "right" if len(left) else "left"
        raise InputError(f"All places for the {side} lead lie in scar. Allow it another surface.")
    return left, right
