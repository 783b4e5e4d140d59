"""``geasi inspect``."""

from argparse import Namespace

from geasi_dolfinx.cli.descriptions import Survey
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.reading import is_mesh
from geasi_dolfinx.io.signals.reading import is_record


def run(options: Namespace, terminal: Terminal) -> int:
    """Describe each file. A file that cannot be read does not stop the others."""
    survey, errors = Survey(options.unit, options.rate), []
    # Meshes come first, as they give the tables their unit; and records after their electrodes.
    for path in sorted(options.files, key=lambda path: (not is_mesh(path), is_record(path))):
        terminal.doing(f"Reading {path}")
        terminal.warnings.clear()
        try:
            facts = survey.describe(path)
        except InputError as error:
            errors.append(str(error))
            continue
        terminal.say(str(path), style="bold")
        terminal.facts([*facts, *(("problem", warning) for warning in terminal.warnings)])
    if together := survey.compare():
        terminal.say("Together", style="bold")
        terminal.facts(together)
    if errors:
        raise InputError(" ".join(errors))
    return 0
