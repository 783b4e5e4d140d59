"""The result of a fit: its data, its functions, and its way to and from a folder."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from geasi_dolfinx.arrays import Array, spread_out
from geasi_dolfinx.geometry.layout import create_mesh, input_vertices
from geasi_dolfinx.inverse.assessment import wave_grid
from geasi_dolfinx.inverse.outcome import Outcome
from geasi_dolfinx.io.atomic import staged
from geasi_dolfinx.io.folder import REPORT, RESULT, earlier_files, read_outcome, write_outcome
from geasi_dolfinx.parallel import errors_shared
from geasi_dolfinx.report.page import render
from geasi_dolfinx.report.summary import summary_rows
from geasi_dolfinx.sensitivity.geodesics import Device, GeodesicTracer, SketchTracer
from geasi_dolfinx.sensitivity.wave import Wave

_PATHS = 80


@dataclass(kw_only=True, repr=False, eq=False)
class FitResult(Outcome):
    """What ``fit`` and ``load_result`` give.

    Attributes:
        sites: The active sites, earliest first unless starting sites were given.
        rmse: The RMS residual: over a map's points in use, in ms; else over an ECG, in mV.
        velocity_factor: The factor on all velocities; 1 unless it was fitted.
        map: The model beside the map, if there was one.
        ecg: The model beside the ECG, if there was one.
        uncertainty: For a map, each site's 95 % region and interval.
        cross_validated_rmse: For a map, the leave-one-out error of the linearised fit, in ms.
        rmse_by_count: The misfit found for other numbers of sites.
        ensemble: The last ``Iteration`` of each member, if there were several.
        history: The steps that led to the sites.
        warnings: What was logged as a warning on the way.
        settings: The options of the fit.
        versions: For a loaded result, the releases that made it.
        complete: False if the fit was interrupted.
        unit: The unit of length, where it is known.
    """

    _comm: MPI.Comm
    _make_function: Callable[[str], dolfinx.fem.Function]
    _trace: Callable[[], list[Array]] = field(default=list)

    @property
    def activation(self) -> dolfinx.fem.Function:
        """The activation time in ms."""
        return self._make_function("activation_time")

    @property
    def site(self) -> dolfinx.fem.Function:
        """The row of ``sites`` that activates each vertex; -1 where none does."""
        return self._make_function("site")

    @property
    def activation_mean(self) -> dolfinx.fem.Function | None:
        """The mean activation time over an ensemble."""
        return self._make_function("activation_mean") if self.ensemble else None

    @property
    def activation_spread(self) -> dolfinx.fem.Function | None:
        """The standard deviation of the activation time over an ensemble, in ms."""
        return self._make_function("activation_spread") if self.ensemble else None

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        formats: Sequence[str] = (),
    ) -> None:
        """Write the folder that ``geasi fit`` writes. Collective.

        Args:
            folder: Made if it is missing.
            overwrite: Replace an earlier result in it.
            formats: Any of ``"opencarp"`` and ``"xdmf"``, to write as well.
        """
        path = Path(folder)
        self._ensure_geodesics()
        with errors_shared(self._comm):
            if self._comm.rank == 0:
                earlier = earlier_files(path)
                with staged(path, overwrite, RESULT) as stage:
                    write_outcome(stage, self, formats)
                    (stage / REPORT).write_text(render(self), encoding="utf-8")
                for stale in set(earlier) - set(earlier_files(path)):
                    stale.unlink(missing_ok=True)

    def write_report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the report, one HTML file that works offline. Collective."""
        target = Path(path)
        self._ensure_geodesics()
        with errors_shared(self._comm):
            if self._comm.rank == 0:
                with staged(target.parent, overwrite) as stage:
                    (stage / target.name).write_text(render(self), encoding="utf-8")

    def _ensure_geodesics(self) -> None:
        if self._geodesics is None:
            self._geodesics = self._trace()

    def __repr__(self) -> str:
        lines = [f"{label}: {value}" for label, value in summary_rows(self)]
        for i, (position, time) in enumerate(
            zip(self.sites.positions, self.sites.times, strict=True)
        ):
            lines.append(f"Site {i}: ({', '.join(f'{x:.5g}' for x in position)}) at {time:.2f} ms")
        return "\n  ".join(["FitResult", *lines, *(f"Warning: {text}" for text in self.warnings)])


def live_result(
    wave: Wave, extra: dict[str, Array], starts: Array | None, tracer: GeodesicTracer | Device
) -> FitResult:
    """The result for a wave. Its geodesics start from some of ``starts``, or from the skin."""
    solver = wave._solver
    values = {"activation_time": wave._times, "site": wave._owners, **extra}

    def trace() -> list[Array]:
        points = (
            solver._layout.points[np.unique(solver._medium.skin())] if starts is None else starts
        )
        chosen = solver._project(points[spread_out(points, _PATHS)])
        ready = tracer
        if isinstance(ready, str):
            ready = SketchTracer(solver, device="cuda" if ready == "cuda" else "cpu")
        found = wave._geodesics(ready, chosen, paths=True)
        pairs = zip(found.paths or [], found.arrived, strict=True)
        return [np.vstack([path[:-1:2], path[-1]]) for path, arrived in pairs if arrived]

    return FitResult(
        sites=wave.sites,
        velocity_factor=wave.velocity_factor,
        _grid=wave_grid(wave, extra),
        _comm=solver._layout.comm,
        _make_function=cache(lambda name: solver._layout.function(values[name], name)),
        _trace=trace,
    )


def load_result(folder: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> FitResult:
    """Read a result folder. Its functions are built on first use, on ``comm``, collectively."""
    outcome = read_outcome(Path(folder))
    grid = outcome._grid

    @cache
    def space() -> dolfinx.fem.FunctionSpace:
        return dolfinx.fem.functionspace(
            create_mesh(comm, grid.points, grid.cells), ("Lagrange", 1)
        )

    @cache
    def make_function(name: str) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(space(), name=name)
        function.x.array[:] = grid.fields[name][input_vertices(space())]
        return function

    return FitResult(**vars(outcome), _comm=comm, _make_function=make_function)
