"""Which of a table's columns holds the activation times."""

import re

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.tables.numbers import is_number
from geasi_dolfinx.io.tables.table import Table, parse_heading
from geasi_dolfinx.notes import warn

_ANY_TIME = {"t", "time", "times"}
NO_VALUE = -10000.0  # CARTO's mark.
TIME_KEYS = _ANY_TIME | {"lat", "lats", "at", "act", "tact", "activation", "activationtime"}
TIME_KEYS |= {"activationtimes", "localactivationtime", "acttime", "onset", "onsettime", "t0"}
_ACTIVATION = re.compile(
    r"(?<![a-z])(lat|activation)(?!itude|ency|eral|e\b|est)|(bi|uni)(polar)?lat"
)
_NO_TIME = re.compile(
    r"sd|std|sigma|err|qual|conf|valid|flag|weight|type|method|source|thresh|window"
)
_SAME_TIMES = 0.9  # The correlation from which two columns are both of the activation.


def has_no_value(times: Array, source: str) -> Array:
    """CARTO's mark; and openCARP's -1, where no other time is negative."""
    negative = (times < 0) & (times != NO_VALUE)
    if not negative.any() or (times[negative] != -1).any():
        return np.asarray(times == NO_VALUE)
    warn("In %s, -1 was taken to mean that the wave never came.", source)
    return times < 0


def time_column(table: Table, name: str | None = None) -> int | None:
    """The column of that name; or the only one that may be it, a clock beside it apart."""
    if name is not None:
        return table.require({parse_heading(name).key}, "the time", name)
    plain = [c for c, heading in enumerate(table.headings) if heading.key in TIME_KEYS]
    named = [
        c for c in range(len(table.headings)) if c not in plain and _may_be_activation(table, c)
    ]
    alike = [c for c in named if any(map(is_number, table.text(c)))]
    if plain and not alike:  # A column that was left empty must not hand over in silence.
        alike = [c for c in named if not any(table.text(c))]
    names, choose = [repr(h.name) for h in table.headings], f"as {table.path.name}:NAME"
    if len(plain) == 1 and alike and table.headings[plain[0]].key in _ANY_TIME:
        if not _is_clock(table, plain[0], alike[0]):
            warn(
                "%s: %s was taken for the time, and not %s. Choose another %s.",
                table.path.name,
                names[plain[0]],
                names[alike[0]],
                choose,
            )
            return plain[0]
        if len(alike) == 1:
            warn(
                "%s: %s only rises, like a clock, so %s was taken for the time. Choose another %s.",
                table.path.name,
                names[plain[0]],
                names[alike[0]],
                choose,
            )
        plain = []
    if len(found := plain or alike) > 1:
        raise InputError(
            f"{table.path}: both {' and '.join(names[c] for c in found)} could be the time. "
            f"Choose one, {choose}, or remove the other."
        )
    return found[0] if found else None


def _may_be_activation(table: Table, column: int) -> bool:
    name = table.headings[column].name.casefold()
    return bool(_ACTIVATION.search(name) and not _NO_TIME.search(name))


def _is_clock(table: Table, column: int, other: int) -> bool:
    if not any(map(is_number, table.text(column))):  # Such as 10:42:07.
        return True
    times, others = table.numbers(column), table.numbers(other)
    known = np.isfinite(times) & np.isfinite(others)
    if known.sum() < 3 or (np.diff(times[known]) < 0).any():
        return False
    with np.errstate(all="ignore"):
        return not np.corrcoef(times[known], others[known])[0, 1] > _SAME_TIMES
