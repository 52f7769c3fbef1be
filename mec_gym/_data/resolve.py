"""From a scenario's settings and files to its geography."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from mec_gym._data.grid import grid_at_origin
from mec_gym._errors import InputError, InputWarning, WarningNote
from mec_gym._map.geography import PAPER_CAPACITY, Geography
from mec_gym._scenario.settings import Scenario

_PAPER_LOAD = 5  # users per node
_CROWDED = 4  # times that
_OF_TIMES = ("start_time", "end_time", "max_gap_seconds", "max_speed", "time_unit", "date_format")
_OF_DELAYS = ("hop_delay", "delay_table", "demand", "bitrate", "cycles_per_bit", "request_seconds")
_OF_WALKS = ("driver_share", "walk_speed", "drive_speed", "wait_seconds", "warm_up_seconds")


def resolve_geography(scenario: Scenario) -> Geography:
    """Read the scenario's files and lay out its nodes. Each note that is a warning is also an `InputWarning`."""
    if scenario.trace is None and (scenario.episodes_from, scenario.episodes_until) != (None, None):
        raise InputError(
            "the scenario plays a part of a trace (episodes_from, episodes_until), but has none: give it as trace=PATH "
            "or --trace PATH. The sf- scenarios need the San Francisco cabs; see docs/reference/suite.md"
        )
    if all(getattr(scenario, name) is None for name in (*Scenario.FILE_SETTINGS, "area")):
        geography = Geography(grid_at_origin(scenario))
    else:
        from mec_gym._data.assembly import assemble
        from mec_gym._data.cache import remembered
        from mec_gym._data.inputs import read_inputs

        geography = remembered(scenario, lambda: assemble(read_inputs(scenario), scenario))
    if more := setting_notes(scenario, geography):
        geography = replace(geography, notes=(*geography.notes, *more))
    for note in geography.notes:
        if isinstance(note, WarningNote):
            warnings.warn(note.message, InputWarning, stacklevel=2)
    return geography


def setting_notes(scenario: Scenario, geography: Geography) -> list[str]:
    """Return what the user should know of the settings."""
    notes = _idle_settings(scenario)
    scale = scenario.slot_seconds / _default("slot_seconds")
    as_in_paper = all(getattr(scenario, name) == _default(name) for name in _OF_DELAYS)
    if scenario.trace is not None and as_in_paper and not 1 / 3 < scale < 3:
        notes.append(
            f"Demand scales with slot_seconds, but a hop still takes {scenario.hop_delay:g} s. For the paper's balance "
            f"of computing and communication, set hop_delay={scenario.hop_delay * scale:.3g}."
        )
    if geography.trace and geography.capacity is None and scenario.capacity is None and as_in_paper:
        active, nodes = geography.trace.active, len(geography.topology.positions())
        load = np.count_nonzero(active) / len(active) / nodes
        if load > _CROWDED * _PAPER_LOAD:
            notes.append(
                WarningNote(
                    f"there are {load:,.0f} active users per node, and the default {PAPER_CAPACITY:g} GHz is meant for "
                    f"{_PAPER_LOAD}, so compute delay will dwarf all else. Take fewer users or a finer grid, or set "
                    f"capacity={PAPER_CAPACITY * load / _PAPER_LOAD:.0f}."
                )
            )
    return notes


def _default(name: str) -> Any:
    return Scenario.model_fields[name].default


def _idle_settings(scenario: Scenario) -> list[str]:
    """Return a warning for each setting that was changed but cannot bear on this scenario."""
    traced = scenario.trace is not None
    rules = (
        (not traced, "without a trace", (*_OF_TIMES, "trace_format", "trace_columns")),
        (not traced, "without a trace", ("episode_start",)),
        (scenario.cloud_delay is None, "without cloud_delay", ("cloud_capacity", "cloud_hops")),
        (scenario.budget == float("inf"), "without a budget", ("initial_queue",)),
        (traced and scenario.trace_format == "static", "on users who stand still", _OF_TIMES),
        (traced, "on a trace", (*_OF_WALKS, "map_seed")),
        (not traced and scenario.streets is not None, "on given streets", ("map_seed",)),
        (scenario.sites is None, "without sites", ("sites_columns",)),
    )
    return [
        WarningNote(f"{name} has no effect {where}.")
        for applies, where, names in rules
        for name in names
        if applies and getattr(scenario, name) != _default(name)
    ]
