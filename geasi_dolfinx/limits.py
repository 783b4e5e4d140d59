"""Sizes beyond which input is refused before memory is taken. All lie far above real use."""

from geasi_dolfinx.errors import InputError

LIMITS = {
    "bytes in a mesh file": 16 * 2**30,
    "bytes in a table": 2**29,
    "cells": 200_000_000,
    "vertices": 100_000_000,
    "cells of a new mesh": 30_000_000,
    "cells in a sheet": 20_000_000,
    "measured points": 5_000_000,
    "sites": 2_000,
    "samples": 20_000_000,
    "samples in the window": 20_000,
    "leads": 1_024,
    "ensemble members": 10_000,
}


def require_within(count: int, what: str, where: object) -> None:
    """Refuse a count above its limit."""
    if count > LIMITS[what]:
        raise InputError(
            f"{where}: {count:,} {what} is more than the limit of {LIMITS[what]:,}. "
            "Check that this is what you meant, or use fewer."
        )
