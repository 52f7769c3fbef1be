"""The observation and action spaces of a scenario."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym._engine.resolved_scenario import ResolvedScenario, demand_range
from mec_gym._limits import MAX_MAGNITUDE


def action_space(world: ResolvedScenario) -> spaces.MultiDiscrete:
    """The node for each user's service."""
    return spaces.MultiDiscrete(np.full(world.network.users, world.network.nodes))


def observation_space(world: ResolvedScenario) -> spaces.Dict:
    """Boxes with finite and unequal bounds. What a researcher's part fills is bounded only by the general limit."""
    scenario, network, trace = world.scenario, world.network, world.trace
    users = network.users
    west, south, east, north = network.area
    extents = {"x": [west, east], "y": [south, north]}
    for index, (axis, extent) in enumerate(extents.items()):
        if world.is_custom("movement"):
            extent += [-MAX_MAGNITUDE, MAX_MAGNITUDE]
        elif trace is not None:
            extent += [end(getattr(trace, axis), where=trace.active, initial=extent[0]) for end in (np.min, np.max)]
        elif world.geography.streets is not None:
            extent += [end(world.geography.streets.points[:, index]) for end in (np.min, np.max)]
    dearest = network.cost_table.max() * network.service_size.sum() * scenario.cost_factor[1]
    most_demand = MAX_MAGNITUDE if world.is_custom("demand") else demand_range(scenario)[1]
    most_capacity = MAX_MAGNITUDE if world.is_custom("capacity") else network.capacity.max()
    return spaces.Dict(
        {
            "cell": _box(0, network.nodes - 1, users, np.int64),
            "placement": _box(0, network.nodes - 1, users, np.int64),
            "demand": _box(0, most_demand, users, np.float32),
            "delay_factor": _box(*scenario.delay_factor, users, np.float32),
            "cost_factor": _box(*scenario.cost_factor, users, np.float32),
            # The margin is for a position that float32 rounds to just past the end of a street.
            **{axis: _box(*_widened(min(ends), max(ends)), users, np.float32) for axis, ends in extents.items()},
            "active": _box(0, 1, users, np.int8),
            "capacity": _box(0, most_capacity, network.nodes, np.float32),
            "queue": _box(0, scenario.initial_queue + 1.001 * network.slots * dearest, 1, np.float64),
            "slot": _box(0, network.slots, 1, np.int64),
        }
    )


def _widened(low: float, high: float) -> tuple[float, float]:
    margin = 1e-6 * max(abs(low), abs(high))
    return low - margin, high + margin


def _box(low: float, high: float, length: int, dtype: Any) -> spaces.Box:
    if dtype(low) == dtype(high):
        high = 2 * low + 1
    return spaces.Box(np.full(length, low, dtype), np.full(length, high, dtype), dtype=dtype)
