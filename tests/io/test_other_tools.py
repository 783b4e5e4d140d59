"""Files that other tools wrote."""

import pytest


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("opencarp-atria/atria.pts", ["1,724 vertices", "mm (inferred)", "pv_1 (5 vertices)"]),
        ("carto/2-Map.mesh", ["2,916 vertices", "5,828 triangles", "LAT"]),
        ("carto/2-Map_car.txt", ["2 points", "no valid activation time"]),
        ("gmsh/lv_v22.msh", ["417 vertices", "ENDO", "6 WALL"]),
        ("gmsh/biv_v41.msh", ["LV", "RV", "EPI", "BASE", "5 Wall"]),
        ("gmsh/torso_v22.msh", ["14,737 vertices", "GammaBody"]),
        ("wfdb/s0010_re.hea", ["38,400 samples", "1000 Hz", "vx, vy, vz", "QRS"]),
    ],
)
def test_files_of_other_tools(shared, command, name, expected):
    output = command("inspect", shared / "formats" / name)
    assert [text for text in expected if text not in output] == []
