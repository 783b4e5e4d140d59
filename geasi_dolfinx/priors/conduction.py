"""What is believed of a conduction system.

A beat is a row of independent standard normal numbers, so that a sampler needs to know no more.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import inverted
from geasi_dolfinx.forward.sources.conducted import Conduction
from geasi_dolfinx.forward.sources.network import (
    LEFT,
    ROOT_ANGLES,
    ROOT_HEIGHTS,
    ROOT_WALLS,
    ROOTS,
    Network,
)
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.heart.model import HeartModel


class Physiology(NamedTuple):
    """Deviations, and ranges within which all values are equally likely. Times are in ms."""

    height_sd: float = 0.12
    angle_sd: float = 22.0
    left_onsets: tuple[float, float] = (0.0, 10.0)
    right_onsets: tuple[float, float] = (6.0, 16.0)
    speeds: tuple[float, float] = (1.5, 3.5)  # Of the network, in mm/ms.
    block: tuple[float, float] = (25.0, 150.0)
    territory: tuple[float, float] = (15.0, 40.0)  # Its lag behind a blocked fascicle.
    # The most that each root's territory lags in any beat. The septum is first, and gives a q wave.
    usual_lags: tuple[float, ...] = (15.0, 0.0, 25.0, 0.0, 0.0)
    backward: tuple[float, float] = (5.0, 105.0)  # A network behind a block is seldom sound.
    tops: tuple[float, float] = (0.7, 1.1)  # The height up to which a ventricle has junctions.
    tilt: float = 0.1  # The deviation of that from one side to the middle.
    places: int = 300  # For junctions: about 8 mm apart in a human heart.
    junctions: tuple[float, float] = (45.0, 300.0)  # Of so many places, those that have one.
    unevenness: float = 5.0  # The deviation of their delay, which is smooth over the lining,
    reach: float = 30.0  # with this length of correlation in mm,
    patterns: int = 16  # and so many unknowns.
    fibre: float = 0.72  # mm/ms in human muscle. The default is the paper's, and slower;
    faster: float = 0.18  # so the logarithm of a factor on the given velocities is up to this,
    muscle_sd: float = 0.2  # with this deviation.
    anisotropy: float = 1.8  # Of the velocities, in a wall that trabeculae and fast fibres cross.
    as_even: float = 2.2  # A given tissue up to this is near enough to that.


class Usual(NamedTuple):
    """The beat that is simulated, where it is not the middle of those ranges."""

    angles: tuple[float, ...] = (*ROOT_ANGLES[:4], 48.0)  # The anterior papillary muscle.
    onsets: tuple[float, ...] = (0.0, 0.0, 0.0, 5.0, 5.0)
    speed: float = 2.1
    backward: float = 30.0
    top: float = 1.0


PHYSIOLOGY, USUAL = Physiology(), Usual()


class Form(NamedTuple):
    """One way in which a pattern comes about.

    Attributes:
        prior: Its probability among conducted beats.
        bundle: The roots that a blocked bundle delays; and likewise ``fascicle``.
        slower: The logarithm of a factor on its times, as such hearts are seldom sound otherwise.
        axes: The range of the frontal QRS axis, in degrees, in which a beat gets its name.
        remark: What sets it apart from its pattern's usual form, in words.
    """

    pattern: str
    prior: float
    bundle: tuple[str, ...] = ()
    fascicle: tuple[str, ...] = ()
    slower: float = 0.0
    axes: tuple[float, float] | None = None
    physiology: Physiology = PHYSIOLOGY
    remark: str | None = None


_SAMPLED_CELLS = 2000
# The unknowns, and how many numbers each takes. Those that follow place the junctions.
NAMED = {"height": 5, "angle": 5, "onset": 5, "speed": 1, "bundle": 1, "fascicle": 1}
NAMED |= {"territory": 1, "lag": 5, "backward": 1, "muscle": 1}
NAMED_COUNT = sum(NAMED.values())


class Muscle(NamedTuple):
    """The mean and the deviation of the logarithm of a factor on the given velocities."""

    mean: float = 0.0
    sd: float = 0.0

    @classmethod
    def of(cls, tissue: Tissue) -> "Muscle":
        """For a tissue whose speed is not known."""
        fibre = np.sqrt(np.median(_squared_speeds(tissue)[:, 0]))
        gain = np.log(PHYSIOLOGY.fibre / fibre).clip(0, PHYSIOLOGY.faster)
        return cls(float(gain), PHYSIOLOGY.muscle_sd)

    def slowed(self, log: float) -> "Muscle":
        """With its mean lower by so much, unless its speed is known."""
        return self._replace(mean=self.mean - log) if self.sd else self

    def speeds(self, numbers: Array) -> Array:
        """The factors that standard normal numbers stand for."""
        return np.exp(self.mean + self.sd * numbers)


@dataclass(frozen=True, eq=False)
class ConductionPrior:
    """Beats of one form on one network."""

    network: Network
    form: Form
    muscle: Muscle = field(default_factory=Muscle)

    @cached_property
    def _sizes(self) -> dict[str, int]:
        places = len(self.network.between)
        return NAMED | {
            "top": 2,
            "tilt": 2,
            "count": 1,
            "uneven": self._uneven.shape[1],
            "junction": places,
        }

    @property
    def size(self) -> int:
        """The numbers in a beat."""
        return sum(self._sizes.values())

    @cached_property
    def _uneven(self) -> Array:
        return PHYSIOLOGY.unevenness * self.network.smooth_fields(
            PHYSIOLOGY.reach, PHYSIOLOGY.patterns
        )

    def _parts(self, beats: Array) -> Mapping[str, Array]:
        ends = np.cumsum([*self._sizes.values()])[:-1]
        return dict(zip(self._sizes, np.split(beats, ends, axis=1), strict=True))

    def muscle_speeds(self, beats: Array) -> Array:
        """Each beat's factor on the given velocities, shaped (beats, 1)."""
        return self.muscle.slowed(self.form.slower).speeds(self._parts(beats)["muscle"])

    def usual(self, roots_fire: bool, delays: Sequence[float]) -> Conduction:
        """The ``USUAL`` beat, with complete blocks and further delays of its roots."""
        is_blocked = np.isin([*ROOTS], self.form.bundle + self.form.fascicle)
        onsets = np.where(is_blocked | (not roots_fire), np.inf, np.add(USUAL.onsets, delays))
        return self.states(np.zeros((1, self.size)))._replace(
            angles=np.array([USUAL.angles]),
            onsets=onsets[None],
            lags=np.mean(PHYSIOLOGY.territory) * np.isin([[*ROOTS]], self.form.fascicle),
            speed=np.array([[USUAL.speed]]),
            backward=np.array([[USUAL.backward]]),
            junctions=np.where(self.network.junctions.heights < USUAL.top, 0.0, np.inf)[None],
        )

    def states(self, beats: Array) -> Conduction:
        """The conduction systems that rows of standard normal numbers stand for."""
        known, part, spots = self.form.physiology, self._parts(beats), self.network.junctions

        def within(name: str, ends: tuple[float, float] | Array) -> Array:
            return ends[0] + (ends[1] - ends[0]) * ndtr(part[name])

        bundle = np.isin([*ROOTS], self.form.bundle)
        fascicle = np.isin([*ROOTS], self.form.fascicle)
        usual = [known.left_onsets if wall == LEFT else known.right_onsets for wall in ROOT_WALLS]
        onsets = within("onset", np.transpose(usual))
        onsets += bundle * within("bundle", known.block) + fascicle * within(
            "fascicle", known.block
        )
        lags = fascicle * within("territory", known.territory)
        lags += known.usual_lags * ndtr(part["lag"])
        tops = within("top", known.tops)[:, 1 * (spots.walls != LEFT)]
        turn = np.radians(spots.angles)
        is_low = spots.heights < tops + known.tilt * part["tilt"] @ [np.cos(turn), np.sin(turn)]
        is_junction = is_low & (
            len(is_low.T) * ndtr(part["junction"]) <= within("count", known.junctions)
        )
        return Conduction(
            ROOT_HEIGHTS + known.height_sd * part["height"],
            ROOT_ANGLES + known.angle_sd * part["angle"],
            onsets,
            lags,
            within("speed", known.speeds),
            within("backward", known.backward),
            np.where(is_junction, part["uneven"] @ self._uneven.T, np.inf),
        )


