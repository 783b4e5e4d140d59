"""From the ECG's options to leads, lead fields and a record."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.cli.options.tissue import (
    OF_THE_BODY,
    TissueSetup,
    heart_is_in_torso_file,
    refuse_beside_patient,
)
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.forward.ecg.conductivity import filled_conductivity
from geasi_dolfinx.forward.ecg.fields import AnyLeads, HeartFields, LeadFields, solve_lead_fields
from geasi_dolfinx.forward.ecg.leads import (
    STANDARD,
    Leads,
    electrode_positions,
    name_key,
    name_keys,
    pick,
)
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.forward.ecg.torso import graded_box, papers_box
from geasi_dolfinx.io.electrodes import read_electrodes
from geasi_dolfinx.io.meshes.torso import read_torso
from geasi_dolfinx.io.signals.reading import read_body_surface, read_lead_matrix, read_leads
from geasi_dolfinx.io.tables.paced import PacedRow
from geasi_dolfinx.measurements.ecg import ECG, as_beat
from geasi_dolfinx.measurements.long import Excerpt, Recording, excerpt_of
from geasi_dolfinx.measurements.qrs import KnownECG
from geasi_dolfinx.notes import on_subject, warn

OF_THE_LEADS = (*OF_THE_BODY, "heart_region")
ECG_ONLY = (*OF_THE_BODY, "leads", "torso_regions", "rate", "window", "beat")
_BOX_MARGIN = 0.1  # Of the heart's diagonal.


def refuse_unused(options: Namespace, needed: str) -> None:
    """Refuse options that mean nothing without an ECG."""
    if given := [name for name in ECG_ONLY if getattr(options, name, None)]:
        raise InputError(f"--{given[0].replace('_', '-')} has no effect without {needed}.")


def parameters(options: Namespace) -> ECGParameters:
    """The model's constants."""
    known = [field.name for field in dataclasses.fields(ECGParameters)]
    given = {name.replace("-", "_"): values for name, values in options.ecg_parameter or []}
    for name, values in given.items():
        if name not in known or len(values) != 1:
            raise InputError(
                f"--ecg-parameter {name}: give one value to one of {', '.join(known)}."
            )
    return ECGParameters(**{name: values[0] for name, values in given.items()})


