"""A new kind of unknown, in one file: the speed of one region."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.inference.maps.moves.free import FreeBlocks
from geasi_dolfinx.parameters.block import Block
from geasi_dolfinx.priors.prior import Normal


class RegionSpeed(Block):
    """The logarithm of a factor on the velocities of some cells."""

    name = "region"

    def __init__(self, inside):
        self.inside = inside

    def apply(self, values, heart):
        factor = np.where(self.inside, np.exp(-2 * values[0, 0]), 1).astype(np.float32)
        metric = factor[:, None] * heart.tissue.medium.metric.cell
        return replace(heart, tissue=heart.tissue.with_metric(metric))


@FreeBlocks
def free_region(tissue):
    x = tissue.layout.points[tissue.medium.mesh.cells, 0].mean(axis=1)
    return [(RegionSpeed(x > 30), Normal(np.array([0.5])))]
