"""Lead systems: which sums of electrode potentials are recorded."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array, as_numbers, as_points, require_finite
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.geometry.layout import bounding_box
from geasi_dolfinx.limits import require_within

_WILSON = {"RA": -1 / 3, "LA": -1 / 3, "LL": -1 / 3}
STANDARD: dict[str, dict[str, float]] = {
    "I": {"LA": 1, "RA": -1},
    "II": {"LL": 1, "RA": -1},
    "III": {"LL": 1, "LA": -1},
    "aVR": {"RA": 1, "LA": -0.5, "LL": -0.5},
    "aVL": {"LA": 1, "RA": -0.5, "LL": -0.5},
    "aVF": {"LL": 1, "RA": -0.5, "LA": -0.5},
    **{f"V{k}": {f"V{k}": 1, **_WILSON} for k in range(1, 7)},
}
# His triangle, round the heart: to the left, and to the feet.
_EINTHOVEN = {"RA": (-(3**0.5), -1.0), "LA": (3**0.5, -1.0), "LL": (0.0, 2.0)}
_SYNONYMS = {"r": "ra", "l": "la", "f": "ll", "n": "rl", "di": "i", "dii": "ii", "diii": "iii"}
_SYNONYMS |= {"rightarm": "ra", "leftarm": "la", "leftleg": "ll", "rightleg": "rl"}
_SYNONYMS |= {f"c{k}": f"v{k}" for k in range(1, 7)}
# A standard lead as recorders head it: ECG V1, MDC_ECG_LEAD_II, I(16), aVR lead.
_DECORATED = re.compile(
    r"(?:mdc|ecg|ekg|surface|lead|[-:.])*(d?i{1,3}|av[rlf]|[vc][1-6])(?:ecg|ekg|lead|[-:.]|[(\[]\d+[)\]])*"
)
# A minus sign, and no hyphen as in ECG-II; or a word for one, as in MDC's AVRneg.
_MINUS = re.compile(
    r"^\W*?[-\u2212\u2013]|(?<=[\s_:])[-\u2212\u2013](?=\w)|\u2212|minus|neg(?:ative|ated)?|inv(?:erted|erse)?"
)


def is_negated(name: str) -> bool:
    """Whether a name is that of a standard lead with its sign turned, such as Cabrera's -aVR."""
    unsigned, signs = _MINUS.subn("", str(name).casefold())
    return bool(signs and _DECORATED.fullmatch(_bare(unsigned)))


def _bare(name: str) -> str:
    return re.sub(r"^lead(?=.)", "", re.sub(r"[\s_]+", "", name))


def _spelling(name: str) -> str:
    key = _bare(str(name).casefold())
    found = _DECORATED.fullmatch(_bare(_MINUS.sub("", str(name).casefold())))
    return found[1] if found else key


def name_key(name: str) -> str:
    """What is left of a lead's or electrode's name without case, spacing and local usage."""
    return _SYNONYMS.get(key := _spelling(name), key)


def name_keys(names: Iterable[str]) -> list[str]:
    """The ``name_key`` of names that stand together: beside V1, C1 is another electrode."""
    spelled = [_spelling(name) for name in names]
    taken = set(spelled)
    return [key if _SYNONYMS.get(key) in taken else _SYNONYMS.get(key, key) for key in spelled]


def index_by_name(names: Iterable[str], what: str) -> dict[str, int]:
    """The position of each name, by its key."""
    index, names = dict[str, int](), list(names)
    for position, key in enumerate(name_keys(names)):
        if index.setdefault(key, position) != position:
            raise InputError(f"The {what} {names[position]!r} appears twice. Remove or rename one.")
    return index


def pick(wanted: Iterable[str], available: Sequence[str], what: str) -> list[int]:
    """Where each wanted name stands among the available ones."""
    index, wanted = index_by_name(available, what), list(wanted)
    if missing := [name for name in wanted if name_key(name) not in index]:
        raise InputError(
            f"There is no {what} named {', '.join(map(repr, missing))}. "
            f"The {what}s are {', '.join(available)}."
        )
    return [index.get(_spelling(name), index[name_key(name)]) for name in wanted]


