"""Wavefront OBJ. Its vertices keep their order, whatever normals or colours they carry."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import MeshFile, assemble
from geasi_dolfinx.io.meshes.polygons import triangles_of
from geasi_dolfinx.io.text import read_lines

SUFFIXES = (".obj",)
_GROUPINGS = {"g": "groups", "o": "objects", "usemtl": "materials"}
_UNUSED = {"vn": "normals", "vt": "texture coordinates", "l": "lines", "p": "single points"}


def read(path: Path) -> MeshFile:
    """Read the vertices and the faces. Groups, or else objects or materials, are the regions."""
    points: list[tuple[float, float, float]] = []
    corners, sizes, words = list[int](), list[int](), list[str]()
    names: dict[str, list[str]] = {kind: [] for kind in _GROUPINGS}  # Of each face.
    present, others = dict.fromkeys(_GROUPINGS, ""), set[str]()
    for number, line in enumerate(read_lines(path), 1):
        words += line.partition("#")[0].rstrip().removesuffix("\\").split()
        if line.rstrip().endswith("\\"):
            continue
        try:
            if words[:1] == ["v"]:
                x, y, z = map(float, words[1:4])
                points.append((x, y, z))
            elif words[:1] == ["f"]:
                face = [int(word.partition("/")[0]) for word in words[1:]]
                if len(face) < 3 or max(map(abs, face)) > 2**40:
                    raise ValueError
                # Negative numbers count back from the latest vertex.
                corners += [k - 1 if k >= 0 else len(points) + k for k in face]
                sizes.append(len(face))
                for kind, own in names.items():
                    own.append(present[kind])
            elif words and words[0] in _GROUPINGS:
                present[words[0]] = " ".join(words[1:])
            elif words and words[0] in _UNUSED:
                others.add(_UNUSED[words[0]])
        except ValueError:
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is no vertex or face. The file is cut short "
                "or damaged; export it again."
            ) from None
        words = []
    counts = np.array(sizes, dtype=np.int64)
    kind, *rest = [kind for kind in _GROUPINGS if len(set(names[kind])) > 1] or [""]
    tags = {name: tag for tag, name in enumerate(dict.fromkeys(["", *names.get(kind, ())]))}
    data = {"region": np.array([tags[name] for name in names[kind]])} if kind else {}
    block = triangles_of(
        path, np.array(corners, np.int64), np.cumsum(counts) - counts, counts, data
    )
    labels = {(2, tag): name for name, tag in tags.items() if name}
    mesh = assemble(path, np.reshape(points, (-1, 3)), [block], {}, labels)
    mesh.unused += [*(_GROUPINGS[kind] for kind in rest), *sorted(others)]
    return mesh
