"""MATLAB files of versions 4 to 7.3, as structs of arrays. ``FILE:NAME`` chooses one."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.children import ARCHIVE, arrays_from
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.text import file_and_name, require_file

SUFFIX = ".mat"
POINTS = ("pts", "node", "nodes", "points", "vertices")
SIGNALS = ("potvals",)


class Struct(NamedTuple):
    """Arrays by their field's name in lower case, and the file and struct that they are in."""

    source: str
    fields: dict[str, Array]

    def first(self, keys: Collection[str]) -> Array | None:
        """The field with the earliest of some names."""
        return next((self.fields[key] for key in keys if key in self.fields), None)

    def texts(self, keys: Collection[str]) -> list[str]:
        """The rows of a field of text, or the entries of a cell array of texts."""
        pattern = re.compile(rf"({'|'.join(keys)})(\(\d+\))?")
        found = {k: v for k, v in self.fields.items() if pattern.fullmatch(k)}
        if objects := [name for name, values in found.items() if values.dtype.kind == "S"]:
            raise InputError(
                f"{self.source}: {objects[0]} is a string, which only MATLAB can read. Save it as "
                "char: in single quotes, or by cellstr."
            )
        return [str(text) for v in found.values() if v.dtype.kind == "U" for text in v.ravel()]

    def rows(self, keys: Collection[str], widths: Collection[int]) -> Array | None:
        """A matrix with one of some widths. It may be stored either way round."""
        if (values := self.first(keys)) is None:
            return None
        if values.ndim != 2 or values.dtype.kind == "U" or not set(values.shape) & set(widths):
            raise InputError(
                f"{self.source}: {next(k for k in keys if k in self.fields)} has the shape "
                f"{values.shape}. Save it as {' or '.join(map(str, widths))} by N numbers."
            )
        return values.T if values.shape[0] in widths else values


def is_matlab(path: Path) -> bool:
    """Whether a path names such a file, or a part of one."""
    return format_of(file_and_name(path)[0]) == SUFFIX


def structs_in(path: Path) -> dict[str, Struct]:
    """By name; the file's plain variables are one with no name."""
    file = file_and_name(path)[0]
    require_file(file)
    content = arrays_from(
        Path(__file__).with_name("matlab_child.py"),
        file,
        ARCHIVE,
        error=lambda why: (
            f"{file} is cut short, damaged, or not a MATLAB file ({why}). Save it again."
        ),
    )
    found: dict[str, Struct] = {}
    for index, full in enumerate(content["names"].tolist()):
        name, _, field = full.rpartition(".")
        struct = found.setdefault(name, Struct(f"{file}:{name}".removesuffix(":"), {}))
        struct.fields[field.casefold()] = content[f"arr_{index}"]
    return found


def struct_with(path: Path, keys: tuple[str, ...]) -> Struct:
    """The one that has a field of one of these names; a matrix that is chosen stands for that."""
    file, name = file_and_name(path)
    structs = structs_in(path)
    name = name and name.replace("{", "(").replace("}", ")")
    fitting = {n: struct for n, struct in structs.items() if struct.first(keys) is not None}
    if name in fitting:
        return fitting[name]
    if name:
        owner, _, field = name.casefold().rpartition(".")
        for own, struct in structs.items():
            if own.casefold() == owner and field in struct.fields:
                return Struct(str(path), struct.fields | {keys[0]: struct.fields[field]})
    elif len(fitting) == 1:
        return next(iter(fitting.values()))
    plain = structs[""].fields if "" in structs else ()
    names = ", ".join([*filter(None, fitting or structs), *plain])[:200] or "nothing"
    fault = f"has no {name!r} with" if name else "has several with" if fitting else "has no"
    raise InputError(
        f"{file} is a MATLAB file that {fault} {' or '.join(keys[:2])}. It holds {names}. Choose "
        f"one as {file.name}:NAME."
    )
