"""From a scenario's settings and files to its geography."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mec_gym._data.grid import grid_at_origin
from mec_gym._data.parsing.reading import name_of
from mec_gym._errors import InputError, WarningNote, warn_of
from mec_gym._map.geography import PAPER_CAPACITY, Geography
from mec_gym._scenario.settings import Scenario

_PAPER_LOAD = 5  # users per node
_CROWDED = 4  # times that
_OF_TIMES = ("start_time", "end_time", "max_gap_seconds", "max_speed")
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
        from mec_gym._data.inputs import key_of, read_inputs

        geography = remembered(key_of(scenario), lambda: assemble(read_inputs(scenario), scenario))
    if more := setting_notes(scenario, geography):
        geography = replace(geography, notes=(*geography.notes, *more))
    for name in (name for name in scenario._data() if name in Scenario.TABLE_SETTINGS):
        geography = _with_table(geography, name, scenario)
    warn_of(geography.notes)
    return geography


def _with_table(geography: Geography, name: str, scenario: Scenario) -> Geography:
    from mec_gym._data.cache import digest_of, recently_parsed
    from mec_gym._data.inputs import options_for
    from mec_gym._data.readers.number_tables import Matrix, read_matrix

    given, options = getattr(scenario, name), options_for(name, scenario)
    table, notes = recently_parsed(digest_of(given), Matrix, read_matrix, given, options)
    if (size := len(table)) != (nodes := len(geography.topology.positions())):
        rows = max(k for k in range(1, math.isqrt(size) + 1) if size % k == 0)
        raise InputError(
            f"{name_of(given, name)} is a matrix of {size:,} nodes, but the scenario has {nodes:,} edge nodes. "
            f"Give as many sites, or set grid={size // rows}x{rows}."
        )
    return replace(geography, tables={**geography.tables, name: table}, notes=(*geography.notes, *notes))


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
            cause = f"there are {load:,.0f} active users per node, and the default {PAPER_CAPACITY:g} GHz is meant for"
            remedy = f"Take fewer users or a finer grid, or set capacity={PAPER_CAPACITY * load / _PAPER_LOAD:.0f}."
            notes.append(WarningNote(f"{cause} {_PAPER_LOAD}, so compute delay will dwarf all else. {remedy}"))
    return notes


def _default(name: str) -> Any:
    return Scenario.model_fields[name].default


def _idle_settings(scenario: Scenario) -> list[str]:
    """Return a warning for each setting that was changed but cannot bear on this scenario."""
    traced = scenario.trace is not None
    of_times = _OF_TIMES if "demand" in scenario._data() else (*_OF_TIMES, "time_unit", "date_format")
    rules = (
        (not traced, "without a trace", (*of_times, "trace_format", "trace_columns", "episode_start")),
        (scenario.delay_table is None, "without delay_table", ("delay_table_unit",)),
        (scenario.cloud_delay is None, "without cloud_delay", ("cloud_capacity", "cloud_hops")),
        (scenario.budget == float("inf"), "without a budget", ("initial_queue",)),
        (traced and scenario.trace_format == "static", "on users who stand still", of_times),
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
