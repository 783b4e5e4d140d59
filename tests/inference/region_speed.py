"""A new kind of unknown, in one file: the speed of one region."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.parameters.block import Block


class RegionSpeed(Block):
    """The logarithm of a factor on the velocities of some cells."""

    name = "region"

    def __init__(self, inside):
        self.inside = inside

    def apply(self, values, model):
        factor = np.where(self.inside, np.exp(-2 * values[0, 0]), 1).astype(np.float32)
        metric = factor[:, None] * model.tissue.medium.metric.cell
        return replace(model, tissue=model.tissue.with_metric(metric))
