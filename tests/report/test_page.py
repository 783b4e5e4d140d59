import io
import shutil

import numpy as np
import pytest
from matplotlib.image import imread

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


def test_report_works_offline_and_names_stay_text(browser, command, files, tmp_path):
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

    page, problems, requests = browser.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (tmp_path / "b" / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    for view in "site territory", "residual", "spread":
        page.select_option("#view", view)
    page.check("#inside")
    shown = page.evaluate("heart.data.map(t => t.name)")
    assert {"sites", "geodesics", "paths of the sites", "95 % regions"} <= set(shown)
    assert page.locator("#heart canvas").count() and page.locator("#charts .main-svg").count() >= 3
    assert "</script><img" in page.inner_text(".leads") and not page.locator(".leads img").count()
    assert str(tmp_path.parent) not in page.content() and "leads.csv" in page.inner_text("body")
    assert problems == [] and requests == [address]


def pixels(page):
    return imread(io.BytesIO(page.screenshot()))[..., :3]


@pytest.mark.parametrize("width", [1200, pytest.param(390, marks=pytest.mark.study)])
def test_the_first_screen_shows_the_sites_and_the_sliders_work(
    browser, command, files, tmp_path, width
):
    output = command("fit", "--mesh", files.mesh, "--lat", files.wrong_map, "--out", tmp_path)
    assert output.count("Searching for sites") == output.count("Fitting the tissue") == 1
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    assert "2 sites" in page.inner_text("h1") and "95%" in page.inner_text("h1")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert "evidence for each number" in page.inner_text("#charts")

    # With labels and legend gone, what is left in the sites' colour is seen through the wall.
    page.add_style_tag(content="#heart .main-svg { visibility: hidden }")

    def reddish():
        red, green, blue = np.moveaxis(pixels(page), 2, 0)
        return ((red > green + 0.1) & (red > blue + 0.05) & (green < 0.55)).sum()

    seen = reddish()
    page.uncheck("#clear")
    assert seen > max(2 * reddish(), 15)

    for slider, value in ("#time", "0.3"), ("#cut", "5"):
        before = imread(io.BytesIO(page.locator("#heart").screenshot()))
        page.locator(slider).fill(value)
        after = imread(io.BytesIO(page.locator("#heart").screenshot()))
        assert (np.abs(after - before).max(axis=2) > 0.1).mean() > 0.02
    page.select_option("#view", "speed over the given")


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
