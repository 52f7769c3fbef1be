"""A lower bound on one slot's problem P2, in memory that grows with users plus nodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.equations import (
    comm_delay,
    compute_delay,
    crowding,
    migration_cost,
    migration_price,
    node_loads,
    node_work,
    user_weight,
    user_work,
)
from mec_gym._model.features import GENERAL_MODEL
from mec_gym._model.network import Network
from mec_gym._model.state import Model, Observation, Slot
from mec_gym._model.term_values import sum_of_terms
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import Positive, Size, checked
from mec_gym._solver.problem import MOST_PAIRS, NO_TABLE, Charges, checked_charges
from mec_gym.agents._exact.node_prices import ROUNDING, NodePrices, step_sizes


def slot_bound(network: Network, obs: Observation, *, V: float | None = None, sweeps: int = 120) -> float:
    """Return a proven lower bound on U = V x sum(T) + Q x E, over all the actions of one slot.

    U also holds what `cost_weight` and the constraints add to the drift-plus-penalty. The bound leaves out node limits,
    missed deadlines and, above 2^24 users x nodes, the terms; it is then valid but looser.

    Args:
        network: The scenario's static description, `env.unwrapped.network`.
        obs: The observation, which holds Q.
        V: By default the scenario's. An action's U is then its `drift_plus_penalty` + Q x budget.
        sweeps: How often each user chooses a node. The bound is valid at any number, and tighter with more.
    """
    if not isinstance(network, Network):
        raise InputError(f"slot_bound takes env.unwrapped.network, not {network!r}")
    weight: float = network.V if V is None else checked("V", V, Positive)
    network._require("slot_bound", GENERAL_MODEL | {"carriers"})
    active, queues = np.count_nonzero(network._slot(obs).active), network._queues(obs)
    price = migration_price(weight, network._queue(obs), network.cost_weight)
    seconds = priced_bound(network, obs, checked_charges(network, obs, price, queues / weight), sweeps)
    unused = [constraint.excess(0.0, active, network) for constraint in network.constraints.values()]
    return weight * seconds + float(queues @ unused)


def priced_usage(network: Network, obs: Observation, charges: Charges) -> NDArray[np.float64]:
    """(users, nodes): the seconds that the usages of the scenario's `Budget`s are worth."""
    prices, terms = zip(*charges.usages, strict=True) if charges.usages else ((), ())
    return sum_of_terms(terms, network, obs, network._all_nodes, prices)


def priced_bound(network: Network, obs: Observation, charges: Charges, sweeps: int = 120) -> float:
    """A lower bound on the slot's sum of latency, priced cost and priced usage, in seconds."""
    model, slot, terms = network._model, network._slot(obs), NO_TABLE
    if (network.delays or charges.usages) and network.users * network.nodes <= MOST_PAIRS:
        terms = sum_of_terms(network.delays, network, obs, network._all_nodes) + priced_usage(network, obs, charges)
    demand = np.where(slot.active, slot.demand, np.float32(0))
    roots, prices = np.sqrt(demand, dtype=np.float64), NodePrices(demand[None], slot.capacity[None])
    action, users, rng = slot.placement.copy(), np.flatnonzero(slot.active), np.random.default_rng(0)
    for step in step_sizes(checked("sweeps", sweeps, Size)).tolist():
        _choose(model, slot, terms, prices.values[0], step, charges.price, rng.permutation(users), action)
        prices.step(np.bincount(action, roots, network.nodes)[None].astype(np.float64), step)
    paid = _choose(model, slot, terms, prices.values[0], 0.0, charges.price, users, action)
    return max(paid * (1 - ROUNDING) - prices.rebate() * (1 + ROUNDING), 0.0)


@kernel
def _choose(
    model: Model,
    slot: Slot,
    terms: NDArray[np.float64],
    price: NDArray[np.float32],
    exactness: float,
    cost_price: NDArray[np.float64],
    order: NDArray[np.int64],
    action: NDArray[np.int64],
) -> float:
    """Move each user in turn to its cheapest node, and return what they pay in all.

    `exactness` is the share of the charge for computing that is the delay a user really adds; the rest is the price.
    """
    load, work = np.empty(len(price)), np.empty(len(price))
    node_loads(model, slot, action, load)
    node_work(model, slot, action, work)
    total = 0.0
    for k in order:
        weight = user_weight(model, slot, k)
        load[action[k]] -= weight
        work[action[k]] -= user_work(model, slot, k)
        root, least = (1 - exactness) * np.sqrt(np.float64(slot.demand[k])), np.inf
        for index in range(len(price)):
            node: Any = np.uintp(index)
            paid = root * price[node] + comm_delay(model, slot, k, node)
            paid += cost_price[k] * migration_cost(model, slot, k, node) + (terms[k, node] if len(terms) else 0.0)
            if paid < least:
                added = compute_delay(model, slot, k, node, load[node] + weight)
                paid += exactness * (added + crowding(model, slot, k, node, work[node]))
                if paid < least:
                    action[k], least = index, paid
        total += least
        load[action[k]] += weight
        work[action[k]] += user_work(model, slot, k)
    return total
