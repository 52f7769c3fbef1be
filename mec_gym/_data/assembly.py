"""Puts a scenario's trace, sites and streets on one map, and says what was chosen."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.grid import fitted_grid, grid_over
from mec_gym._data.inputs import Inputs, name_of
from mec_gym._data.parsing import limits
from mec_gym._data.projection import Frame, bounds, busiest_area, inside, size_text
from mec_gym._data.slots import slotted
from mec_gym._errors import InputError
from mec_gym._map.geography import Geography
from mec_gym._map.topology import GridTopology, Topology
from mec_gym._scenario.settings import Scenario

_TRIM = 0.005  # of a trace's positions on each side, which leaves the central 99%
_CITY_METRES = 60_000
_TOLERATED_STRETCH = 0.02
_TOLERATED_CELL_RATIO = 10
_FEW_DEGREES = 10  # in metres this is too little for an area

Floats = NDArray[np.floating]


def assemble(inputs: Inputs, scenario: Scenario) -> Geography:
    """Return the geography of a scenario that has files or an area."""
    frame = inputs.frame(scenario.area)
    area = frame.area_in_metres(scenario.area) if scenario.area else None
    notes = inputs.notes()
    if frame.origin:
        notes.append(f"Positions are metres east and north of lon {frame.origin[0]:.6f}, lat {frame.origin[1]:.6f}.")
    elif area and max(map(abs, area)) <= 180 and max(area[2] - area[0], area[3] - area[1]) < _FEW_DEGREES:
        notes.append(
            "Warning: area looks like degrees, but is taken as metres, as no trace, sites or streets are in degrees. "
            "Give it in metres, as in area=0,0,4500,3500."
        )
    trace = streets = capacity = None
    points: tuple[Floats, Floats] | None = None
    if inputs.lines:
        from mec_gym._data.streets import destination_notes, place_streets  # SciPy is slow to import

        streets, said = place_streets(inputs.lines, frame, area, name_of(scenario.streets, "streets"))
        points = (streets.points[:, 0], streets.points[:, 1])
        notes += said + (destination_notes(streets) if inputs.fixes is None else [])
    if inputs.fixes:
        movement = slotted(inputs.fixes, frame, area, scenario, name_of(scenario.trace, "trace"))
        trace, points = movement.trace, (movement.x, movement.y)
        notes += [*movement.notes, *["The users follow the trace; the streets are only drawn."] * bool(streets)]

    layout: Topology
    if inputs.sites:
        from mec_gym._data.sites import place_sites

        sites = place_sites(inputs.sites, frame, area, scenario, name_of(scenario.sites, "sites"))
        layout, capacity = sites.layout, sites.capacity
        notes += [*sites.notes, *["The sites replace grid and cell_size."] * bool(scenario.grid or scenario.cell_size)]
    else:
        if area:
            layout, note = grid_over(area, frame, scenario, "the chosen area")
        else:
            assert points is not None
            layout, note = fitted_grid(*points, _TRIM if trace else 0.0, frame, scenario)
        notes += [note, *_cell_notes(layout)]
    notes += _extent_notes(layout, points, frame, scenario)
    if points is not None:
        notes += _coverage_notes(layout, *points, frame, "trace" if trace else "streets")
    return Geography(layout, trace, streets, capacity, tuple(notes), frame.origin)


def _cell_notes(layout: GridTopology) -> list[str]:
    """Warn of the strips that come of stretching a grid over one road, where a change of lane is a hop."""
    short, long = sorted((layout.area[k + 2] - layout.area[k]) / layout.grid[k] for k in (0, 1))
    if long <= _TOLERATED_CELL_RATIO * short:
        return []
    return [f"Warning: cells are {long / short:,.0f} times as long as wide. For squares, set cell_size={long:.0f}."]


def _extent_notes(
    layout: Topology, points: tuple[Floats, Floats] | None, frame: Frame, scenario: Scenario
) -> list[str]:
    """Warn of nodes that cover more than a city, and refuse those that one projection cannot hold."""
    side = max(layout.area[2] - layout.area[0], layout.area[3] - layout.area[1])
    generated = points is None and scenario.movement is None and scenario.area is None and side > _CITY_METRES
    stretch = frame.stretch(layout.area)
    vast = frame.origin is not None and side > limits.MAX_SPAN_METRES and layout.grid is not None
    if not (generated or vast or stretch > _TOLERATED_STRETCH):
        return []
    x, y = np.array(points or layout.positions().T, np.float64)
    part = f"Choose a part, such as area={frame.area_text(busiest_area(x, y, len(x)))}"
    if vast:
        raise InputError(
            f"the grid would cover {size_text(layout.area)}; "
            f"the limit is {limits.MAX_SPAN_METRES // 1000:,} km a side. {part}"
        )
    effects = ["one generated city is spread over them"] * generated
    effects += [f"east-west distances are off by up to {stretch:.0%}"] * (stretch > _TOLERATED_STRETCH)
    return [f"Warning: the nodes cover {size_text(layout.area)}, so {' and '.join(effects)}. {part}"]


def _coverage_notes(layout: Topology, x: Floats, y: Floats, frame: Frame, setting: str) -> list[str]:
    """Say how the positions fall on the nodes."""
    notes = []
    central = bounds(x, y, _TRIM)
    outside = 1 - inside(x, y, layout.area).mean()
    apart = max(*(central[k] - layout.area[k + 2] for k in (0, 1)), *(layout.area[k] - central[k + 2] for k in (0, 1)))
    if layout.grid is None and apart > _CITY_METRES:
        raise InputError(
            f"the sites (area {frame.area_text(layout.area)}) are {apart / 1000:,.0f} km from the {setting} (area "
            f"{frame.area_text(central)}). If lat and lon are swapped in one, set sites_columns or trace_columns."
        )
    if outside:
        notes.append(
            f"{'Warning: ' if outside > 0.5 else ''}{max(outside, 0.001):.1%} of the positions lie outside the nodes' "
            "area; users there attach to the nearest node."
        )
    cells = np.empty(len(x), np.int32)
    layout.locate(np.array(x, np.float32), np.array(y, np.float32), cells)
    used, nodes = np.count_nonzero(np.bincount(cells)), len(layout.positions())
    if used <= 2 and nodes > used:
        west, south, east, north = bounds(x, y)
        around = frame.area_text((west - 1, south - 1, east + 1, north + 1))
        remedy = f"set area={around}, or a smaller cell_size" if layout.grid else "give sites that lie among them"
        if frame.origin is None and max(map(abs, (west, south, east, north))) <= 180:
            remedy += "; or position_unit, if the positions are km or degrees"
        notes.append(
            f"Warning: all the positions of the {setting} fall into {used} of the {nodes:,} cells, so there is little "
            f"to decide. To spread them over the nodes, {remedy}."
        )
    return notes
