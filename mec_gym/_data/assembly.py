"""Puts a scenario's trace, sites and streets on one map, and says what was chosen."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.grid import fitted_grid, grid_over
from mec_gym._data.inputs import FileContents
from mec_gym._data.parsing.reading import name_of
from mec_gym._data.projection import Projection, bounds, busiest_area, inside, size_text
from mec_gym._data.slots import slotted
from mec_gym._errors import InputError, WarningNote
from mec_gym._limits import MAX_SPAN_METRES
from mec_gym._map.geography import Geography
from mec_gym._map.topology import GridTopology, Topology
from mec_gym._scenario.settings import Scenario

_TRIM = 0.005  # of a trace's positions on each side, which leaves the central 99%
_CITY_METRES = 60_000
_TOLERATED_STRETCH = 0.02
_TOLERATED_CELL_RATIO = 10
_FEW_DEGREES = 10  # in metres this is too little for an area

Floats = NDArray[np.floating]


def assemble(inputs: FileContents, scenario: Scenario) -> Geography:
    """Return the geography of a scenario that has files or an area."""
    projection = inputs.projection(scenario.area)
    area = projection.area_in_metres(scenario.area) if scenario.area else None
    notes = inputs.notes()
    if projection.origin:
        lon, lat = projection.origin
        notes.append(f"Positions are metres east and north of lon {lon:.6f}, lat {lat:.6f}.")
    elif area and max(map(abs, area)) <= 180 and max(area[2] - area[0], area[3] - area[1]) < _FEW_DEGREES:
        doubt = "area looks like degrees, but is taken as metres, as no trace, sites or streets are in degrees."
        notes.append(WarningNote(f"{doubt} Give it in metres, as in area=0,0,4500,3500."))
    trace = streets = capacity = None
    points: tuple[Floats, Floats] | None = None
    if inputs.lines:
        from mec_gym._data.streets import destination_notes, streets_of  # SciPy is slow to import

        streets, said = streets_of(inputs.lines, projection, area, name_of(scenario.streets, "streets"))
        points = (streets.points[:, 0], streets.points[:, 1])
        notes += said + (destination_notes(streets) if inputs.fixes is None else [])
    if inputs.fixes:
        movement = slotted(inputs.fixes, projection, area, scenario, name_of(scenario.trace, "trace"))
        trace, points = movement.trace, (movement.x, movement.y)
        notes += movement.notes
        if streets:
            notes.append("The users follow the trace; the streets are only drawn.")

    topology: Topology
    if inputs.sites:
        from mec_gym._data.sites import sites_of

        topology, capacity, said = sites_of(inputs.sites, projection, area, scenario, name_of(scenario.sites, "sites"))
        notes += said
        if scenario.grid or scenario.cell_size:
            notes.append("The sites replace grid and cell_size.")
    else:
        if area:
            topology, note = grid_over(area, projection, scenario, "the chosen area")
        else:
            assert points is not None
            topology, note = fitted_grid(*points, _TRIM if trace else 0.0, projection, scenario)
        notes += [note, *_cell_notes(topology)]
        if points and not (trace or area or scenario.cell_size):
            notes += _fit_notes(topology, *points, projection)
    notes += _extent_notes(topology, points, projection, scenario)
    if points is not None:
        notes += _coverage_notes(topology, *points, projection, "trace" if trace else "streets")
    return Geography(topology, trace, streets, capacity, tuple(notes), projection.origin)


def _cell_notes(topology: GridTopology) -> list[str]:
    """Warn of the strips that come of stretching a grid over one road, where a change of lane is a hop."""
    short, long = sorted((topology.area[k + 2] - topology.area[k]) / topology.grid[k] for k in (0, 1))
    if long <= _TOLERATED_CELL_RATIO * short:
        return []
    return [WarningNote(f"cells are {long / short:,.0f} times as long as wide. For squares, set cell_size={long:.0f}.")]


def _fit_notes(topology: GridTopology, x: Floats, y: Floats, projection: Projection) -> list[str]:
    """Warn of streets that span little of the grid from (0, 0), which is not stretched if they lie within it."""
    west, south, east, north = bounds(x, y)
    if topology.area[:2] != (0, 0) or (east - west) * (north - south) >= topology.area[2] * topology.area[3] / 2:
        return []
    area = projection.area_text((west - 1, south - 1, east + 1, north + 1))
    size = size_text((west, south, east, north))
    return [WarningNote(f"the streets span {size}, under half of the grid. To fit the grid to them, set area={area}.")]


def _extent_notes(
    topology: Topology, points: tuple[Floats, Floats] | None, projection: Projection, scenario: Scenario
) -> list[str]:
    """Warn of nodes that cover more than a city, and refuse those that one projection cannot hold."""
    side = max(topology.area[2] - topology.area[0], topology.area[3] - topology.area[1])
    generated = points is None and scenario.movement is None and scenario.area is None and side > _CITY_METRES
    stretch = projection.stretch(topology.area)
    vast = projection.origin is not None and side > MAX_SPAN_METRES and topology.grid is not None
    if not (generated or vast or stretch > _TOLERATED_STRETCH):
        return []
    x, y = np.array(points or topology.positions().T, np.float64)
    part = f"Choose a part, such as area={projection.area_text(busiest_area(x, y, len(x)))}"
    if vast:
        limit = f"the limit is {MAX_SPAN_METRES // 1000:,} km a side"
        raise InputError(f"the grid would cover {size_text(topology.area)}; {limit}. {part}")
    effects = ["one generated city is spread over them"] if generated else []
    if stretch > _TOLERATED_STRETCH:
        effects.append(f"east-west distances are off by up to {stretch:.0%}")
    return [WarningNote(f"the nodes cover {size_text(topology.area)}, so {' and '.join(effects)}. {part}")]


def _coverage_notes(topology: Topology, x: Floats, y: Floats, projection: Projection, setting: str) -> list[str]:
    """Say how the positions fall on the nodes."""
    notes: list[str] = []
    central = bounds(x, y, _TRIM)
    outside = 1 - inside(x, y, topology.area).mean()
    apart = max(max(central[k] - topology.area[k + 2], topology.area[k] - central[k + 2]) for k in (0, 1))
    if topology.grid is None and apart > _CITY_METRES:
        raise InputError(
            f"the sites (area {projection.area_text(topology.area)}) are {apart / 1000:,.0f} km from the "
            f"{setting} (area {projection.area_text(central)}). If lat and lon are swapped in one, set "
            "sites_columns or trace_columns."
        )
    if outside:
        share = f"{max(outside, 0.001):.1%} of the positions"
        note = f"{share} lie outside the nodes' area; users there attach to the nearest node."
        notes.append(WarningNote(note) if outside > 0.5 else note)
    cells = np.empty(len(x), np.int32)
    topology.locate(np.array(x, np.float32), np.array(y, np.float32), cells)
    used, nodes = np.count_nonzero(np.bincount(cells)), len(topology.positions())
    if used <= 2 and nodes > used:
        west, south, east, north = bounds(x, y)
        around = projection.area_text((west - 1, south - 1, east + 1, north + 1))
        remedy = f"set area={around}, or a smaller cell_size" if topology.grid else "give sites that lie among them"
        if projection.origin is None and max(map(abs, (west, south, east, north))) <= 180:
            remedy += "; or position_unit, if the positions are km or degrees"
        cause = f"all the positions of the {setting} fall into {used} of the {nodes:,} cells"
        notes.append(WarningNote(f"{cause}, so there is little to decide. To spread them over the nodes, {remedy}."))
    return notes
