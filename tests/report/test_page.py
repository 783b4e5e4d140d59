import shutil

import pytest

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
    for view in "site territory", "residual", "ensemble spread":
        page.select_option("#view", view)
    page.check("#inside")
    shown = page.evaluate("heart.data.filter(t => t.visible !== 'legendonly').map(t => t.name)")
    assert {"sites", "geodesics", "paths of the sites", "95 % regions"} <= set(shown)
    assert page.locator("#heart canvas").count() and page.locator("#charts .main-svg").count() >= 3
    assert "</script><img" in page.inner_text(".leads") and not page.locator(".leads img").count()
    assert problems == [] and requests == [address]
