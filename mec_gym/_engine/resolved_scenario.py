"""A scenario with every automatic setting resolved: its network, and the parts that make its episodes."""

from __future__ import annotations

import copy
import inspect
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.resolve import resolve_geography
from mec_gym._errors import InputError
from mec_gym._map.generator import generate_streets
from mec_gym._map.geography import PAPER_CAPACITY, PAPER_SLOTS, Geography, Trace
from mec_gym._model.equations import Model
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec, construct
from mec_gym.parts import Part, StreetMovement, UniformDemand
from mec_gym.parts._trace_movement import TraceMovement

PAPER_USERS = 315
PAPER_BUDGET = 202.5
PAPER_V = 1000.0
FIRST_TRAINING_SEED = 2**31


@dataclass(frozen=True, eq=False)
class ResolvedScenario:
    """What all the episodes of a scenario share."""

    scenario: Scenario
    network: Network
    geography: Geography

    @classmethod
    def build(cls, scenario: Scenario) -> ResolvedScenario:
        """Resolve a scenario. With a researcher's movement, the mean of active users is provisional: all of them."""
        geography = resolve_geography(scenario)
        return cls(scenario, _network(scenario, geography), geography)

    def with_mean_active(self, mean_active: float) -> ResolvedScenario:
        """Return this world with the default budget and V scaled to another mean of active users."""
        return replace(self, network=replace(self.network, **_scaled(self.scenario, mean_active)))

    @property
    def trace(self) -> Trace | None:
        return self.geography.trace

    def is_custom(self, role: str) -> bool:
        """Whether the scenario names a part for "movement", "demand" or "capacity"."""
        return not isinstance(getattr(self.scenario, role), tuple | None)

    def new_part(self, role: str) -> Part | None:
        """Return a fresh part for one environment. Constant capacity needs none."""
        scenario = self.scenario
        if self.is_custom(role):
            return _own_copy(getattr(scenario, role), role)
        if role == "demand":
            return UniformDemand(*demand_range(scenario))
        if role == "capacity":
            return None
        if self.trace is not None:
            return TraceMovement(self.trace)
        settings = inspect.signature(StreetMovement).parameters
        return StreetMovement(**{name: getattr(scenario, name) for name in settings})


def demand_range(scenario: Scenario) -> tuple[float, float]:
    """The default demand's lowest and highest value, in gigacycles a slot."""
    per_mbit = scenario.cycles_per_bit * scenario.slot_seconds / 1000
    return scenario.bitrate[0] * per_mbit, scenario.bitrate[1] * per_mbit


def _own_copy(given: Any, role: str) -> Part:
    if isinstance(given, Spec):
        part = given.build()
    elif inspect.isclass(given):
        part = construct(given, given.__name__, (), {})
    else:
        part = copy.deepcopy(given)
    for method in ("reset", "fill"):
        if not callable(getattr(part, method, None)):
            raise InputError(f"{role} part {given} has no {method}(); a part has reset(network, rng) and fill(block)")
    return cast(Part, part)


def _network(scenario: Scenario, geography: Geography) -> Network:
    layout, trace = geography.topology, geography.trace
    users, slots = scenario.users or PAPER_USERS, scenario.slots or PAPER_SLOTS
    mean_active = float(users)
    if trace is not None:
        users, slots = len(trace.ids), scenario.slots or len(trace.x)
        if slots > len(trace.x):
            raise InputError(f"setting 'slots' is {slots}, but the trace has only {len(trace.x)}")
        mean_active = np.count_nonzero(trace.active[:slots]) / slots

    hops = layout.hops()
    nodes = len(hops)
    data = _each(scenario, "data", users, "user")
    if isinstance(scenario.capacity, tuple):
        capacity = _each(scenario, "capacity", nodes, "node")
    else:
        capacity = np.full(nodes, PAPER_CAPACITY if geography.capacity is None else geography.capacity)
    city = partial(generate_streets, layout.area, scenario.map_seed) if trace is None else None
    return Network(
        users=users,
        nodes=nodes,
        slots=slots,
        slot_seconds=scenario.slot_seconds,
        **_scaled(scenario, mean_active),
        mean_demand=sum(demand_range(scenario)) / 2,
        gamma=scenario.gamma,
        _model=Model(
            delay_table=_table(scenario, "delay_table", hops, scenario.hop_delay, 0.0),
            cost_table=_table(scenario, "cost_table", hops, scenario.hop_cost, scenario.move_cost),
            hops=np.require(hops, np.int16, ["C", "W"]),
            weights=_each(scenario, "weights", users, "user"),
            service_size=_each(scenario, "service_size", users, "user"),
            transfer=scenario.gamma * data,
            bandwidth=_each(scenario, "bandwidth", nodes, "node"),
            migration_delay=scenario.migration_delay,
            gamma=scenario.gamma,
        ),
        _data=data,
        _capacity=capacity,
        _topology=layout,
        _make_streets=geography.streets or city,
    )


def _scaled(scenario: Scenario, mean_active: float) -> dict[str, Any]:
    """Q / V is the price of migration, so V must grow with the city as the budget does."""
    scale = (mean_active or 1.0) / PAPER_USERS  # V stays above 0 even if nobody ever comes
    return {
        "mean_active": float(mean_active),
        "budget": float(PAPER_BUDGET * scale if scenario.budget is None else scenario.budget),
        "V": float(scenario.V or PAPER_V * scale),
    }


def _each(scenario: Scenario, name: str, count: int, owner: str) -> NDArray[np.float64]:
    values = getattr(scenario, name)
    if len(values) not in (1, count):
        raise InputError(f"setting {name!r} has {len(values)} values; give one, or one for each {owner} ({count})")
    return np.full(count, values, dtype=np.float64)


def _table(scenario: Scenario, name: str, hops: NDArray[np.int16], per_hop: float, base: float) -> NDArray[np.float64]:
    given = getattr(scenario, name)
    if given is None:
        table = hops.astype(np.float64)
        table *= per_hop
        table += base
        np.fill_diagonal(table, 0.0)
        return table
    if len(given) != len(hops) or any(len(row) != len(hops) for row in given):
        raise InputError(f"setting {name!r} should have {len(hops)} rows of {len(hops)} numbers, one for each node")
    table = np.array(given, dtype=np.float64)
    if name == "cost_table" and table.diagonal().any():
        raise InputError("setting 'cost_table' should have 0 on its diagonal: a service that stays costs nothing")
    return table
