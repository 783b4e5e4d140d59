"""The report: one HTML file, with its script and data inside."""

from importlib import resources

import jinja2

from geasi_dolfinx.io.results.folder import versions
from geasi_dolfinx.io.results.versioned import plain
from geasi_dolfinx.notes import GRAVE
from geasi_dolfinx.report import charts, lead_panels
from geasi_dolfinx.report.scene import scene
from geasi_dolfinx.report.settings import setting_rows, without_folders
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import BesideECG, Repolarisation, WholeRecord

_SCRIPTS = ("data", "colours", "wall", "marks", "bullseye", "pictures", "controls")
_MOST_NOTES = 3  # On the first screen.


def render(outcome: Outcome) -> str:
    """The page. All text is escaped, and the page itself forbids network requests."""
    here = resources.files(__package__)
    template = jinja2.Environment(autoescape=True).from_string(
        (here / "page.html").read_text("utf-8")
    )
    ecg = outcome[BesideECG].ecg
    t_wave = outcome[Repolarisation].t_wave
    panels, paper = lead_panels.lead_panels(ecg, t_wave) if ecg else ([], None)
    notes = [
        (without_folders(note, outcome.settings), note.rank == GRAVE) for note in outcome.notes()
    ]
    headline = outcome.headline()
    return template.render(
        outcome=outcome,
        headline=headline,
        found=outcome.entries(),
        summary=[
            (label, without_folders(text, outcome.settings)) for label, text in outcome.summary()
        ],
        charts=list(charts.charts(outcome)),
        chart_size=(charts.WIDTH, charts.HEIGHT),
        site_table=outcome.finding.table(outcome),
        panels=panels,
        paper=paper,
        strip=lead_panels.rhythm_strip(outcome[WholeRecord]),
        settings=setting_rows(outcome.settings),
        answer=without_folders(headline.sentence, outcome.settings),
        sites_are_findings=outcome.finding.sites_are_findings,
        notes=notes[:_MOST_NOTES],
        further_notes=notes[_MOST_NOTES:],
        versions=outcome.versions or versions(),
        data=plain(scene(outcome)),
        style=(here / "page.css").read_text("utf-8"),
        script="\n".join((here / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    )
