"""A lower bound on one slot's problem P2, in memory that grows with users plus nodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.equations import (
    Model,
    Slot,
    comm_delay,
    compute_delay,
    crowding,
    migration_cost,
    node_loads,
    node_work,
    user_work,
)
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import Count, Positive, checked
from mec_gym.agents._exact.node_prices import ROUNDING, NodePrices, step_sizes


def slot_bound(network: Network, obs: Observation, *, V: float | None = None, sweeps: int = 120) -> float:
    """Return a proven lower bound on U = V x sum(T) + Q x E, over all the actions of one slot.

    Args:
        network: The scenario's static description, `env.unwrapped.network`.
        obs: The observation, which holds Q.
        V: By default the scenario's. An action's U is then its `drift_plus_penalty` + Q x budget.
        sweeps: How often each user chooses a node. The bound is valid at any number, and tighter with more.
    """
    if not isinstance(network, Network):
        raise InputError(f"slot_bound takes env.unwrapped.network, not {network!r}")
    weight: float = network.V if V is None else checked("V", V, Positive)
    slot, cost_price = network._slot(obs), network._queue(obs) / weight
    demand = np.where(slot.active, slot.demand, np.float32(0))
    roots, prices = np.sqrt(demand, dtype=np.float64), NodePrices(demand[None], slot.capacity[None])
    action, users, rng = slot.placement.copy(), np.flatnonzero(slot.active), np.random.default_rng(0)
    for step in step_sizes(checked("sweeps", sweeps, Count)).tolist():
        _choose(network._model, slot, prices.values[0], step, cost_price, rng.permutation(users), action)
        prices.step(np.bincount(action, roots, network.nodes)[None].astype(np.float64), step)
    paid = _choose(network._model, slot, prices.values[0], 0.0, cost_price, users, action)
    return weight * max(paid * (1 - ROUNDING) - prices.rebate() * (1 + ROUNDING), 0.0)


@kernel
def _choose(
    model: Model,
    slot: Slot,
    price: NDArray[np.float32],
    exactness: float,
    cost_price: float,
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
        load[action[k]] -= model.weights[k]
        work[action[k]] -= user_work(model, slot, k)
        root, least = (1 - exactness) * np.sqrt(np.float64(slot.demand[k])), np.inf
        for index in range(len(price)):
            node: Any = np.uintp(index)
            paid = root * price[node] + comm_delay(model, slot, k, node)
            paid += cost_price * migration_cost(model, slot, k, node)
            if paid < least:
                added = compute_delay(model, slot, k, node, load[node] + model.weights[k])
                paid += exactness * (added + crowding(model, slot, k, node, work[node]))
                if paid < least:
                    action[k], least = index, paid
        total += least
        load[action[k]] += model.weights[k]
        work[action[k]] += user_work(model, slot, k)
    return total
