import base64
import io
import re
import shutil
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv
from matplotlib.image import imread

import geasi_dolfinx as geasi
from geasi_dolfinx.io.meshes.heart import EXAMPLE
from geasi_dolfinx.io.results.folder import read_outcome
from geasi_dolfinx.report.bearings import viewpoints
from geasi_dolfinx.report.sections import sections
from geasi_dolfinx.report.settings import without_folders
from tests import shapes

HOSTILE = "=</script><img src=x onerror=alert(1)>[bold]\x1b[31m"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        flags = ["--no-sandbox", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def opened(browser):
    """Opens a report, and afterwards checks that it had no error and asked for nothing else."""
    page, problems, requests = browser.new_page(), [], []
    page.set_default_timeout(120_000)  # It draws in software, beside other tests.
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on("request", lambda request: requests.append(request.url))

    def show(path, width=1280, motion="reduce"):
        page.set_viewport_size({"width": width, "height": 720})
        page.emulate_media(reduced_motion=motion)
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        assert requests.pop() == path.as_uri()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield show
    page.close()
    assert problems == requests == []


def test_report_works_offline_and_names_stay_text(opened, command, files, tmp_path):
    (tmp_path / "leads.csv").write_text(f"lead,LA,RA,V1\n{HOSTILE},1,-1,0\nchest,-0.5,-0.5,1\n")
    setup = (
        "--mesh",
        files.mesh,
        "--electrodes",
        files.electrodes,
        "--leads",
        tmp_path / "leads.csv",
    )
    command("simulate", *setup, "--sites", files.sites, "--out", tmp_path / "a")
    assert (tmp_path / "a" / "ecg.csv").read_text().startswith("t,'=")
    data = "--lat", files.map, "--ecg", tmp_path / "a" / "ecg.csv", "--ensemble", 2
    assert "\x1b" not in command("fit", *setup, *data, "--out", tmp_path / "b")

    page = opened(tmp_path / "b" / "report.html")
    for view in "site territory", "residual", "spread":
        page.select_option("#view", view)
    page.check("#inside")
    for mark in ".site", ".geodesics", ".sitePaths", ".region":
        assert page.locator(f"#marks {mark}").count(), mark
    assert page.locator("#charts svg").count() >= 3
    assert "</script><img" in page.inner_text(".leads") and not page.locator(".leads img").count()
    assert str(tmp_path.parent) not in page.content() and "leads.csv" in page.inner_text("body")


def wall(page):
    """Its pixels, with no marks over them."""
    picture = page.evaluate("byId('wall').toDataURL()").partition(",")[2]
    return imread(io.BytesIO(base64.b64decode(picture)))


def hue_at(page, points):
    """In degrees, of the wall where it shows each of some points; red is 0 and purple 280."""
    x, y, _ = np.transpose(page.evaluate("points => points.map(cameraOf(state).project)", points))
    return 360 * rgb_to_hsv(wall(page)[y.astype(int), x.astype(int), :3])[:, 0]


def on_first_screen(page, selector):
    boxes = [part.bounding_box() for part in page.locator(selector).all()]
    return boxes and all(box and box["y"] + box["height"] <= 720 for box in boxes)


def stored_report(name, folder):
    geasi.load_result(shapes.STORED / name).write_report(folder / "report.html")
    return folder / "report.html"


@pytest.mark.long
def test_the_first_screen_has_the_finding_and_the_controls_work(opened, command, files, tmp_path):
    output = command("fit", "--mesh", files.mesh, "--lat", files.wrong_map, "--out", tmp_path)
    assert output.count("Searching for sites") == output.count("Fitting the tissue") == 1
    opened(tmp_path / "report.html", 390)
    page = opened(tmp_path / "report.html")
    assert "2 sites" in page.inner_text("h1") and "95% radius" in page.inner_text(".figures")
    assert on_first_screen(page, ".figures div, #marks .site, #legend, #play")
    assert "evidence for each number" in page.inner_text("#charts")
    assert "no sheets" in page.inner_text(".summary") and "sheets" not in page.inner_text(
        "#warnings"
    )
    assert page.locator("#marks .site").count() == 2 > page.locator("#marks .site.far").count()
    before = wall(page)
    assert before[..., 3].mean() > 0.2 and np.isin(before[..., 3], [0, 1]).mean() > 0.98  # Opaque.
    for change in (
        lambda: page.check("#safe"),
        lambda: page.locator("#time").fill("0.1"),
        lambda: page.click("#velocity"),
        lambda: page.click("#uncertainty"),
        lambda: page.locator("#heart").press("ArrowLeft"),
        lambda: page.locator("#cut").fill("6"),
        lambda: page.select_option("#view", "speed over the given"),
    ):
        change()
        before, earlier = wall(page), before
        assert (np.abs(before - earlier).max(axis=2) > 0.1).mean() > 0.02


def test_a_circuit_has_a_cyclic_scale_and_arrows_and_plays(opened, tmp_path):
    page = opened(path := stored_report("v4/growing/result", tmp_path))
    assert "Re-entry" in page.inner_text("h1") and "99%" in page.inner_text(".figures")
    angles = np.linspace(0, 2 * np.pi, 73)
    hues = hue_at(page, np.c_[20 * np.cos(angles), 20 * np.sin(angles), 0 * angles].tolist())
    steps = (np.diff(hues) + 180) % 360 - 180  # The wave runs anticlockwise, once through all hues.
    assert steps.sum() == pytest.approx(360) and steps.min() > -2 and steps.max() < 20
    centre = page.evaluate("cameraOf(state).project([0, 0, 0])")[:2]
    arrows = [arrow.get_attribute("transform") for arrow in page.locator(".arrow").all()]
    x, y, heading = np.array([re.findall(r"-?[\d.]+", text) for text in arrows], float).T
    outward = np.degrees(np.arctan2(y - centre[1], x - centre[0]))
    assert len(arrows) > 4 and np.abs((outward - heading) % 360 - 90).max() < 25
    page = opened(path, motion="no-preference")
    page.wait_for_function("() => state.now > 0.1")
    page.click("#play")
    assert page.inner_text("#play") == "Play" and page.inner_text("#now").endswith(" ms")


def test_a_calibration_shows_its_errors_and_where_to_pace(opened, tmp_path):
    page = opened(stored_report("v4/patient", tmp_path))
    errors = [f"{beat.error:.2f} mm" for beat in geasi.Patient(shapes.STORED / "v4/patient").paced]
    assert page.locator("#marks .error").all_text_contents() == [*errors, "pace next"]
    assert page.locator("#marks .site").count() == 4 and "4 of 4" in page.inner_text(".figures")


def test_an_origin_starts_on_its_probability_and_early_is_red(opened, tmp_path):
    page = opened(stored_report("v4/result", tmp_path))
    assert "holds 95 %" in page.inner_text("#legend") and page.locator("#bullseye").count() == 0
    page.click("#activation")
    result = geasi.load_result(shapes.STORED / "v4/result")
    points = result.activation.function_space.tabulate_dof_coordinates()
    ends = points[np.argsort(result.activation.x.array)[[0, -1]]]
    early, late = hue_at(page, (ends + 0.02 * (points.mean(axis=0) - ends)).tolist())
    assert abs((early + 180) % 360 - 180) < 20 and 255 < late < 290


def test_ventricles_get_a_bulls_eye_and_the_usual_views(opened, tmp_path):
    page = opened(stored_report("v5/result", tmp_path))
    assert on_first_screen(page, "#bullseye") and page.locator("#bullseye > path").count() == 24
    boxes = {k: page.locator(f"#segment{k}").bounding_box() for k in (1, 4, 14, 16, 17, 22)}
    x, y = ({k: box[axis] for k, box in boxes.items()} for axis in "xy")
    assert y[1] < y[17] < y[4] and x[22] < x[14] < x[17] < x[16]
    for view, sign in ("AP", 1), ("PA", -1):  # From the front, the apex points to the right.
        page.get_by_role("button", name=view, exact=True).click()
        apex, right = page.evaluate(
            "[data.bearings.apex, data.bearings.RV].map(cameraOf(state).project)"
        )
        assert sign * (apex[0] - right[0]) > 0 and sign * (right[2] - apex[2]) > -20


def test_the_usual_views_agree_with_where_the_examples_electrodes_lie(command, tmp_path):
    sites = EXAMPLE / "ectopic" / "true_sites.csv"
    command("simulate", "--mesh", EXAMPLE / "ventricles.vtu", "--sites", sites, "--out", tmp_path)
    outcome = read_outcome(tmp_path)
    at = geasi.read_electrodes(EXAMPLE / "ectopic" / "electrodes.csv")
    views = viewpoints(outcome)
    left, head = at["LA"] - at["RA"], at["LA"] - at["LL"]
    for found, true in (views["AP"]["up"], head), (views["AP"]["toward"], np.cross(left, head)):
        assert found @ true > np.cos(np.radians(35)) * np.linalg.norm(true)
    assert views["LAO"]["toward"] @ left > 0 > views["RAO"]["toward"] @ left


def test_notes_come_gravest_first_and_assumptions_are_no_notes(command, tmp_path):
    points, cells = shapes.grid(2, 12, 60.0)
    meshio.write(
        tmp_path / "a.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", cells)])
    )
    rng = np.random.default_rng(0)
    clean = np.c_[points, np.linalg.norm(points - [20, 30], axis=1) / 0.6 + rng.normal(size=169)]
    faulty = np.c_[points, np.append(np.nan, rng.uniform(0, 100, 168))]
    notes = []
    for rows in clean, faulty:
        table = shapes.write_table(tmp_path / "map.csv", "x,y,t", rows)
        words = "--mesh", tmp_path / "a.vtu", "--lat", table, "--sites", 1, "--tissue", "given"
        output = command("fit", *words, "--out", tmp_path / "out", "--overwrite")
        assert re.search(r"\n  Fibres +The mesh has no fibres", output)
        notes.append(re.findall("Note: (.*)", output))
    assert notes[0] == [] and "does not fit" in notes[1][0] and "have no time" in notes[1][-1]
    result = geasi.load_result(tmp_path / "out")
    result.write_report(tmp_path / "again.html")
    assert any("no fibres" in text for text in result.warnings)
    assert (
        '<p class="warning grave">The model does not fit' in (tmp_path / "again.html").read_text()
    )


