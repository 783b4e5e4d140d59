"""From the data that a user passes to the terms of the misfit."""

from collections.abc import Sequence

import numpy as np

from geasi_dolfinx.ecg.record import ECG
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inverse.activation_map import ActivationMap
from geasi_dolfinx.inverse.ecg_term import ECGTerm
from geasi_dolfinx.inverse.map_term import MapTerm
from geasi_dolfinx.inverse.misfit import JointTerm, Misfit, Term, UserTerm
from geasi_dolfinx.inverse.problem import Trial

Data = ActivationMap | ECG | Misfit | Sequence[ActivationMap | ECG]

# Beside a map, an ECG counts as one sample in 4 ms, each wrong by a tenth of its lead's RMS.
_ECG_ERROR, _ECG_SAMPLE = 0.1, 4.0


class Measurements:
    """A map, an ECG, both, or a user's misfit. Collective."""

    def __init__(self, solver: EikonalSolver, data: Data, robust: bool) -> None:
        if not isinstance(solver, EikonalSolver):
            raise InputError(f"Expected an EikonalSolver first, not a {type(solver).__name__}.")
        parts = list(data) if isinstance(data, list | tuple) else [data]
        maps = [part for part in parts if isinstance(part, ActivationMap)]
        ecgs = [part for part in parts if isinstance(part, ECG)]
        self.user = UserTerm(data) if isinstance(data, Misfit) else None
        if not self.user and not 0 < len(maps[:1] + ecgs[:1]) == len(parts):
            raise InputError(
                "data must be an ActivationMap, an ECG, a list of one of each, or a Misfit."
            )
        self.map = MapTerm(solver, maps[0], robust) if maps else None
        self.ecg = ECGTerm(solver, ecgs[0]) if ecgs else None
        if self.map and self.ecg:
            middle, window = np.median(self.map.times), self.ecg.times
            if not window[0] <= middle <= window[-1]:
                raise InputError(
                    f"The map's times lie around {middle:.4g} ms, but the QRS runs from "
                    f"{window[0]:g} to {window[-1]:g} ms. Put both on one clock."
                )

    @property
    def first(self) -> Term:
        """The term to begin with: the map, if there is one."""
        term = self.map or self.ecg or self.user
        assert term is not None
        return term

    def time_bounds(self, given: tuple[float, float] | None) -> tuple[float, float] | None:
        """The user's bounds on the onsets, narrowed to the ECG's window."""
        if self.ecg is None:
            return given
        earliest, latest = given or (-np.inf, np.inf)
        return max(earliest, self.ecg.times[0]), min(latest, self.ecg.times[-1])


def joint_term(fitted_map: Trial, ecg: ECGTerm) -> Term:
    """Both measurements, with the noise and the wrong points that the map's own fit found."""
    by_map = np.sqrt(fitted_map.trust) / fitted_map.noise.sd
    by_ecg = np.full(ecg.rows, np.sqrt(min(ecg.width / _ECG_SAMPLE, 1.0)) / _ECG_ERROR)
    return JointTerm([fitted_map.problem.term, ecg], [by_map, by_ecg])
