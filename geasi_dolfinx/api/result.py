"""The result of a fit: its data, its functions, and its way to and from a folder."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx

from geasi_dolfinx.api.functions import Functions
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import about
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.geometry.layout import SpaceLayout
from geasi_dolfinx.heart.grid import TENSOR, Grid
from geasi_dolfinx.inference.outcomes.fitting import Fitted
from geasi_dolfinx.io.results.folder import read_outcome
from geasi_dolfinx.notes import Note
from geasi_dolfinx.parallel import alone
from geasi_dolfinx.report.saving import save_folder, save_report
from geasi_dolfinx.results.framing import in_unit_of
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.records import (
    AblationLine,
    ECGFit,
    Iteration,
    Loop,
    MapFit,
    TissueChange,
    TWaveFit,
    Uncertainty,
)
from geasi_dolfinx.sites import Sites


@dataclass(kw_only=True, repr=False, eq=False)
class FitResult:
    """What ``fit`` and ``load_result`` give.

    Attributes:
        reliable: False if the answer is not to be relied on: the model does not explain the data,
            the fit was stopped, or it rests on an earlier result that is not reliable.
        caveat: Why not, as the summary's first sentence has it; else ``None``.
        sites: The active sites, earliest first unless starting sites were given. A circuit has
            none.
        rmse: The RMS residual: over a map's points in use, in ms; else over an ECG, in mV.
        velocity_factor: The factor on all velocities; 1 unless it, or the tissue, was fitted.
        map: The model beside the map, if there was one.
        ecg: The model beside the ECG, if there was one.
        uncertainty: For a map or a focal ECG, each site's 95 % region and interval.
        cross_validated_rmse: For a map, the RMS leave-one-out error of the linearised fit, in ms.
            It counts every point, also those that the fit has set aside.
        cross_validated_median: The median size of those errors.
        rmse_by_count: The misfit found for other numbers of sites.
        ensemble: The last ``Iteration`` of each member, if there were several.
        history: The steps that led to the sites.
        warnings: What was logged as a warning on the way.
        settings: The options of the fit.
        versions: For a loaded result, the releases that made it.
        complete: False if the fit was interrupted.
        unit: The unit of length, where it is known.
        tissue_change: How far the fitted tissue is from the given one; ``None`` if that was kept.
        count_probability: For a map, the probability of each number of sites that was weighed.
            It is empty where the count was given, and for the paper's method.
        alternative: The sites of the second most likely number, if that is above 5 %. For an ECG
            that may be focal but is likelier not, its origin.
        mechanism: For a map, ``"focal"``, ``"reentry"`` or ``"unclear"``.
        mechanism_probability: That of ``mechanism``, if a cycle length let both be weighed.
        cycle_length: As given, in ms; for a simulated circuit, as it came out.
        circuit: The loops of a circuit, first the one that sets the cycle. Each has ``points`` and
            their ``times``; what it goes ``around``; its ``least_velocity``, at the point of row
            ``slowest``; and its ``least_width``, at that of row ``narrowest``. In an atrium
            whose parts are known, its ``way`` is in words.
        segments: In two ventricles, that of each site: the AHA's 1 to 17, or 18 to 24 in the right
            ventricle's free wall.
        place: That of the earliest site, or of an ECG's origin, in words.
        segment_probability: For an ECG's origin, that of each segment, the likeliest first.
        place_probability: Likewise of the clinic's places: the outflow tracts, the mitral and
            tricuspid annuli, the septum, the apex and the free walls.
        chamber_probability: Likewise of ``"lv"`` and ``"rv"``.
        next_pacing_site: For an ECG's origin, where one more paced beat would tell most.
        pattern: For an ECG alone: ``normal``, ``LBBB``, ``RBBB``, ``LAFB``, ``LPFB``,
            ``RBBB+LAFB``, ``paced``, ``focal`` or ``unclear``.
        pattern_probability: That of each one that was weighed.
        interventricular_delay: For an ECG in two ventricles, the mean activation time of the left
            free wall less that of the right, in ms.
        latest_segment: The one whose mean activation time is the latest.
        t_wave: The model beside the record's T wave, if it has one.
        qrs_duration: For a simulation, the time in ms that activates 99.5 % of the vertices.
        qrs_duration_spread: Its standard deviation, in a calibrated heart.
        ablation_lines: For a plan, the recommended one first. Each has ``centres`` and a
            ``radius``, a ``length`` in mm, its ``course`` in words, the share of draws with
            ``success``, and whether it ``ends_circuit`` in a simulation.
        lesion_length: That of the first, in mm.
        paced_duration: For a plan's two leads, the time in ms that activates 95 % of the muscle.
        paced_duration_spread: Its standard deviation over the fit's draws and patterns.
        own_duration: The same time for the fitted beat, if the fit had one.

    A result can be pickled. The copy builds its functions on a mesh of its own, on one rank.
    """

    reliable: bool
    caveat: str | None
    sites: Sites
    rmse: float | None
    velocity_factor: float
    map: MapFit | None
    ecg: ECGFit | None
    uncertainty: Uncertainty | None
    cross_validated_rmse: float | None
    cross_validated_median: float | None
    rmse_by_count: dict[int, float]
    ensemble: tuple[Iteration, ...]
    history: tuple[Iteration, ...]
    warnings: tuple[Note, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    complete: bool
    unit: str | None
    tissue_change: TissueChange | None
    count_probability: dict[int, float]
    alternative: Sites | None
    mechanism: str | None
    mechanism_probability: float | None
    cycle_length: float | None
    circuit: tuple[Loop, ...]
    segments: tuple[int, ...]
    place: str | None
    segment_probability: dict[int, float]
    place_probability: dict[str, float]
    chamber_probability: dict[str, float]
    next_pacing_site: Array | None
    pattern: str | None
    pattern_probability: dict[str, float]
    interventricular_delay: float | None
    latest_segment: int | None
    t_wave: TWaveFit | None
    qrs_duration: float | None
    qrs_duration_spread: float | None
    ablation_lines: tuple[AblationLine, ...]
    lesion_length: float | None
    paced_duration: float | None
    paced_duration_spread: float | None
    own_duration: float | None
    _made_from: Outcome
    _functions: Functions
    _geodesics: list[Array] | Callable[[], list[Array]]
    _frame: Frame | None = None

    @property
    def activation(self) -> dolfinx.fem.Function:
        """The activation time in ms: the eikonal solution for ``sites`` in ``tissue``."""
        return self._functions.at_vertices("activation_time")

    @property
    def site(self) -> dolfinx.fem.Function:
        """The row of ``sites`` that activates each vertex; -1 where none does."""
        return self._functions.at_vertices("site")

    @property
    def activation_corrected(self) -> dolfinx.fem.Function | None:
        """For a map, ``activation`` plus its smoothed residual: what an electrode would read.

        With a cycle length, it is the mean over the focus and the circuit, by their probabilities.
        """
        return self._functions.at_vertices("activation_corrected")

    @property
    def activation_corrected_sd(self) -> dolfinx.fem.Function | None:
        """The deviation of ``activation_corrected`` in ms, if the count and the lines are right."""
        return self._functions.at_vertices("activation_corrected_sd")

    @property
    def activation_mean(self) -> dolfinx.fem.Function | None:
        """The mean activation time over an ensemble, or over the beats that an ECG allows."""
        return self._functions.at_vertices("activation_mean")

    @property
    def activation_spread(self) -> dolfinx.fem.Function | None:
        """The standard deviation that goes with ``activation_mean``, in ms."""
        return self._functions.at_vertices("activation_spread")

    @property
    def repolarisation_time(self) -> dolfinx.fem.Function | None:
        """For a record with a T wave, when each vertex recovers; on the clock of ``activation``."""
        return self._functions.at_vertices("repolarisation_time")

    @property
    def activation_duration(self) -> dolfinx.fem.Function | None:
        """For a plan, ``paced_duration`` with the left lead at each vertex; NaN off its places."""
        return self._functions.at_vertices("activation_duration")

    @property
    def origin_probability(self) -> dolfinx.fem.Function | None:
        """For an ECG that may be focal, each vertex's probability of being its origin."""
        return self._functions.at_vertices("origin_probability")

    @property
    def tissue(self) -> dolfinx.fem.Function | None:
        """The D that was fitted or kept, times ``velocity_factor`` squared, for ``EikonalSolver``.

        It is ``None`` for a loaded simulation, and for a folder of format version 1.
        """
        return self._functions.in_cells(TENSOR)

    @property
    def conduction_velocity(self) -> dolfinx.fem.Function | None:
        """In each cell, the front's speed along its normal, in mm/ms; 0 in scar and block.

        It is ``None`` for a folder of format version 1 or 2.
        """
        return self._functions.in_cells("conduction_velocity")

    @property
    def block_probability(self) -> dolfinx.fem.Function | None:
        """For a map, each cell's probability of lying in a line that the wave cannot cross."""
        return self._functions.in_cells("block_probability")

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        formats: Sequence[str] = (),
    ) -> None:
        """Write the folder that ``geasi fit`` writes. Collective.

        If ``read_mesh`` read the mesh, the folder has that file's unit and order of vertices.

        Args:
            folder: Made if it is missing.
            overwrite: Replace an earlier result in it.
            formats: Any of ``"opencarp"`` and ``"xdmf"``, to write as well.
        """
        save_folder(self._stored(), Path(folder), overwrite, formats, self._functions.comm)

    def write_report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the report, one HTML file that works offline. Collective."""
        save_report(self._stored(), Path(path), overwrite, self._functions.comm)

    def _outcome(self) -> Outcome:
        """With any attributes that the user has changed, such as further warnings."""

        def current(record: Any) -> Any:
            return replace(record, **{k: vars(self)[k] for k in _ATTRIBUTES & vars(record).keys()})

        outcome = current(self._made_from)
        return replace(
            outcome,
            parts=tuple(map(current, outcome.parts)),
            verdict=current(outcome.verdict),
            warnings=tuple(n if isinstance(n, Note) else Note(n) for n in self.warnings),
        )

    def _traced(self) -> list[Array]:
        if callable(self._geodesics):
            with alone():  # One rank may pickle or report without the others.
                self._geodesics = self._geodesics()
        return self._geodesics

    def _stored(self) -> Outcome:
        return Fitted(self._outcome(), self._traced).stored(self._frame)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_geodesics": self._traced()}

    def __copy__(self) -> "FitResult":
        return replace(self)

    def __repr__(self) -> str:
        outcome = self._outcome()
        lines = [] if self.reliable else [outcome.headline().sentence]
        lines += [f"{label}: {value}" for label, value in outcome.summary()]
        for i, (position, time) in enumerate(
            zip(self.sites.positions, self.sites.times, strict=True)
        ):
            lines.append(f"Site {i}: ({', '.join(f'{x:.5g}' for x in position)}) at {time:.2f} ms")
        lines += [f"Warning: {text}" for text in outcome.notes()]
        return "\n  ".join(["FitResult", *lines])


_ATTRIBUTES = {item.name for item in fields(FitResult)}


def _result(
    outcome: Outcome, grid: Grid, home: SpaceLayout | MPI.Comm, **private: Any
) -> FitResult:
    entries = (vars(outcome) | outcome.entries()).items()
    return FitResult(
        **{name: value for name, value in entries if name in _ATTRIBUTES},
        _made_from=outcome,
        _functions=Functions(grid, home, outcome.heart.scale),
        **private,
    )


def live_result(fitted: Fitted, layout: SpaceLayout) -> FitResult:
    """The result of a fit that has just run, with its functions on the solver's mesh."""
    outcome = replace(fitted.outcome, unit="mm" if layout.frame else None)
    return _result(outcome, outcome.grid, layout, _geodesics=fitted.trace, _frame=layout.frame)


def stored_result(outcome: Outcome, home: SpaceLayout | MPI.Comm) -> FitResult:
    """A result in the terms of its file: on a layout of that mesh, or on a new one."""
    if not isinstance(home, SpaceLayout):
        return _result(outcome, outcome.grid, home, _geodesics=outcome.geodesics)
    outcome = in_unit_of(outcome, home)
    return _result(outcome, outcome.grid.on(home), home, _geodesics=outcome.geodesics)


def load_result(
    folder: str | os.PathLike[str],
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
    V: dolfinx.fem.FunctionSpace | None = None,
) -> FitResult:
    """Read a result folder. Its functions are built on first use, collectively.

    Args:
        folder: That of a command, or of a ``save``.
        comm: Without ``V``, the functions lie on a new mesh on these ranks, in the folder's unit.
        V: A P1 space on the mesh that the result was made with, in any numbering and on any ranks.
            The functions then lie in it, and all lengths are in its unit. Collective.

    Raises:
        InputError: If the folder cannot be read, or ``V`` is on another mesh.
    """
    outcome = read_outcome(Path(folder))
    with about(os.fspath(folder)):
        return stored_result(outcome, comm if V is None else SpaceLayout(V))
