"""From a scenario's settings to the network that agents are told about."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._map.generator import generate_streets
from mec_gym._map.geography import PAPER_CAPACITY, Geography
from mec_gym._model.network import Network
from mec_gym._model.state import Model, Shapes
from mec_gym._model.term_values import build_state_variable, build_term
from mec_gym._scenario.settings import SHARING_POWERS, Scenario
from mec_gym.constraints import Budget

PAPER_USERS = 315
PAPER_BUDGET = 202.5
PAPER_V = 1000.0

Floats = NDArray[np.float64]


def build_network(scenario: Scenario, geography: Geography, users: int, slots: int, mean_active: float) -> Network:
    """Return the network. A cloud comes after the edge nodes, in every table and array."""
    hops = geography.topology.hops()
    edge_nodes, has_cloud = len(hops), scenario.cloud_delay is not None
    delay_table = _table(scenario, geography, "delay_table", hops, scenario.hop_delay, 0.0)
    cost_table = _table(scenario, geography, "cost_table", hops, scenario.hop_cost, scenario.move_cost)
    capacity = np.full(edge_nodes, PAPER_CAPACITY if geography.capacity is None else geography.capacity)
    if isinstance(scenario.capacity, tuple):
        capacity = _each(scenario, "capacity", edge_nodes, "node")
    bandwidth = _each(scenario, "bandwidth", edge_nodes, "node")
    max_services = np.full(edge_nodes, float(users))
    if scenario.max_services is not None:
        max_services = _each(scenario, "max_services", edge_nodes, "node")
    if scenario.cloud_delay is not None:
        hops, delay_table = _with_cloud(hops, scenario.cloud_hops), _with_cloud(delay_table, scenario.cloud_delay)
        cost_table = _with_cloud(cost_table, scenario.hop_cost * scenario.cloud_hops + scenario.move_cost)
        capacity = np.append(capacity, scenario.cloud_capacity or capacity.sum())
        bandwidth, max_services = np.append(bandwidth, bandwidth.mean()), np.append(max_services, users)
    data = _each(scenario, "data", users, "user")
    generated = partial(generate_streets, geography.topology.area, scenario.map_seed)
    derived: dict[str, Any] = {
        "request_seconds": scenario.request_seconds or scenario.slot_seconds,
        "delay_table": delay_table,
        "cost_table": cost_table,
        "hops": np.require(hops, np.int16, ["C", "W"]),
        "weights": _each(scenario, "weights", users, "user"),
        "service_size": _each(scenario, "service_size", users, "user"),
        "transfer": scenario.gamma * data,
        "bandwidth": bandwidth,
        "max_services": max_services.astype(np.int64),
        "carriers": _carriers(scenario, edge_nodes, users),
        "edge_nodes": edge_nodes,
        "sharing": SHARING_POWERS[scenario.sharing],
    }
    variables = tuple(map(build_state_variable, scenario.state_variables))
    their_delays = [build_term(each.delay) for each in variables if getattr(each, "delay", None) is not None]
    return Network(
        users=users,
        nodes=len(hops),
        slots=slots,
        slot_seconds=scenario.slot_seconds,
        request_seconds=derived["request_seconds"],
        cycles_per_bit=scenario.cycles_per_bit,
        **scaled_settings(scenario, mean_active),
        cost_weight=scenario.cost_weight,
        mean_demand=sum(demand_range(scenario)) / 2,
        gamma=scenario.gamma,
        sharing=scenario.sharing,
        cloud=edge_nodes if has_cloud else None,
        delays=(*map(_own_term, scenario.delays), *their_delays),
        state_variables=variables,
        constraints={
            name: replace(constraint, usage=_own_term(constraint.usage))
            if isinstance(constraint, Budget)
            else constraint
            for name, constraint in scenario.constraints.items()
        },
        _model=Model._make(
            derived[name] if name in derived else float(getattr(scenario, name) or 0) for name in Model._fields
        ),
        _shapes=Shapes(scenario, users, len(hops), bool(scenario.delays or their_delays)),
        _has_limits=scenario.max_services is not None,
        _data=data,
        _capacity=capacity,
        _topology=geography.topology,
        _make_streets=geography.streets or (generated if geography.trace is None else None),
    )


def demand_range(scenario: Scenario) -> tuple[float, float]:
    """The default demand's lowest and highest value, in gigacycles per request."""
    per_mbit = scenario.cycles_per_bit * (scenario.request_seconds or scenario.slot_seconds) / 1000
    return scenario.bitrate[0] * per_mbit, scenario.bitrate[1] * per_mbit


def scaled_settings(scenario: Scenario, mean_active: float) -> dict[str, Any]:
    """Q / V is the price of migration. So V grows with the users as the budget does, and as requests get shorter."""
    scale = (mean_active or 1.0) / PAPER_USERS  # V stays above 0 even if nobody ever comes
    requests = scenario.slot_seconds / (scenario.request_seconds or scenario.slot_seconds)
    return {
        "mean_active": float(mean_active),
        "budget": float(PAPER_BUDGET * scale if scenario.budget is None else scenario.budget),
        "V": float(scenario.V or PAPER_V * scale * requests),
    }


def _own_term(given: Any) -> Any:
    return build_term(copy.deepcopy(given))


def _each(scenario: Scenario, name: str, count: int, owner: str) -> Floats:
    values = getattr(scenario, name)
    if len(values) not in (1, count):
        owner = f"edge {owner}" if owner == "node" and scenario.cloud_delay is not None else owner
        raise InputError(f"setting {name!r} has {len(values)} values; give one, or one for each {owner} ({count})")
    return np.full(count, values, dtype=np.float64)


def _carriers(scenario: Scenario, edge_nodes: int, users: int) -> NDArray[np.int64]:
    if (carriers := scenario.carriers) is None:
        return np.zeros(0, np.int64)
    if len(carriers) != edge_nodes:
        raise InputError(
            f"setting 'carriers' has {len(carriers)} values; give one for each edge node ({edge_nodes}), "
            "with -1 for a node that stands still"
        )
    if (user := max(carriers)) >= users:
        raise InputError(f"setting 'carriers' gives node {carriers.index(user)} to user {user}, of 0 to {users - 1}")
    return np.array([*carriers, *[-1] * (scenario.cloud_delay is not None)], np.int64)


def _table(scenario: Scenario, place: Geography, name: str, hops: NDArray[Any], per_hop: float, base: float) -> Floats:
    given = place.tables.get(name, getattr(scenario, name))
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
    return table / 1000 if name == "delay_table" and scenario.delay_table_unit == "ms" else table


def _with_cloud(table: NDArray[Any], distance: float) -> NDArray[Any]:
    """Add a last node that is `distance` from each of the others."""
    table = np.pad(table, (0, 1), constant_values=distance)
    table[-1, -1] = 0
    return table
