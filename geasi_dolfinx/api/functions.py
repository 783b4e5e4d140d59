"""A result's arrays as DOLFINx functions."""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np

from geasi_dolfinx.geometry.compat import create_mesh, new_function
from geasi_dolfinx.geometry.forms.fields import cell_function
from geasi_dolfinx.geometry.layout import SpaceLayout, input_cells, input_vertices
from geasi_dolfinx.heart.grid import TENSOR, Grid, tensor_matrices


class Functions:
    """Builds each function once, on first use, collectively.

    Args:
        grid: The arrays.
        home: The solver's layout; or a communicator, for a mesh that is made from the grid.
        scale: The length of the grid's unit in that of its tensors.
    """

    def __init__(self, grid: Grid, home: SpaceLayout | MPI.Comm, scale: float = 1.0) -> None:
        self.grid = grid
        self.scale = scale
        self._home = home
        self.comm = home.comm if isinstance(home, SpaceLayout) else home
        self._made: dict[str, dolfinx.fem.Function] = {}

    def __reduce__(self) -> tuple[Callable[[Grid, float], "Functions"], tuple[Grid, float]]:
        return _on_one_rank, (self.grid, self.scale)

    @cached_property
    def _space(self) -> dolfinx.fem.FunctionSpace:
        if isinstance(self._home, SpaceLayout):
            return self._home.V
        return dolfinx.fem.functionspace(
            create_mesh(self.comm, self.grid.points, self.grid.cells), ("Lagrange", 1)
        )

    def at_vertices(self, name: str) -> dolfinx.fem.Function | None:
        """The P1 function of this name, if the grid has it."""
        if name in self.grid.fields and name not in self._made:
            rows = input_vertices(self._space)
            if isinstance(self._home, SpaceLayout):  # Its grid leaves out input that no cell uses.
                rows = np.searchsorted(np.sort(self._home.input_index), rows)
            self._made[name] = function = new_function(self._space, name)
            function.x.array[:] = self.grid.fields[name][rows]
        return self._made.get(name)

    def in_cells(self, name: str) -> dolfinx.fem.Function | None:
        """The piecewise constant function of this name, if the grid has it."""
        if name in self.grid.cell_fields and name not in self._made:
            rows = self.grid.cell_fields[name]
            mesh = self._space.mesh
            rows = (
                self._home.scatter_cells(rows)
                if isinstance(self._home, SpaceLayout)
                else rows[input_cells(mesh)]
            )
            if name == TENSOR:
                rows = tensor_matrices(rows, self.grid.points.shape[1]) / self.scale**2
            self._made[name] = cell_function(mesh, rows, "D" if name == TENSOR else name)
        return self._made.get(name)


def _on_one_rank(grid: Grid, scale: float) -> Functions:
    return Functions(grid, MPI.COMM_SELF, scale)
