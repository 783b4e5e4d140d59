"""The command line. It imports nothing heavy, so that ``--help`` is instant."""

import argparse
import math
from pathlib import Path
from typing import Any, NoReturn

from geasi_dolfinx.version import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See '{self.prog} --help'.\n")


class _OneOrSeveral(argparse.Action):
    """One value stays itself, as stored results and checkpoints have it."""

    def __call__(self, _: object, options: argparse.Namespace, values: Any, *__: object) -> None:
        setattr(options, self.dest, values if len(values) > 1 else values[0])


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _positive(text: str) -> float:
    if (value := _number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not positive")
    return value


def _assignment(text: str) -> tuple[str, list[float]]:
    name, equals, values = text.rpartition("=")
    if not equals or not name:
        raise argparse.ArgumentTypeError(f"{text!r} should look like NAME=VALUE")
    return name, [_number(value) for value in values.split(",")]


def _add_assignments(group: argparse._ActionsContainer, flag: str, form: str, text: str) -> None:
    group.add_argument(flag, type=_assignment, nargs="+", action="extend", metavar=form, help=text)


def _add_unit(group: argparse._ActionsContainer) -> None:
    text = "the mesh's unit, needed where its size does not tell"
    group.add_argument("--unit", choices=("mm", "cm", "m", "um"), help=text)


def _add_rate(group: argparse._ActionsContainer) -> None:
    text = "the sampling rate, where no times are given"
    group.add_argument("--rate", type=_positive, metavar="HZ", help=text)


def _add_tissue(
    parser: argparse.ArgumentParser, takes_patient: bool = True, has_standard: bool = False
) -> None:
    group = parser.add_argument_group("tissue")
    add = group.add_argument
    either = (
        group.add_mutually_exclusive_group(required=not has_standard) if takes_patient else group
    )
    text = "VTK, XDMF, Gmsh, openCARP, CARTO, MATLAB, STL and others"
    if has_standard:
        text += "; with none, an ECG gets a standard heart"
    either.add_argument("--mesh", type=Path, required=not takes_patient, help=text)
    if takes_patient:
        text = "a calibration's or a fit's folder: its mesh, tissue, electrodes and torso"
        either.add_argument("--patient", type=Path, metavar="FOLDER", help=text)
    _add_unit(group)
    text = "fibres from another file, or the array of them and that of any sheets"
    add("--fibers", type=Path, metavar="FILE|[FILE:]NAME[,NAME]", help=text)
    add("--regions", metavar="NAME", help="the cell data that gives the regions")
    text = "mm/ms along fibre, sheet and normal (0.6 0.4 0.2); one value is isotropic"
    add("--velocity", type=_positive, nargs="+", metavar="V", help=text)
    text = "another velocity in one region, such as 2=1.5; 0 is scar"
    _add_assignments(group, "--region-velocity", "R=F[,S,N]", text)


def _add_ecg(parser: argparse.ArgumentParser) -> argparse._ActionsContainer:
    group = parser.add_argument_group("ECG")
    add = group.add_argument
    add("--electrodes", type=Path, metavar="FILE", help="a table of name,x,y,z, or bare points")
    add("--leads", metavar="I,II,..|FILE", help="some of the leads, or a table of your own")
    text = "a torso's mesh, or its closed surface and then any lungs'; none is unbounded"
    add("--torso", nargs="+", action=_OneOrSeveral, metavar="FILE|box|none", help=text)
    _add_assignments(group, "--conductivity", "R=SIGMA", "mS/mm in one region of the torso")
    add("--torso-regions", metavar="NAME", help="the cell data that gives the torso's regions")
    add("--heart-region", metavar="R", help="the region of the torso that is the heart")
    text = "a constant of the model, such as upstroke_time=2"
    _add_assignments(group, "--ecg-parameter", "NAME=VALUE", text)
    _add_rate(group)
    return group


def _add_record(group: argparse._ActionsContainer) -> None:
    text = "the part to fit, in ms; by default the QRS is found"
    group.add_argument("--window", type=_number, nargs=2, metavar=("A", "B"), help=text)
    text = "of a long record: the mean of its usual beats, that of another shape, or the Nth alone"
    group.add_argument("--beat", metavar="typical|ectopic|N", help=text)


def _add_output(
    parser: argparse.ArgumentParser, exports: bool = True
) -> argparse._ActionsContainer:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--out", type=Path, metavar="DIR", help="where results go (a new folder geasi-COMMAND)")
    add("--overwrite", action="store_true", help="replace an earlier result there")
    if exports:
        text = "also write these formats"
        add("--export", choices=("opencarp", "xdmf"), nargs="+", action="extend", help=text)
    return group


def _add_method(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add("--method", choices=("default", "paper"), default="default", help="paper: as published")
    add("--device", choices=("auto", "cpu", "cuda"), default="auto", help="for tracing geodesics")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    _add_tissue(parser, has_standard=True)
    group = parser.add_argument_group("fit")
    add = group.add_argument
    text = "a table of x,y,z,t, _car.txt, .dat, or a point array's name; several share one tissue"
    add("--lat", nargs="+", action="append", metavar="MAP", help=text)
    add("--time-unit", choices=("ms", "s", "us"), help="of a map that states none")
    text = "a table of t and the leads, WFDB, EDF, DICOM, aECG, MUSE, LabSystem or MATLAB"
    add("--ecg", type=Path, metavar="FILE", help=text)
    add("--sites", default="auto", metavar="auto|N|FILE", help="how many, or where to start")
    add("--on", metavar="NAME", help="keep the sites on a named surface, such as endo")
    text = "fitted lets it vary smoothly; auto keeps the given one where that explains the map"
    add("--tissue", choices=("auto", "given", "fitted"), default="auto", help=text)
    text = "auto finds lines of block where a map shows them"
    add("--block", choices=("auto", "none"), default="auto", help=text)
    text = "of a tachycardia: its map's times count modulo this, and re-entry is weighed"
    add("--cycle-length", type=_positive, metavar="MS", help=text)
    text = "for an ECG: focal is one origin, sinus a normal or blocked beat; auto weighs both"
    add("--rhythm", choices=("auto", "focal", "sinus"), default="auto", help=text)
    text = "fit one factor on all velocities, even in the given tissue"
    add("--fit-velocity", action="store_true", help=text)
    add("--keep-outliers", action="store_true", help="plain least squares: set no point aside")
    add("--ensemble", type=int, default=1, metavar="K", help="K fits, and their spread")
    add("--seed", type=int, default=0, metavar="S", help="the same seed gives the same answer")
    _add_method(group)
    _add_record(_add_ecg(parser))
    text = "go on from the checkpoint in --out"
    _add_output(parser).add_argument("--resume", action="store_true", help=text)


def _add_cohort(parser: argparse.ArgumentParser) -> None:
    text = "ECGs in any format that fit reads, or folders of them"
    parser.add_argument("records", type=Path, nargs="+", metavar="RECORD_OR_FOLDER", help=text)
    text = "the same seed gives the same answer"
    parser.add_argument("--seed", type=int, default=0, metavar="S", help=text)
    _add_tissue(parser, has_standard=True)
    _add_ecg(parser)
    text = "fit only the records that --out has no rows for yet"
    _add_output(parser, exports=False).add_argument("--resume", action="store_true", help=text)
    parser.set_defaults(method=None)


def _add_calibrate(parser: argparse.ArgumentParser) -> None:
    _add_tissue(parser, takes_patient=False)
    add = parser.add_argument_group("beats").add_argument
    text = "a table of ecg,x,y,z: each beat's record, and where it was paced"
    add("--paced", type=Path, required=True, metavar="TABLE", help=text)
    add("--lat", metavar="MAP", help="the map of a further beat of this heart")
    add("--time-unit", choices=("ms", "s", "us"), help="of a map that states none")
    add("--seed", type=int, default=0, metavar="S", help="the same seed gives the same answer")
    _add_record(_add_ecg(parser))
    _add_output(parser, exports=False)
    parser.set_defaults(patient=None, method=None, export=None)


def _add_plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "lines that end a circuit, or a focus's region; or a left and a right pacing lead"
    add("kind", choices=("ablation", "pacing"), help=text)
    text = "a fit's folder; for pacing, also a calibration's"
    add("--patient", type=Path, required=True, metavar="FOLDER", help=text)
    text = "named surfaces that limit where a lead may lie"
    add("--on", nargs="+", action="extend", metavar="NAME", help=text)
    add("--seed", type=int, default=0, metavar="S", help="the same seed gives the same answer")
    _add_output(parser, exports=False)
    parser.set_defaults(export=None)


def _add_prepare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "a closed surface, several that close or lie in each other, or a volume"
    add("--mesh", type=Path, nargs="+", required=True, metavar="FILE", help=text)
    _add_unit(parser)
    text = "of the new edges: 2 for a human heart. A volume is remeshed only if this is given"
    add("--size", type=_positive, metavar="MM", help=text)
    group = parser.add_argument_group("in place of a wrong guess; points in the mesh's unit")
    for flag, text in (
        ("--apex", "the left ventricle's apex"),
        ("--base", "the middle of its base"),
        ("--rv", "a point in the right ventricle, or on its side"),
    ):
        group.add_argument(flag, type=_number, nargs=3, metavar=("X", "Y", "Z"), help=text)
    _add_output(parser, exports=False)


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    about = "Find where and when a heartbeat starts, from an activation map or an ECG."
    parser = _Parser(prog="geasi", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"geasi-dolfinx {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "fit simulated data of an example heart")
    text = "six sites (the default), an unknown tissue, an ectopic ECG, flutter, "
    text += "paced beats, or a record with no mesh"
    names = ("map", "tissue", "ectopic", "flutter", "paced", "record")
    demo.add_argument("name", nargs="?", choices=names, default="map", help=text)
    _add_output(demo)
    _add_fit(command("fit", "find the sites or the circuit that explain a map, an ECG, or both"))

    simulate = command(
        "simulate", "compute the activation, and the ECG, from sites, a pattern or a circuit"
    )
    _add_tissue(simulate)
    group = simulate.add_argument_group("simulation")
    text = "a table of x,y,z,t; not needed with --pattern, or for the activation.vtu of a circuit"
    group.add_argument("--sites", type=Path, metavar="FILE", help=text)
    text = "a whole beat that comes down the conduction system, paced from any --sites as well"
    patterns = ("normal", "LBBB", "RBBB", "LAFB", "LPFB", "RBBB+LAFB", "paced")
    group.add_argument("--pattern", choices=patterns, help=text)
    text = "further scar, such as an ablation: a table of x,y,z,radius"
    group.add_argument("--scar", type=Path, metavar="FILE", help=text)
    group.add_argument("--at", type=Path, metavar="FILE", help="points for predicted.csv")
    _add_method(group)
    _add_ecg(simulate)
    _add_output(simulate)

    _add_cohort(command("cohort", "make a table of patterns and origins from many ECGs"))
    _add_calibrate(command("calibrate", "learn a patient's heart and leads from paced beats"))
    _add_plan(command("plan", "predict where to ablate or to pace, from a fit"))
    _add_prepare(command("prepare", "make a heart that is ready to fit, from surfaces or a volume"))

    inspect = command("inspect", "say what is in some files, and whether they fit together")
    inspect.add_argument("files", type=Path, nargs="+", metavar="FILE")
    _add_unit(inspect)
    _add_rate(inspect)
    return parser