def conducted_tissues(heart: HeartModel) -> list[Tissue]:
    """The given tissue; and that with its slow directions faster, if it is very anisotropic."""
    return list(
        dict.fromkeys([heart.tissue, heart.solved("evened", None, partial(_evened, heart.tissue))])
    )


def _squared_speeds(tissue: Tissue) -> Array:
    """Those of some cells along their three axes, the fastest first."""
    metric = tissue.medium.metric.cell
    return 1 / np.linalg.eigvalsh(metric[:: 1 + len(metric) // _SAMPLED_CELLS][:, FULL])


def _evened(tissue: Tissue) -> Tissue:
    medium, squares = tissue.medium, _squared_speeds(tissue)
    most, _, least = np.median(squares / squares.sum(axis=1, keepdims=True), axis=0)
    if most <= PHYSIOLOGY.as_even**2 * least:
        return tissue
    ratio = PHYSIOLOGY.anisotropy**2
    share = (most - ratio * least) / (ratio - 1)
    tensors = tissue.conduction(with_blocked=True)[medium.conducts]
    tensors[:, :3] += share * tensors[:, :3].sum(axis=1, keepdims=True)
    metric = inverted(tensors[:, FULL] * (most / (most + share)), 3)[0]
    metric[medium.blocked] = medium.metric.cell[medium.blocked]
    return tissue.with_metric(metric)