def test_a_section_has_the_area_and_the_values_of_its_plane():
    points, cells = shapes.grid(3, 5)
    for level, cut in zip(
        (13.0, 8.0), sections(cells, points[:, 2], np.array([13.0, 8.0])), strict=True
    ):
        a, b, c = cut.read(points)[cut.triangles.T]
        assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(400)
        np.testing.assert_allclose(cut.read(points[:, 2]), level)


def test_messages_lose_their_folders_but_not_their_units():
    text = "my data/a b/map.csv and /home/x/heart.vtx: 0.6 mm/ms, 1/sd²"
    assert (
        without_folders(text, {"lat": "my data/a b/map.csv"})
        == "map.csv and heart.vtx: 0.6 mm/ms, 1/sd²"
    )


def test_a_plan_is_drawn_and_any_picture_can_be_saved(opened, tmp_path):
    plan = geasi.Patient(shapes.STORED / "v5" / "circuit").plan_ablation()
    plan.write_report(tmp_path / "report.html")
    page = opened(tmp_path / "report.html")
    first = page.locator("#marks .lesion:not(.other)")
    assert first.count() == len(plan.ablation_lines[0].centres) and "line 2" in page.content()

    def saved(name, kind):
        with page.expect_download() as download:
            page.click(f'[data-picture="{name}"] .save button:text("{kind}")')
        download.value.save_as(path := tmp_path / download.value.suggested_filename)
        return path

    pixels = imread(saved("heart", "PNG"))
    assert pixels.shape[1] > 3000 and np.mean(rgb_to_hsv(pixels[..., :3])[..., 1] > 0.5) > 0.1
    drawing = ElementTree.parse(saved("heart", "SVG"))
    assert "activation time" in " ".join(drawing.getroot().itertext())
    chart = saved("chart1", "SVG").read_text()
    assert "measured (ms)" in chart and 'stroke="rgb(0, 114, 178)"' in chart and "PNG" not in chart
