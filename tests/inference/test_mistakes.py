"""Each mistake of ``benchmarks.mistakes`` on one case, as a guard against its return."""

import numpy as np
import pytest

import geasi_dolfinx as geasi
from benchmarks import mistakes
from geasi_dolfinx.geometry.directions import even_directions
from tests import shapes


class Strict:
    """In place of the benchmark's tally."""

    cases = 0

    def add(self, what, fit, is_wrong):
        self.cases += 1
        is_named, is_sure, said = mistakes.judged(what, fit, is_wrong)
        assert is_named == (what in mistakes.NAMES) and not is_sure, (what, said)


@pytest.mark.study
@pytest.mark.parametrize(
    ("part", "seed"), [("maps", 1), ("ecgs", 1), ("patients", 11), ("cycles", 1)]
)
def test_a_mistake_is_named_and_a_clean_case_is_not(request, part, seed):
    """About one mistake in ten goes unnamed, so these are cases in which all can be seen."""
    if part == "cycles":
        request.getfixturevalue("shared")
    getattr(mistakes, part)(tally := Strict(), seed, 1)
    assert tally.cases >= 3


@pytest.mark.parametrize(
    ("shift", "sign", "message"), [((0, 0, 0), -1, "count backwards"), ((4, -6, 5), 1, "frame")]
)
def test_a_maps_mistake_is_its_caveat(files, shift, sign, message):
    result = geasi.fit(files.solver, geasi.ActivationMap(files.points + shift, sign * files.times))
    assert not result.reliable and message in result.caveat


@pytest.mark.long
def test_more_noise_never_gives_a_smaller_region(files):
    rows = shapes.read_table(files.wrong_map)
    radii = [
        geasi.fit(
            files.solver, geasi.ActivationMap(files.points, rows["t"], sd=sd), 2
        ).uncertainty.radius.mean()
        for sd in (1, 2, 4, 8)
    ]
    assert np.all(np.diff(radii) > -0.01) and radii[-1] > 1.3 * radii[0], radii


@pytest.mark.parametrize(("count", "is_reliable"), [(12, False), (40, True)])
def test_one_inverted_lead_spoils_few_leads_and_not_many(files, count, is_reliable):
    places = 150 * even_directions(3, count)
    electrodes = {f"E{k}": place for k, place in enumerate(places)}
    leads = geasi.Leads([*electrodes], electrodes, np.eye(count) - 1 / count)
    wave = geasi.Wave(files.solver, geasi.Sites((24.0, 4.0, -8.0)))
    ecg = geasi.ECGModel(files.solver, leads).simulate(wave, np.arange(-5, 190.0))
    name = sorted(ecg.signals, key=lambda name: np.ptp(ecg.signals[name]))[count // 2]
    result = geasi.fit(files.solver, mistakes.with_inverted(ecg, name), rhythm="focal")
    assert any(f"{name} looks inverted" in warning for warning in result.warnings)
    assert result.reliable == is_reliable
