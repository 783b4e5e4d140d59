"""Records to plain data and back, and into another unit of length: all by their annotations."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.sites import Sites, no_sites


class Dimension(NamedTuple):
    """Marks a value as a length to some power."""

    power: int


Length = Annotated[float, Dimension(1)]
Lengths = Annotated[Array, Dimension(1)]
Areas = Annotated[Array, Dimension(2)]
Counts = Annotated[Array, int]
Booleans = Annotated[Array, bool]
Labels = Annotated[Array, str]


def encoded(value: Any) -> Any:
    """A value as mappings and lists. A record omits what it lacks, and takes in its sites'."""
    if isinstance(value, Sites):
        return {"positions": value.positions, "times": value.times}
    if is_dataclass(value):
        content: dict[str, Any] = {}
        for name, item in vars(value).items():
            if item is not None:
                content |= encoded(item) if isinstance(item, Sites) else {name: encoded(item)}
        return content
    if isinstance(value, dict):
        return {key: encoded(item) for key, item in value.items()}
    return list(map(encoded, value)) if isinstance(value, list | tuple) else value


def decoded(kind: Any, content: Any) -> Any:
    """The value of this type that ``encoded`` gave the content for. Spare entries are ignored."""

    def leaf(kind: Any, item: Any) -> Any:
        kind, mark = get_args(kind) if get_origin(kind) is Annotated else (kind, None)
        if kind is Sites:
            return Sites(item["positions"], item["times"]) if len(item["times"]) else no_sites(3)
        if kind == Array:
            dtype = mark if isinstance(mark, type) else float
            return item if isinstance(item, np.ndarray) else np.array(item, dtype)
        return kind(np.nan if item is None else item)

    return _rebuilt(kind, content, leaf)


def in_unit(kind: Any, value: Any, scale: float) -> Any:
    """A value of this type, with its lengths in a unit that is ``scale`` of the present one."""

    def leaf(kind: Any, item: Any) -> Any:
        if kind is Sites and len(item):
            return Sites(item.positions / scale, item.times)
        mark = get_args(kind)[1] if get_origin(kind) is Annotated else None
        return item / scale**mark.power if isinstance(mark, Dimension) else item

    return _rebuilt(kind, value, leaf)


def _rebuilt(kind: Any, value: Any, leaf: Callable[[Any, Any], Any]) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return None if value is None else _rebuilt(arguments[0], value, leaf)
    if origin is dict:
        return {arguments[0](k): _rebuilt(arguments[1], v, leaf) for k, v in value.items()}
    if origin in (list, tuple):
        return origin(_rebuilt(arguments[0], item, leaf) for item in value)
    if isinstance(kind, type) and is_dataclass(kind):
        given = value if isinstance(value, dict) else vars(value)
        found = {
            name: _rebuilt(hint, given.get(name, given), leaf)  # Sites may stand in the record.
            for name, hint in _hints(kind).items()
            if name in given or hint is Sites
        }
        lacking = {name: None for name, hint in _hints(kind).items() if NoneType in get_args(hint)}
        return kind(**lacking | found)
    return leaf(kind, value)


@cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {item.name: hints[item.name] for item in fields(kind)}
