"""The fast layer under the endocardium, which spreads a conducted beat."""

from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.heart.model import HeartModel

LAYER_SPEED = 2.5  # Times the speed along the fibre: 1.5 mm/ms at the default velocities.
FOCAL_LAYER_SPEED = 1.8  # A focal beat enters the conduction system late, and only in part.
FOCAL_LENGTH = 0.85  # So it takes this share of the time that muscle alone would.


def focal_tissues(heart: HeartModel) -> list[Tissue]:
    """The given tissue; and that over a mildly fast layer, if it has a lining and no layer."""
    return list(dict.fromkeys([heart.tissue, heart.layered(FOCAL_LAYER_SPEED)]))
