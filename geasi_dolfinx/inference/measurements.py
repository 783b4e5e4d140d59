"""From the data that a user passes to the misfits."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.ecg_noise import ECGNoise
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.notes import about_beat

type Data = ActivationMap | ECG | Misfit | Sequence[ActivationMap | ECG]


def parts_of(beats: Sequence[Data]) -> list[Data]:
    """Each beat's measurements in turn."""
    return [part for beat in beats for part in (beat if isinstance(beat, list | tuple) else [beat])]


class Measurements:
    """Of one beat: a map, an ECG, both, or a user's misfit. Or a map of each beat. Collective."""

    def __init__(
        self, tissue: Tissue, beats: Sequence[Data], options: Options, like: ECGMisfit | None = None
    ) -> None:
        parts = parts_of(beats)
        maps = [part for part in parts if isinstance(part, ActivationMap)]
        ecgs = [part for part in parts if isinstance(part, ECG)]
        self.user = beats[0] if isinstance(beats[0], Misfit) else None
        if not self.user and not 0 < len(maps[: len(beats)] + ecgs[:1]) == len(parts):
            raise InputError(
                "data must be an ActivationMap, an ECG, a list of one of each, or a Misfit. "
                "Give the maps of several beats to fit_beats."
            )
        if options.cycle_length is not None and (len(maps) != 1 or ecgs):
            raise InputError("A cycle length goes with one map alone. Give one, and no ECG.")
        self.maps = []
        thins = options.method != "paper"
        for index, data in enumerate(maps):
            with about_beat(index, len(beats)):
                self.maps.append(
                    MapMisfit(tissue, data, options.is_robust, options.cycle_length, thins)
                )
        like = like if ecgs and like and like.data.leads is ecgs[0].leads else None
        self.ecg = ECGMisfit(tissue, ecgs[0], like) if ecgs else None
        if self.ecg and options.method == "paper":
            self.ecg = self.ecg.as_given()
        if self.maps and self.ecg:
            middle = np.median(self.maps[0].times)
            window = self.ecg.times
            if not window[0] <= middle <= window[-1]:
                raise InputError(
                    f"The map's times lie around {middle:.4g} ms, but the QRS runs from "
                    f"{window[0]:g} to {window[-1]:g} ms. Put both on one clock."
                )

    @property
    def first(self) -> Sequence[Misfit]:
        """For each beat, the misfit to begin with: its map, if it has one."""
        return self.maps or [misfit for misfit in (self.ecg, self.user) if misfit]

    def time_bounds(self, given: tuple[float, float] | None) -> tuple[float, float] | None:
        """The user's bounds on the onsets, narrowed to the ECG's window."""
        if self.ecg is None:
            return given
        earliest, latest = given or (-np.inf, np.inf)
        return max(earliest, self.ecg.times[0]), min(latest, self.ecg.times[-1])


def joint_misfits(fitted_map: Trial, ecg: ECGMisfit) -> tuple[Misfit, Misfit]:
    """Both measurements, the map with the noise that its own fit found."""
    ecg_noise = ECGNoise(ecg).as_noise(ecg.residual(fitted_map.solution))
    return fitted_map.posterior.misfits[0].with_noise(fitted_map.beat.noise), ecg.with_noise(
        ecg_noise
    )


def staged_posteriors(
    given: Posterior, ecg: ECGMisfit, fitted_map: Trial | None, searching: bool = False
) -> Callable[[float], Posterior]:
    """The posterior for each width of the ECG's smoothing. A tissue that a map fitted is held.

    When ``searching`` on an ECG alone, all widths but the last use its sketch. The last takes only
    its derivatives from that: many sites would fit the sketch's own error.
    """

    def staged(width: float) -> Posterior:
        if fitted_map is None:
            misfit = ecg.sketched(only_slopes=width <= ecg.stages[-1]) if searching else ecg
            return given.with_misfits(misfit.smoothed(width))
        joint = fitted_map.posterior.with_misfits(*joint_misfits(fitted_map, ecg.smoothed(width)))
        return replace(joint, held=fitted_map.tissue_blocks)

    return staged
