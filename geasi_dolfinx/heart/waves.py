"""The waves from single places of a heart, of which any beat is the least."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.waves import Share, over_waves
from geasi_dolfinx.heart.coarse import CoarseHeart
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites

_SAMPLED_CELLS = 200
_SAME = 1e-3  # Of a slowness. A stored tensor is rounded.


@dataclass(frozen=True, eq=False)
class StoredWaves:
    """What a result keeps of its heart's tables. Each mapping has an entry for each table.

    Attributes:
        mesh: A hash of the coarse mesh.
        slowness: Tells the table's tissue: the root of the trace of D⁻¹ in some of its cells.
        places: The fine vertices that its waves start from.
        times: In half precision and in ms, shaped (places, coarse vertices).
    """

    mesh: str
    slowness: dict[str, Array]
    places: dict[str, Array]
    times: dict[str, Array]

    @classmethod
    def of(cls, tables: Sequence["WaveTable"]) -> "StoredWaves | None":
        """Those of some tables on one coarse mesh. The waves of a small mesh are not worth it."""
        kept = {str(k): table for k, table in enumerate(tables) if table.rows and table.heart.mesh}
        if not kept:
            return None
        return cls(
            _hash_of(next(iter(kept.values())).heart),
            {key: _slowness_of(table.heart) for key, table in kept.items()},
            {key: np.array([*table.rows]) for key, table in kept.items()},
            {key: np.array([*table.rows.values()], np.float16) for key, table in kept.items()},
        )

    def rows_for(self, heart: CoarseHeart) -> dict[int, Array]:
        """The waves of any table whose tissue is this one, but for a factor on its velocities."""
        if heart.mesh is not None and _hash_of(heart) == self.mesh:
            for key, slowness in self.slowness.items():
                ratios = _slowness_of(heart) / slowness
                if np.ptp(ratios) < _SAME * ratios[0]:
                    times = self.times[key].astype(np.float32) * ratios[0]
                    return dict(zip(self.places[key].tolist(), times, strict=True))
        return {}


class WaveTable:
    """Waves from fine vertices, on the coarse heart. Each is solved when it is first asked for.

    Attributes:
        rows: For each such vertex, the travel time in ms to each coarse one.
    """

    def __init__(self, heart: CoarseHeart, stored: StoredWaves | None = None) -> None:
        self.heart = heart
        self.rows = stored.rows_for(heart) if stored else {}

    def fill(self, places: Sequence[int], share: Share = over_ranks) -> None:
        """Solve the waves from those of these vertices that it lacks. Collective."""
        missing = [place for place in dict.fromkeys(places) if place not in self.rows]
        layout = self.heart.fine.layout
        starts = [Sites(layout.points[place, : layout.gdim]) for place in missing]
        found = over_waves(
            lambda _, times: times.astype(np.float32), self.heart.tissue, starts, share=share
        )
        self.rows.update(zip(missing, found, strict=True))

    def beat(self, places: Sequence[int], onsets: Sequence[float]) -> Array:
        """The time in ms at each coarse vertex, for sites at filled places. It takes no solve."""
        pairs = zip(places, onsets, strict=True)
        return np.min([self.rows[place] + np.float32(onset) for place, onset in pairs], axis=0)


def _hash_of(heart: CoarseHeart) -> str:
    layout = heart.tissue.layout
    return hashlib.sha256(layout.cells.tobytes() + layout.input_index.tobytes()).hexdigest()


def _slowness_of(heart: CoarseHeart) -> Array:
    metric = heart.fine.medium.metric.cell
    return np.sqrt(metric[:: 1 + len(metric) // _SAMPLED_CELLS, :3].sum(axis=1))
