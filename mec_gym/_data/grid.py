"""Lays a grid over positions."""

import math

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.projection import Projection, bounds, inside, size_text
from mec_gym._errors import InputError
from mec_gym._limits import MAX_NODES
from mec_gym._map.geography import PAPER_CELL_SIZE, PAPER_GRID
from mec_gym._map.topology import Area, GridTopology
from mec_gym._scenario.settings import Scenario


def grid_at_origin(scenario: Scenario) -> GridTopology:
    """Return the scenario's grid with its corner at (0, 0)."""
    columns, rows = scenario.grid or PAPER_GRID
    side = scenario.cell_size or PAPER_CELL_SIZE
    return GridTopology((columns, rows), (0.0, 0.0, columns * side, rows * side))


def fitted_grid(
    x: NDArray[np.floating], y: NDArray[np.floating], trim: float, projection: Projection, scenario: Scenario
) -> tuple[GridTopology, str]:
    """Return the grid for positions, less the share `trim` on each side, and a sentence on how it was chosen."""
    if projection.origin is None:
        plain = grid_at_origin(scenario)
        share = inside(x, y, plain.area).mean()
        if share == 1 or (scenario.grid and scenario.cell_size and share >= 0.5):
            return plain, grid_note(plain, projection, "from (0, 0), as the positions stand")
    what = f"the central {1 - 2 * trim:.0%} of the positions along each axis" if trim else "the streets"
    return grid_over(bounds(x, y, trim), projection, scenario, what)


def grid_over(area: Area, projection: Projection, scenario: Scenario, what: str) -> tuple[GridTopology, str]:
    """Return the grid that is stretched over an area; or, with `cell_size`, centred on it."""
    width, height = area[2] - area[0], area[3] - area[1]
    if side := scenario.cell_size:
        grid = scenario.grid or (max(math.ceil(width / side - 1e-9), 1), max(math.ceil(height / side - 1e-9), 1))
        if grid[0] * grid[1] > MAX_NODES:
            raise InputError(
                f"setting 'cell_size': covering {size_text(area)} takes {grid[0]:,} x {grid[1]:,} cells, over the "
                f"limit of {MAX_NODES:,} nodes. Raise cell_size, or choose a smaller area."
            )
        width, height = grid[0] * side, grid[1] * side
    else:
        grid = scenario.grid or PAPER_GRID
        # Positions on one line have no width to stretch over: there the cells are square.
        side = max(width / grid[0], height / grid[1])
        side = side if side >= 1 else PAPER_CELL_SIZE
        width = width if width >= grid[0] else side * grid[0]
        height = height if height >= grid[1] else side * grid[1]
    margin_x, margin_y = (width - (area[2] - area[0])) / 2, (height - (area[3] - area[1])) / 2
    topology = GridTopology(grid, (area[0] - margin_x, area[1] - margin_y, area[2] + margin_x, area[3] + margin_y))
    how = "centred on" if scenario.cell_size else "stretched over"
    return topology, grid_note(topology, projection, f"{how} {what}")


def grid_note(topology: GridTopology, projection: Projection, how: str) -> str:
    (columns, rows), (west, south, east, north) = topology.grid, topology.area
    cell = size_text((0.0, 0.0, (east - west) / columns, (north - south) / rows))
    return f"Grid: {columns} x {rows} cells of {cell}, {how} (area {projection.area_text(topology.area)})."
