"""Where the nodes stand, how they are linked, and which node serves a position."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel

Area = tuple[float, float, float, float]  # west, south, east, north, in metres


class Topology(Protocol):
    """The nodes of a scenario: a grid, or real sites. Immutable and picklable."""

    @property
    def area(self) -> Area:
        """The rectangle that the nodes cover."""

    @property
    def grid(self) -> tuple[int, int] | None:
        """Columns and rows, or None when the nodes are not on a grid."""

    def positions(self) -> NDArray[np.float64]:
        """Return (nodes, 2) positions in metres."""

    def links(self) -> NDArray[np.int64]:
        """Return the (links, 2) pairs of nodes that are one hop apart, each pair once."""

    def hops(self) -> NDArray[np.int16]:
        """Return the (nodes, nodes) hop counts."""

    def locate(self, x: NDArray[np.float32], y: NDArray[np.float32], out: NDArray[np.int32]) -> None:
        """Write the nearest node of each position. All three arrays are one-dimensional and contiguous."""


@dataclass(frozen=True)
class GridTopology:
    """One node in the middle of each cell of a grid over `area`; node = row x columns + column."""

    grid: tuple[int, int]
    area: Area

    def positions(self) -> NDArray[np.float64]:
        row, column = np.divmod(np.arange(self.grid[0] * self.grid[1]), self.grid[0])
        width, height = self._cell_size
        return np.column_stack([self.area[0] + (column + 0.5) * width, self.area[1] + (row + 0.5) * height])

    def links(self) -> NDArray[np.int64]:
        node = np.arange(self.grid[0] * self.grid[1], dtype=np.int64).reshape(self.grid[::-1])
        across = np.column_stack([node[:, :-1].ravel(), node[:, 1:].ravel()])
        up = np.column_stack([node[:-1].ravel(), node[1:].ravel()])
        return np.concatenate([across, up])

    def hops(self) -> NDArray[np.int16]:
        row, column = np.divmod(np.arange(self.grid[0] * self.grid[1], dtype=np.int16), self.grid[0])
        return np.asarray(np.abs(row[:, None] - row) + np.abs(column[:, None] - column), dtype=np.int16)

    def locate(self, x: NDArray[np.float32], y: NDArray[np.float32], out: NDArray[np.int32]) -> None:
        _cells(x, y, float(self.area[0]), float(self.area[1]), *self._cell_size, *self.grid, out)

    @property
    def _cell_size(self) -> tuple[float, float]:
        west, south, east, north = self.area
        return (east - west) / self.grid[0], (north - south) / self.grid[1]


@kernel
def _cells(
    x: NDArray[np.float32],
    y: NDArray[np.float32],
    west: float,
    south: float,
    width: float,
    height: float,
    columns: int,
    rows: int,
    out: NDArray[np.int32],
) -> None:
    """The cell under each position; the nearest cell for a position outside the grid."""
    for k in range(len(out)):
        column = min(max((x[k] - west) / width, 0.0), columns - 1.0)
        row = min(max((y[k] - south) / height, 0.0), rows - 1.0)
        out[k] = np.int32(row) * columns + np.int32(column)
