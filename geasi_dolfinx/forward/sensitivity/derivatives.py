"""What both sensitivity back ends return."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array


class Derivatives(NamedTuple):
    """For each point, the few sites that its time depends on, the strongest first."""

    sites: Array  # (points, slots); -1 in a free slot.
    values: Array  # (points, slots, 4): the derivatives in x, y, z and t.
    site_count: int
    gdim: int

    def matrix(self) -> sparse.csr_array:
        """A row a point; for each site, ``gdim`` columns for its position and one for its time."""
        used, site_count, gdim = self.sites >= 0, self.site_count, self.gdim
        width = gdim + 1
        columns = self.sites[used][:, None] * width + np.arange(width, dtype=np.int32)
        values = self.values[used][:, [*range(gdim), 3]].astype(np.float64)
        starts = np.append(0, np.cumsum(used.sum(axis=1)) * width)
        shape = (len(used), site_count * width)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)

    def take(self, rows: Array) -> "Derivatives":
        """The derivatives of some of the points."""
        return self._replace(sites=self.sites[rows], values=self.values[rows])


def packed(columns: Array) -> Derivatives:
    """Any columns in this form: each four as one site, the last padded with zeros."""
    groups = -(-columns.shape[1] // 4)
    values = np.zeros((len(columns), 4 * groups), np.float32)
    values[:, : columns.shape[1]] = columns
    sites = np.tile(np.arange(groups, dtype=np.int32), (len(columns), 1))
    return Derivatives(sites, values.reshape(len(columns), groups, 4), groups, 3)
