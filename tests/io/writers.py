"""Meshes in the formats that meshio does not write."""

import numpy as np


def opencarp(path, points, cells, fibres=None, header="1"):
    np.savetxt(path.with_suffix(".pts"), points, header=str(len(points)), comments="")
    kind = "Tt" if cells.shape[1] == 4 else "Tr"
    np.savetxt(
        path.with_suffix(".elem"),
        cells,
        kind + " %d" * cells.shape[1] + " 1",
        header=str(len(cells)),
        comments="",
    )
    if fibres is not None:
        np.savetxt(path.with_suffix(".lon"), fibres, header=header, comments="")


def carto(path, points, cells, times):
    def rows(table):
        return [f"{i} = " + " ".join(map(str, row)) for i, row in enumerate(table.tolist())]

    groups = np.append(np.zeros(len(cells), int), -1000000)
    cells = np.vstack([cells, [0, len(points) // 2, len(points) - 1]])
    lines = ["[GeneralAttributes]", f"NumVertex = {len(points)}", f"NumTriangle = {len(cells)}"]
    lines += ["ColorsNames = LAT µBi", "[VerticesSection]", "; X Y Z", *rows(points)]
    lines += ["[TrianglesSection]", *rows(np.c_[cells, cells * 0, groups])]
    lines += ["[VerticesColorsSection]", *rows(np.c_[times, times * 0])]
    path.write_text("\n".join(lines), encoding="latin-1")


def polydata(path, points, cells):
    lines = ["# vtk DataFile Version 3.0", "a surface", "ASCII", "DATASET POLYDATA"]
    lines += [f"POINTS {len(points)} double", *(" ".join(map(str, p)) for p in points.tolist())]
    lines += [f"POLYGONS {len(cells)} {4 * len(cells)}", *(f"3 {a} {b} {c}" for a, b, c in cells)]
    path.write_text("\n".join(lines) + "\n")


def gmsh_pair(path, version, binary, tagged=True):
    """Two boxes by Gmsh itself; one volume and one face are in named groups."""
    import gmsh

    gmsh.initialize(["gmsh", "-v", "0"], interruptible=False)
    boxes = [(3, gmsh.model.occ.addBox(x, 0, 0, 30, 30, 30)) for x in (0, 30)]
    gmsh.model.occ.fragment(boxes[:1], boxes[1:])
    gmsh.model.occ.synchronize()
    if tagged:
        gmsh.model.addPhysicalGroup(3, [1], 5, "Wall")
        gmsh.model.addPhysicalGroup(2, [1], 2, "Endo")
    settings = {
        "MeshSizeMin": 20,
        "MshFileVersion": version,
        "Binary": binary,
        "SaveAll": version > 4,
    }
    for name, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()