class Leads:
    """Named leads, each a zero-sum combination of electrode potentials.

    Args:
        names: One for each lead. Names are matched whatever their case.
        electrodes: The position of each electrode by name, in the heart's frame.
        matrix: A row for each lead, and a column for each electrode.

    Each argument is an attribute too.
    """

    def __init__(
        self, names: Sequence[str], electrodes: Mapping[str, ArrayLike], matrix: ArrayLike
    ) -> None:
        self.names = tuple(names)
        require_within(len(self.names), "leads", "The lead system")
        index_by_name(self.names, "lead")
        index_by_name(electrodes, "electrode")
        positions = as_points(list(electrodes.values()), "The electrodes")  # type: ignore[arg-type]
        self.electrodes: dict[str, Array] = dict(zip(electrodes, positions, strict=True))
        self.matrix = require_finite(as_numbers(matrix, "The lead matrix"), "The lead matrix")
        if self.matrix.shape != (len(self.names), len(electrodes)):
            raise InputError(
                f"The lead matrix has shape {self.matrix.shape}, but there are "
                f"{len(self.names)} leads (rows) and {len(electrodes)} electrodes (columns)."
            )
        for name, weights in zip(self.names, self.matrix, strict=True):
            if not weights.any() or abs(weights.sum()) > 1e-3 * np.abs(weights).sum():
                raise InputError(
                    f"The weights of lead {name!r} sum to {weights.sum():.3g}. A lead is a "
                    "difference of potentials: give it weights that sum to zero, with the "
                    "reference among the electrodes."
                )
        # Weights such as 0.333 are rounded; what is left over would be a net current.
        size = np.abs(self.matrix)
        self.matrix -= size * (self.matrix.sum(axis=1) / size.sum(axis=1))[:, None]

    @classmethod
    def standard(
        cls, electrodes: Mapping[str, ArrayLike], names: Sequence[str] | None = None
    ) -> Leads:
        """The standard 12 leads, or those in ``names``, from RA, LA, LL and V1 to V6."""
        known = list(STANDARD)
        names = [known[i] for i in pick(known if names is None else names, known, "standard lead")]
        needed = list(dict.fromkeys(e for name in names for e in STANDARD[name]))
        given = list(electrodes.values())
        positions = [given[i] for i in pick(needed, list(electrodes), "electrode")]
        matrix = [[STANDARD[name].get(e, 0.0) for e in needed] for name in names]
        return cls(names, dict(zip(needed, positions, strict=True)), matrix)

    @classmethod
    def axes(cls, torso: dolfinx.mesh.Mesh) -> Leads:
        """The paper's leads X, Y (and Z), between opposite faces of a box. Collective."""
        low, high = bounding_box(torso)
        names, electrodes = "XYZ"[: len(low)], {}
        for name, reach in zip(names, np.diag(high - low) / 2, strict=True):
            electrodes[f"+{name}"] = (low + high) / 2 + reach
            electrodes[f"-{name}"] = (low + high) / 2 - reach
        return cls(list(names), electrodes, np.kron(np.eye(len(low)), [1.0, -1.0]))

    def __repr__(self) -> str:
        return f"Leads({', '.join(self.names)} from {', '.join(self.electrodes)})"


def electrode_positions(leads: Leads) -> Array:
    """A row for each electrode."""
    return np.array(list(leads.electrodes.values()))


def leads_from_potentials(signals: dict[str, Array]) -> dict[str, Array] | None:
    """Standard leads from electrode potentials, or ``None`` if the signals are not potentials."""
    by_key = dict(zip(name_keys(signals), signals.values(), strict=True))
    limbs = [name for name in _WILSON if name_key(name) in by_key]
    if not limbs:
        return None
    if len(limbs) < 3 or {"i", "ii", "iii"} & set(by_key):
        raise InputError(
            f"The signals {', '.join(limbs)} are electrode potentials, not leads. Give the "
            "potentials of RA, LA and LL and no limb lead, so that they can be converted, or "
            "give leads only."
        )
    return {
        lead: np.sum([weight * by_key[name_key(e)] for e, weight in weights.items()], axis=0)
        for lead, weights in STANDARD.items()
        if all(name_key(e) in by_key for e in weights)
    }


def standard_weights(names: Sequence[str], electrodes: Sequence[str]) -> Array:
    """Some electrodes' weights in each lead, shaped (leads, electrodes); zero unless standard."""
    by_key = {name_key(name): weights for name, weights in STANDARD.items()}
    return np.array([[by_key.get(k, {}).get(e, 0.0) for e in electrodes] for k in name_keys(names)])


def frontal_axis(names: Sequence[str], areas: Array) -> Array:
    """The electrical axis in degrees, 0 to the left and 90 to the feet, from areas (..., leads).

    It is NaN unless there are two limb leads.
    """
    ways = standard_weights(names, [*_EINTHOVEN]) @ np.array([*_EINTHOVEN.values()])
    if np.linalg.matrix_rank(ways, 1e-9) < 2:
        return np.full(areas.shape[:-1], np.nan)
    left, down = np.moveaxis(areas @ np.linalg.pinv(ways).T, -1, 0)
    return np.degrees(np.arctan2(down, left))
