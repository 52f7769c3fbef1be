"""The observation and action spaces of a scenario."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mec_gym._engine.build_network import demand_range
from mec_gym._engine.resolved_scenario import ResolvedScenario
from mec_gym._limits import MAX_MAGNITUDE
from mec_gym._model.state import FIELDS


def action_space(resolved: ResolvedScenario) -> spaces.MultiDiscrete:
    """The node for each user's service."""
    return spaces.MultiDiscrete(np.full(resolved.network.users, resolved.network.nodes))


def observation_space(resolved: ResolvedScenario) -> spaces.Dict:
    """Boxes with finite and unequal bounds. What a researcher's part fills is bounded only by the general limit."""
    scenario, network, trace = resolved.scenario, resolved.network, resolved.trace
    west, south, east, north = network.area
    extents = {"x": [west, east], "y": [south, north]}
    for index, (axis, extent) in enumerate(extents.items()):
        if resolved.is_custom("movement"):
            extent += [-MAX_MAGNITUDE, MAX_MAGNITUDE]
        elif trace is not None:
            extent += [end(getattr(trace, axis), where=trace.active, initial=extent[0]) for end in (np.min, np.max)]
        elif resolved.geography.streets is not None:
            extent += [end(resolved.geography.streets.points[:, index]) for end in (np.min, np.max)]
    most_move = max(network._model.cost_table.max(), 0.0 if network.carriers is None else network.move_cost)
    most_cost = most_move * network.service_size.sum() * scenario.cost_factor[1]
    most_demand = MAX_MAGNITUDE if resolved.is_custom("demand") else demand_range(scenario)[1]
    most_capacity = MAX_MAGNITUDE if resolved.is_custom("capacity") else network.capacity.max()
    largest = float(np.finfo(np.float32).max)
    by_table = {"node": (0, network.nodes - 1), "any": (-largest, largest)}
    narrower = {
        "demand": (0, most_demand),
        "delay_factor": scenario.delay_factor,
        "cost_factor": scenario.cost_factor,
        # The margin is for a position that float32 rounds to just past the end of a street.
        **{axis: _widened(min(ends), max(ends)) for axis, ends in extents.items()},
        "active": (0, 1),
        "capacity": (0, most_capacity),
        "queue": (0, scenario.initial_queue + 1.001 * network.slots * most_cost),
        "slot": (0, network.slots),
    }
    boxes = {}
    for name in network._shapes.keys:
        low, high = narrower.get(name) or by_table.get(FIELDS[name].values, (0, largest))
        boxes[name] = _box(low, high, network._shapes.lengths[name], FIELDS[name].dtype)
    boxes |= {key: spaces.Box(-np.inf, np.inf, first.shape, np.float64) for key, first in network._first_values.items()}
    return spaces.Dict(dict(boxes))


def _widened(low: float, high: float) -> tuple[float, float]:
    margin = 1e-6 * max(abs(low), abs(high))
    return low - margin, high + margin


def _box(low: float, high: float, length: int, dtype: Any) -> spaces.Box:
    if dtype(low) == dtype(high):
        high = 2 * low + 1
    return box(np.full(length, low, dtype), np.full(length, high, dtype))


def box(low: NDArray[Any], high: NDArray[Any]) -> spaces.Box:
    """Return a `Box` of which any batch contains 0."""
    return (spaces.Box if ((low <= 0) & (high >= 0)).all() else _BoxWithoutZero)(low, high, dtype=low.dtype.type)


class _BoxWithoutZero(spaces.Box):
    """TorchRL fills a batch's final observations with 0, and refuses a space that excludes it.

    Saved models hold one environment's bounds and are checked against them, so only those of a batch are widened.
    """

    def __reduce_ex__(self, protocol: Any) -> Any:
        return spaces.Box, (self.low, self.high, self.shape, self.dtype), vars(self)  # no private name in a saved model


@batch_space.register(_BoxWithoutZero)
def _batch_with_zero(space: _BoxWithoutZero, n: int = 1) -> spaces.Space[Any]:
    wider = copy.deepcopy(space)  # a plain Box
    wider.low, wider.high = np.minimum(space.low, 0), np.maximum(space.high, 0)
    return batch_space(wider, n)
