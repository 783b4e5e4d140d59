import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes


def test_read_map_skips_rows_with_no_time_and_keeps_deviations(tmp_path, caplog):
    (tmp_path / "map.csv").write_text(
        "x (cm),y,z,t (s),sd\n1,2,3,0.01,0.002\n2,2,3,,\n3,2,3,0.03,0.004\n"
    )
    data = geasi.read_map(tmp_path / "map.csv")
    np.testing.assert_allclose(data.points, [[10, 20, 30], [30, 20, 30]])
    np.testing.assert_allclose([data.times, data.sd], [[10, 30], [2, 4]])
    assert "1 of the map's 3 rows" in caplog.text


def test_times_by_vertex_need_their_mesh(files, tmp_path):
    np.savetxt(tmp_path / "times.dat", files.activation)
    data = geasi.read_map(tmp_path / "times.dat", geasi.read_mesh(files.mesh))
    np.testing.assert_array_equal(data.points, shapes.ventricle().points)
    with pytest.raises(geasi.InputError, match=r"times\.dat has times but no places"):
        geasi.read_map(tmp_path / "times.dat")
    with pytest.raises(geasi.InputError, match="Expected MeshData"):
        geasi.read_map(files.map, files.solver)


@pytest.mark.parametrize("as_leads", [False, True])
def test_read_ecg_reads_what_the_command_wrote(command, files, tmp_path, as_leads):
    command(
        "simulate",
        "--mesh",
        files.mesh,
        "--sites",
        files.sites,
        "--electrodes",
        files.electrodes,
        "--out",
        tmp_path,
    )
    electrodes = geasi.read_electrodes(files.electrodes)
    np.testing.assert_array_equal(electrodes["LL"], shapes.ELECTRODES["LL"])
    leads = geasi.Leads.standard(electrodes)
    ecg = geasi.read_ecg(tmp_path / "ecg.csv", leads if as_leads else electrodes, window=(0, 50))
    expected = geasi.ECGModel(files.solver, leads).simulate(
        geasi.Wave(files.solver, files.true), ecg.times
    )
    assert list(ecg.signals) == list(leads.names) and ecg.window == (0, 50)
    np.testing.assert_allclose(ecg.signals["V2"], expected.signals["V2"], atol=1e-5)