class LeadSetup:
    """The electrodes and the torso that the options name."""

    def __init__(self, options: Namespace, setup: TissueSetup, terminal: Terminal) -> None:
        self._options, self._setup, self._terminal = options, setup, terminal
        self._electrodes: dict[str, Array] = {}
        self._own: Leads | None = None  # Leads other than the standard ones.
        self._box: dolfinx.mesh.Mesh | None = None
        self._subset = options.leads and options.leads.split(",")
        self._solved: dict[tuple[str, ...], AnyLeads] = {}
        self._stored = setup.heart.leads
        if self._stored:
            refuse_beside_patient(options, OF_THE_LEADS)
            self._electrodes = dict.fromkeys(self._stored.names, np.zeros(3))
        elif options.electrodes:
            self._electrodes = read_electrodes(
                options.electrodes, setup.gdim, setup.scale, setup.space
            )
            if options.leads and (Path(options.leads).suffix or Path(options.leads).is_file()):
                self._own = read_lead_matrix(Path(options.leads), self._electrodes)
                self._subset = None
        elif options.torso == "box":
            self._box = papers_box(setup.heart.tissue)
            self._own = Leads.axes(self._box)
        else:
            raise InputError(
                "An ECG needs --electrodes, or --torso box for the paper's axis leads."
            )

    def keep_shared_electrodes(self, rows: Sequence[PacedRow]) -> None:
        """Use only the channels that work in all of these beats' body-surface maps."""
        found = []
        for path, row, _ in [] if self._options.leads else rows:
            with on_subject(path.name, row):
                found.append(read_body_surface(path, self._electrodes, self._options.rate))
        each = [surface[1].electrodes for surface in found if surface]
        if lost := sorted(
            {name for own in each for name in own if any(name not in e for e in each)}
        ):
            warn("Channels that some beats lack were left out of all: %s.", ", ".join(lost))
            self._electrodes = {name: x for name, x in each[0].items() if name not in lost}

    def read_ecg(self, path: Path) -> ECG:
        """A record; or of a long one, the part that is fitted."""
        options, recording = self._options, self.open(path)
        window = options.window and tuple(options.window)
        beat = as_beat(options.beat or "typical", window)
        return self.as_ecg(excerpt_of(recording, window, beat), window, beat)

    def open(self, path: Path) -> Recording:
        """A record's leads, or its potentials against their mean."""
        options = self._options
        surface = None if options.leads else read_body_surface(path, self._electrodes, options.rate)
        if surface:
            recording, self._own = surface
            return recording
        own = self._stored.names if self._stored else self._own.names if self._own else None
        is_standard = self._stored and set(self._stored.names) <= set(STANDARD)
        return read_leads(path, None if is_standard else own, self._subset, options.rate)

    def as_ecg(
        self, part: Excerpt, window: tuple[float, float] | None = None, beat: str | int = "typical"
    ) -> KnownECG:
        """Some signals, with their leads. Those of a patient get their fields only in the fit."""
        options, names = self._options, tuple(part.signals)
        if self._stored:
            self._solved[names] = self._own or HeartFields(names, np.empty(0))
        elif names not in self._solved:
            self._solved[names] = self.fields(list(names))
        return KnownECG.of(
            part,
            self._solved[names],
            window=window,
            parameters=parameters(options),
            beat=beat,
            torso="none" if options.torso == "none" else "auto",
        )

    def fields(self, names: list[str] | None = None) -> Leads | LeadFields:
        """The lead fields of these leads, or of all that the options ask for."""
        options, tissue, names = self._options, self._setup.heart.tissue, names or self._subset
        if self._own is None:
            with about(options.electrodes):
                leads = Leads.standard(self._electrodes, names or self._possible_leads())
        else:
            rows = pick(names or self._own.names, self._own.names, "lead")
            leads = Leads(
                [self._own.names[i] for i in rows], self._own.electrodes, self._own.matrix[rows]
            )
        given = options.mesh if heart_is_in_torso_file(options) else options.torso
        if given in (None, "none", "box") and (options.conductivity or options.heart_region):
            raise InputError("--conductivity and --heart-region need a torso mesh with regions.")
        if given is None and options.command == "simulate":
            warn(
                "No torso was given, so the heart lies in an unbounded uniform conductor.",
                topic="Conductor",
            )
        if given in (None, "none"):
            return leads
        self._terminal.doing("Computing the lead fields")
        if given == "box":
            box, leads = (self._box, leads) if self._box else self._box_through(leads)
            return solve_lead_fields(box, leads, tissue, None, None, None, parameters(options))
        return self._in_torso(list(map(Path, given if isinstance(given, list) else [given])), leads)

    def _in_torso(self, paths: list[Path], leads: Leads) -> LeadFields:
        options = self._options
        setup = self._setup
        constants = parameters(options)
        given = dict(options.conductivity or [])
        if any(len(values) != 1 for values in given.values()):
            raise InputError("--conductivity takes one value for each region.")
        names = [*given, *filter(None, [options.heart_region])]
        array = options.regions if heart_is_in_torso_file(options) else options.torso_regions
        torso = read_torso(paths, setup.heart.tissue, setup.frame, setup.space, names, array)
        conductivity = {torso.tags[name]: values[0] for name, values in given.items()}
        if torso.is_filled:
            body = constants.torso_conductivity
            conductivity = filled_conductivity(torso.regions, body, conductivity, torso.mesh.comm)
        heart = torso.tags.get(options.heart_region)
        with about(paths[0]):
            return solve_lead_fields(
                torso.mesh, leads, setup.heart.tissue, torso.regions, conductivity, heart, constants
            )

    def _possible_leads(self) -> list[str]:
        given = set(name_keys(self._electrodes))
        names = [name for name, weights in STANDARD.items() if set(map(name_key, weights)) <= given]
        if 0 < len(names) < len(STANDARD):
            warn("The electrodes give only the leads %s.", ", ".join(names))
        return names or list(STANDARD)

    def _box_through(self, leads: Leads) -> tuple[dolfinx.mesh.Mesh, Leads]:
        """The smallest box round heart and electrodes, and the leads moved onto its faces."""
        tissue, gdim = self._setup.heart.tissue, self._setup.gdim
        heart, electrodes = tissue.layout.points[:, :gdim], electrode_positions(leads)[:, :gdim]
        margin = _BOX_MARGIN * tissue.medium.diameter
        low = np.minimum(heart.min(axis=0) - margin, electrodes.min(axis=0))
        high = np.maximum(heart.max(axis=0) + margin, electrodes.max(axis=0))
        gaps = np.hstack([electrodes - low, high - electrodes])
        face = gaps.argmin(axis=1)
        electrodes[np.arange(len(face)), face % gdim] = np.append(low, high)[face]
        warn(
            "The electrodes were moved onto the box by up to %.3g mm.",
            gaps.min(axis=1).max(),
            topic="Electrodes",
        )
        moved = Leads(
            leads.names, dict(zip(leads.electrodes, electrodes, strict=True)), leads.matrix
        )
        return graded_box(tissue, low, high), moved
