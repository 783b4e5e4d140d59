"""From the data that a user passes to the misfits."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.conductors import Conductor, conductors_of
from geasi_dolfinx.forward.ecg.leads import Leads, name_keys, pick
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.forward.ecg.placement import chest_axes, mirrored_along
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.measurements.qrs import QRS, KnownECG
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.ecg_noise import ECGNoise
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.notes import DOUBT, GRAVE, about_beat, warn

type Data = ActivationMap | ECG | Misfit | Sequence[ActivationMap | ECG]


def parts_of(beats: Sequence[Data]) -> list[Data]:
    """Each beat's measurements in turn."""
    return [part for beat in beats for part in (beat if isinstance(beat, list | tuple) else [beat])]


class Measurements:
    """One beat's map, ECG, both, or user's misfit; or a map of each beat. Collective.

    Attributes:
        ecgs: The ECG's misfit in each conductor that it may come from, the likeliest first.
    """

    def __init__(
        self, heart: HeartModel, beats: Sequence[Data], options: Options, bounded: bool = True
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
                    MapMisfit(heart.tissue, data, options.is_robust, options.cycle_length, thins)
                )
        self.ecgs: list[ECGMisfit] = []
        if ecgs:
            qrs = QRS(_in_own_leads(heart, ecgs[0]))
            conductors = conductors_for(heart, qrs, bounded and options.method != "paper")
            self.ecgs = [ECGMisfit(qrs, conductor) for conductor in conductors]
        if self.maps and self.ecgs:
            middle = np.median(self.maps[0].times)
            window = self.ecgs[0].times
            if not window[0] <= middle <= window[-1]:
                raise InputError(
                    f"The map's times lie around {middle:.4g} ms, but the QRS runs from "
                    f"{window[0]:g} to {window[-1]:g} ms. Put both on one clock."
                )

    @property
    def first(self) -> Sequence[Misfit]:
        """For each beat, the misfit to begin with: its map, if it has one."""
        return self.maps or ([self.user] if self.user else self.ecgs[:1])

    def time_bounds(self, given: tuple[float, float] | None) -> tuple[float, float] | None:
        """The user's bounds on the onsets, narrowed to the ECG's window."""
        if not self.ecgs:
            return given
        earliest, latest = given or (-np.inf, np.inf)
        window = self.ecgs[0].times
        return max(earliest, window[0]), min(latest, window[-1])


def conductors_for(heart: HeartModel, qrs: QRS, bounded: bool) -> list[Conductor]:
    """The conductors that a record may come from. ``bounded`` allows a body round electrodes."""
    data = qrs.data
    model = heart.lead_model(qrs.names) if data.leads is heart.lead_fields else None
    if isinstance(data.leads, Leads):
        _check_handedness(heart, data.leads)
    may_be_bounded = bounded and data.torso == "auto"

    def make() -> list[Conductor]:
        own = model or LeadModel(heart.tissue, data.leads, data.parameters, qrs.names, True)
        return conductors_of(own, may_be_bounded)

    if not isinstance(data, KnownECG) or data.record is None:
        return make()  # A user's leads may have changed since the last fit.
    return heart.solved("conductors", (id(data.leads), qrs.names, may_be_bounded), make)


def _check_handedness(heart: HeartModel, leads: Leads) -> None:
    if (axes := chest_axes(leads.electrodes)) is None or np.linalg.det(axes) > 0:
        return
    if heart.coordinates and (how := mirrored_along(axes, heart.coordinates)):
        warn(
            "The electrodes look mirrored %s, beside the heart. Turn the sign of that coordinate "
            "in their table, or check their names.",
            how,
            rank=GRAVE,
        )
    else:
        warn(
            "The electrodes' frame is left-handed. If the mesh is mirrored too, anterior and "
            "inferior are swapped in all names; if it is not, the answer means little.",
            rank=DOUBT,
        )


def _in_own_leads(heart: HeartModel, ecg: ECG) -> ECG:
    """A record's signals, as coming from the heart's own leads if it has any."""
    if heart.leads is None or (fields := heart.lead_fields) is None:
        return ecg
    given = ecg.leads
    if isinstance(given, Leads) and set(given.electrodes) <= set(fields.names):
        # The reference of a body-surface map is the mean of those channels that work.
        columns = pick(given.electrodes, fields.names, "electrode")
        fields = replace(
            fields, names=given.names, values=fields.values[:, columns] @ given.matrix.T
        )
    own = dict(zip(name_keys(fields.names), fields.names, strict=True))
    keys = dict(zip(ecg.signals, name_keys(ecg.signals), strict=True))
    other = copy.copy(ecg)
    other.signals = {own[key]: ecg.signals[name] for name, key in keys.items() if key in own}
    other.leads, other.parameters = fields, ECGParameters(**heart.leads.parameters)
    if not other.signals:
        raise InputError(f"The ECG has none of the patient's leads, {', '.join(fields.names)}.")
    if unknown := ", ".join(name for name, key in keys.items() if key not in own):
        warn("The patient does not know these leads, so they are not used: %s.", unknown)
    return other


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
            misfit = ecg.sketched(only_slopes=width <= ecg.qrs.stages[-1]) if searching else ecg
            return given.with_misfits(misfit.smoothed(width))
        joint = fitted_map.posterior.with_misfits(*joint_misfits(fitted_map, ecg.smoothed(width)))
        return replace(joint, held=fitted_map.tissue_blocks)

    return staged
