"""From a scenario's settings and files to nodes, recorded movement and streets, all in one frame of metres."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputWarning
from mec_gym._map.streets import Streets
from mec_gym._map.topology import GridTopology, Topology
from mec_gym._scenario.settings import Scenario

PAPER_GRID = (9, 7)
PAPER_CELL_SIZE = 500.0
PAPER_SLOTS = 2000
PAPER_CAPACITY = 25.0
_OF_TIMES = ("start_time", "end_time", "max_gap_seconds", "max_speed", "time_unit", "date_format")
_OF_DELAYS = ("hop_delay", "delay_table", "demand", "bitrate", "cycles_per_bit")
_OF_WALKS = ("driver_share", "walk_speed", "drive_speed", "wait_seconds", "warm_up_seconds")


@dataclass(frozen=True, eq=False)
class Trace:
    """The selected users over all the slots of the selected time window. Arrays are (slots, users) and read-only."""

    ids: tuple[str, ...]
    x: NDArray[np.float32]  # metres; any finite number where the user is inactive
    y: NDArray[np.float32]
    active: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Geography:
    """Where a scenario takes place."""

    layout: Topology
    trace: Trace | None = None
    streets: Streets | None = None  # the user's own map; None where the city is generated
    capacity: NDArray[np.float64] | None = None  # GHz by node, where the sites give it
    notes: tuple[str, ...] = ()  # a sentence for each thing that was chosen or dropped on the user's behalf
    origin: tuple[float, float] | None = None  # longitude and latitude of (0, 0), where the files are in degrees


def grid_at_origin(scenario: Scenario) -> GridTopology:
    """Return the scenario's grid with its corner at (0, 0)."""
    columns, rows = scenario.grid or PAPER_GRID
    side = scenario.cell_size or PAPER_CELL_SIZE
    return GridTopology((columns, rows), (0.0, 0.0, columns * side, rows * side))


def resolve_geography(scenario: Scenario) -> Geography:
    """Read the scenario's files and lay out its nodes. Each note that is a warning is also an `InputWarning`."""
    if all(getattr(scenario, name) is None for name in (*Scenario.FILE_SETTINGS, "area")):
        geography = Geography(grid_at_origin(scenario))
    else:
        from mec_gym._data.memory import remembered

        geography = remembered(scenario)
    if more := setting_notes(scenario):
        geography = replace(geography, notes=(*geography.notes, *more))
    for note in geography.notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), InputWarning, stacklevel=2)
    return geography


def setting_notes(scenario: Scenario) -> list[str]:
    """Return what the user should know of the settings, whatever the files hold."""
    notes = _idle_settings(scenario)
    scale = scenario.slot_seconds / _default("slot_seconds")
    as_in_paper = all(getattr(scenario, name) == _default(name) for name in _OF_DELAYS)
    if scenario.trace is not None and as_in_paper and not 1 / 3 < scale < 3:
        notes.append(
            f"Demand scales with slot_seconds, but a hop still takes {scenario.hop_delay:g} s. For the paper's balance "
            f"of computing and communication, set hop_delay={scenario.hop_delay * scale:.3g}."
        )
    return notes


def _default(name: str) -> Any:
    return Scenario.model_fields[name].default


def _idle_settings(scenario: Scenario) -> list[str]:
    """Return a warning for each setting that was changed but cannot bear on this scenario."""
    traced = scenario.trace is not None
    rules = (
        (not traced, "without a trace", (*_OF_TIMES, "trace_format", "trace_columns")),
        (traced and scenario.trace_format == "static", "on users who stand still", _OF_TIMES),
        (traced, "on a trace", (*_OF_WALKS, "map_seed")),
        (not traced and scenario.streets is not None, "on given streets", ("map_seed",)),
        (scenario.sites is None, "without sites", ("sites_columns",)),
    )
    return [
        f"Warning: {name} has no effect {where}."
        for applies, where, names in rules
        for name in names
        if applies and getattr(scenario, name) != _default(name)
    ]
