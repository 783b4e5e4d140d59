"""The report: one HTML file, with its script and data inside."""

from importlib import resources

import jinja2

from geasi_dolfinx.io.results.folder import versions
from geasi_dolfinx.io.results.versioned import plain
from geasi_dolfinx.report import lead_panels
from geasi_dolfinx.report.answer import answer
from geasi_dolfinx.report.scene import scene
from geasi_dolfinx.report.settings import setting_rows, without_folders
from geasi_dolfinx.report.summary import site_table, summary_rows
from geasi_dolfinx.results.outcome import Outcome, sites_are_findings

_SCRIPTS = ("data.js", "heart.js", "charts.js")


def render(outcome: Outcome) -> str:
    """The page. All text is escaped, and the page itself forbids network requests."""
    here = resources.files(__package__)
    template = jinja2.Environment(autoescape=True).from_string(
        (here / "page.html").read_text("utf-8")
    )
    panels, voltage = lead_panels.lead_panels(outcome.ecg) if outcome.ecg else ([], 0.0)
    return template.render(
        outcome=outcome,
        summary=summary_rows(outcome),
        site_table=site_table(outcome),
        panels=panels,
        voltage=voltage,
        panel_size=(lead_panels.WIDTH, lead_panels.HEIGHT),
        settings=setting_rows(outcome.settings),
        answer=answer(outcome),
        sites_are_findings=sites_are_findings(outcome),
        warnings=[without_folders(text, outcome.settings) for text in outcome.warnings],
        versions=outcome.versions or versions(),
        data=plain(scene(outcome)),
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        script="\n".join((here / name).read_text("utf-8") for name in _SCRIPTS),
    )
