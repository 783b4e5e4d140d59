"""The report: one HTML file, with its script and data inside."""

import json
from importlib import resources

import jinja2

from geasi_dolfinx.io.results.folder import versions
from geasi_dolfinx.io.results.versioned import plain
from geasi_dolfinx.report import lead_panels
from geasi_dolfinx.report.scene import scene
from geasi_dolfinx.report.summary import site_table, summary_rows
from geasi_dolfinx.results.outcome import Outcome


def render(outcome: Outcome) -> str:
    """The page. All text is escaped, and the page itself forbids network requests."""
    here = resources.files(__package__)
    template = jinja2.Environment(autoescape=True).from_string(
        (here / "page.html").read_text("utf-8")
    )
    panels, voltage = lead_panels.lead_panels(outcome.ecg) if outcome.ecg else ([], 0.0)
    settings = {k: v for k, v in plain(outcome.settings).items() if k not in ("command", "inputs")}
    return template.render(
        outcome=outcome,
        summary=summary_rows(outcome),
        site_table=site_table(outcome),
        panels=panels,
        voltage=voltage,
        panel_size=(lead_panels.WIDTH, lead_panels.HEIGHT),
        settings={name: json.dumps(value, ensure_ascii=False) for name, value in settings.items()},
        versions=outcome.versions or versions(),
        data=plain(scene(outcome)),
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        script=(here / "page.js").read_text("utf-8"),
    )
