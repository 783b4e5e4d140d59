"""``calibrate`` and ``Patient``: a heart that is learned once, and used for further beats."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.api.face import Face, behind, faced
from geasi_dolfinx.api.result import FitResult, live_result, stored_result
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.arrays import Array, as_points, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.layout import SpaceLayout
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.ecg.calibration.calibrating import run_calibration
from geasi_dolfinx.inference.ecg.calibration.records import Paced
from geasi_dolfinx.inference.outcomes.fitting import Fitted
from geasi_dolfinx.inference.outcomes.simulating import run_simulation
from geasi_dolfinx.io.results.folder import read_outcome
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.parallel import require_same
from geasi_dolfinx.planning.ablation import plan_ablation
from geasi_dolfinx.planning.fitted_heart import FittedHeart
from geasi_dolfinx.planning.pacing import plan_pacing
from geasi_dolfinx.report.saving import save_folder
from geasi_dolfinx.results.framing import in_file_terms
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import PacedBeats
from geasi_dolfinx.results.records import PacedBeat
from geasi_dolfinx.sites import Sites


class PatientResult:
    """A result in the terms of its file, which keeps its heart on the latest space."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self._heart: HeartModel | None = None

    def __reduce__(self) -> tuple[type, tuple[Outcome]]:
        return PatientResult, (self.outcome,)

    def on(
        self, V: dolfinx.fem.FunctionSpace, marks: Mapping[str, Array] | None = None
    ) -> HeartModel:
        """Its heart on a P1 space of the same mesh, with any further ``marks``. Collective."""
        if self._heart is None or self._heart.tissue.space.V is not V:
            self._heart = self.outcome.heart_on(SpaceLayout(V))
        own = self._heart.marks
        if marks and not all(np.array_equal(on, own.get(name, ())) for name, on in marks.items()):
            self._heart = replace(self._heart, marks={**own, **marks})
        return self._heart


class Patient(Face[PatientResult]):
    """A heart as a calibration or a fit left it: its tissue, and its leads if it had an ECG.

    ``fit`` takes it as ``patient=``. Wherever a space ``V`` is needed, it is a P1 space on the
    mesh that the patient was made with, or on ``read_mesh`` of the folder's ``activation.vtu``.

    Args:
        folder: The folder of ``geasi calibrate``, of ``geasi fit``, or of a ``save``.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(PatientResult(read_outcome(Path(folder))))

    @property
    def paced(self) -> tuple[PacedBeat, ...]:
        """Each paced beat with its left-out error, in the unit of the mesh's file."""
        return self._inner.outcome[PacedBeats].paced

    def solver(self, V: dolfinx.fem.FunctionSpace) -> EikonalSolver:
        """A solver for waves in its tissue. Collective."""
        return faced(EikonalSolver, replace(self._inner.on(V), leads=None, calibration=None))

    def simulate(self, V: dolfinx.fem.FunctionSpace, sites: Sites) -> FitResult:
        """The map, the ECG and ``qrs_duration``; after a calibration, with spreads. Collective."""
        if not isinstance(sites, Sites):
            raise InputError(f"Expected Sites(positions, times), not a {type(sites).__name__}.")
        heart = self._inner.on(V)
        outcome, _ = run_simulation(heart, sites, earlier=self._inner.outcome)
        return live_result(Fitted(outcome, list), heart.tissue.space)

    def plan_ablation(
        self, V: dolfinx.fem.FunctionSpace | None = None, *, seed: int = 0
    ) -> FitResult:
        """Up to three lines that each end its circuit, or its focus's region. Collective.

        The result has ``ablation_lines`` and ``lesion_length``, and saves ``lesions.csv``. ``V`` is
        as for ``load_result``. It is a model's prediction, for research.
        """
        return self._planned(partial(plan_ablation, seed=seed), V)

    def plan_pacing(
        self,
        V: dolfinx.fem.FunctionSpace | None = None,
        *,
        on: str | Sequence[str] = (),
        seed: int = 0,
    ) -> FitResult:
        """The left and the right lead that activate 95 % of the muscle soonest. Collective.

        They are the result's ``sites``. ``on`` names surfaces that limit where a lead may lie, and
        ``V`` is as for ``load_result``. It is a model's prediction, for research.
        """
        names = [on] if isinstance(on, str) else on or ()
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise InputError("on must name surfaces. Give yours to the fit's solver, by surfaces=.")
        return self._planned(partial(plan_pacing, on=names, seed=seed), V)

    def _planned(
        self, plan: Callable[[FittedHeart], Outcome], V: dolfinx.fem.FunctionSpace | None
    ) -> FitResult:
        layout = None if V is None else SpaceLayout(V)
        comm = layout.comm if layout else MPI.COMM_WORLD
        return stored_result(plan(FittedHeart.of(self._inner.outcome, comm)), layout or comm)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        """Write the folder that ``geasi calibrate`` writes. Collective."""
        save_folder(self._inner.outcome, Path(folder), overwrite, (), comm)

    def __repr__(self) -> str:
        return f"Patient({self._inner.outcome.headline().sentence})"


type AnyPatient = Patient | str | os.PathLike[str]


def as_patient(patient: AnyPatient) -> PatientResult:
    """What is behind a patient, or in its folder."""
    return behind(Patient(patient) if isinstance(patient, str | os.PathLike) else patient, Patient)


def calibrate(
    solver: EikonalSolver,
    ecgs: Sequence[ECG],
    positions: ArrayLike,
    *,
    lat: ActivationMap | None = None,
    patient: AnyPatient | None = None,
    seed: int = 0,
    callback: Callback | None = None,
) -> Patient:
    """Fit one heart to paced beats: its tissue, and its leads' fields. Collective.

    Each beat is then left out and found from the others. One that disagrees is set aside.

    Args:
        solver: The tissue as far as it is known, in mm.
        ecgs: One for each paced beat, all with the same leads. Each has its own clock.
        positions: A row for each, with where the catheter was, to about 2 mm.
        lat: The map of a further beat of this heart.
        patient: An earlier calibration of the same heart and leads, to begin with. ``ecgs`` must
            still hold all beats.
        seed: The same seed gives the same answer.
        callback: As for ``fit``.

    Raises:
        InputError: If the input cannot be used.
    """
    heart = behind(solver, EikonalSolver)
    if not (isinstance(ecgs, Sequence) and ecgs and all(isinstance(one, ECG) for one in ecgs)):
        raise InputError("ecgs must be a list with an ECG for each paced beat.")
    if not isinstance(lat, ActivationMap | None):
        raise InputError(f"lat must be an ActivationMap, not a {type(lat).__name__}.")
    places = in_3d(as_points(positions, "The positions"))
    if len(places) != len(ecgs):
        raise InputError(f"There are {len(places)} positions for {len(ecgs)} ECGs. Give one each.")
    require_same(heart.layout.comm, ECGs=ecgs, positions=places, map=lat, seed=seed)
    names = [f"Beat {k + 1}" for k in range(len(ecgs))]
    beats = list(map(Paced, names, names, ecgs, places))
    earlier = None if patient is None else as_patient(patient).outcome.heart.calibration
    outcome = run_calibration(heart, beats, lat, earlier, seed, callback)
    return faced(Patient, PatientResult(in_file_terms(outcome, heart.layout.frame)))
