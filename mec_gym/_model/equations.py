"""The paper's equations. Edit one here, and every environment and agent follows it, or refuses by name (see `probe`).

`k` is a user and `node` the node that its service is put on. Inputs are float32, arithmetic is float64.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel


class Model(NamedTuple):
    """What is the same in every slot. `Network` describes each."""

    delay_table: NDArray[np.float64]
    cost_table: NDArray[np.float64]
    hops: NDArray[np.int16]
    weights: NDArray[np.float64]
    service_size: NDArray[np.float64]
    transfer: NDArray[np.float64]  # gamma x data, by user
    bandwidth: NDArray[np.float64]
    max_services: NDArray[np.int64]  # by node; the number of users where there is no limit
    migration_delay: float
    gamma: float
    sharing: float  # the power of its demand by which a user's weight is multiplied


class Slot(NamedTuple):
    """The part of an observation that the equations read."""

    cell: NDArray[np.int64]
    placement: NDArray[np.int64]
    demand: NDArray[np.float32]
    delay_factor: NDArray[np.float32]
    cost_factor: NDArray[np.float32]
    active: NDArray[np.int8]
    capacity: NDArray[np.float32]


@kernel(forceinline=True)
def user_weight(model: Model, slot: Slot, k: int) -> float:
    """User k's claim on a node's capacity. It is 1 in the paper, whose footnote allows others."""
    weight, demand = np.float64(model.weights[k]), np.float64(slot.demand[k])
    return float(weight if model.sharing == 0 else weight * (demand if model.sharing == 1 else np.sqrt(demand)))


@kernel(forceinline=True)
def compute_delay(model: Model, slot: Slot, k: int, node: int, load: float) -> float:
    """D^k = R^k N_i / F_i, in seconds. `load` is N_i: the weight of the users on the node, user k included."""
    weight = user_weight(model, slot, k)
    return float(np.float64(slot.demand[k]) * load / (weight * slot.capacity[node])) if weight > 0 else 0.0


@kernel(forceinline=True)
def comm_delay(model: Model, slot: Slot, k: int, node: int) -> float:
    """L^k = H_i^k, in seconds: propagation, transmission, and the pause while the service moves.

    A scenario's `delays` are added to this by whoever calls it.
    """
    seconds: float = model.delay_table[np.uintp(slot.cell[k]), node] * slot.delay_factor[k]
    if model.gamma > 0:
        seconds += model.transfer[k] / model.bandwidth[node]
    if model.migration_delay > 0:
        seconds += model.migration_delay * model.service_size[k] * model.hops[np.uintp(slot.placement[k]), node]
    return seconds


@kernel(forceinline=True)
def latency(model: Model, slot: Slot, k: int, node: int, load: float) -> float:
    """T^k = D^k + L^k (equation 3)."""
    return compute_delay(model, slot, k, node, load) + comm_delay(model, slot, k, node)


@kernel(forceinline=True)
def migration_cost(model: Model, slot: Slot, k: int, node: int) -> float:
    """E_ji^k, the cost of a move from the service's present node j. E(t) is its sum over the active users."""
    scale: float = model.service_size[k] * slot.cost_factor[k]
    return float(model.cost_table[np.uintp(slot.placement[k]), node] * scale)


@kernel
def update_virtual_queue(queue: float, cost: float, budget: float) -> float:
    """Q(t + 1) = max(Q(t) + E(t) - E_avg, 0) (equation 6)."""
    return max(queue + cost - budget, 0.0)


@kernel
def drift_plus_penalty(
    V: float, total_latency: float, cost: float, queue: float, budget: float, cost_weight: float
) -> float:
    """What problem P2 minimises: V x sum(T) + Q x (E - E_avg). The paper has no `cost_weight`, and always a budget."""
    drift = queue * (cost - budget) if budget < np.inf else 0.0
    return V * (total_latency + cost_weight * cost) + drift


@kernel
def migration_price(V: float, queue: float, cost_weight: float) -> float:
    """The seconds of latency that weigh as much in P2 as one unit of migration cost: Q / V in the paper."""
    per_cost = drift_plus_penalty(V, 0.0, 1.0, queue, 0.0, cost_weight)
    return per_cost / drift_plus_penalty(V, 1.0, 0.0, queue, 0.0, cost_weight)


@kernel(forceinline=True)
def next_placement(chosen: int, present: int, active: bool, appears: bool, next_cell: int) -> int:
    """Where a service is in the next slot. An absent user's stays, and a new user's starts on that user's node."""
    return next_cell if appears else chosen if active else present


@kernel(forceinline=True)
def node_loads(model: Model, slot: Slot, action: NDArray[Any], load: NDArray[np.float64]) -> None:
    """N_i: write the weight of the active users that `action` puts on each node."""
    load[:] = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            load[np.uintp(action[k])] += user_weight(model, slot, k)


# The rest are short cuts, which hold only while D^k is linear in the load. `probe` tells whether it is.


@kernel(forceinline=True)
def user_work(model: Model, slot: Slot, k: int) -> float:
    """User k's demand over its weight, so that D^k = work x load / capacity."""
    weight = user_weight(model, slot, k)
    return float(np.float64(slot.demand[k]) / weight) if weight > 0 else 0.0


@kernel(forceinline=True)
def node_work(model: Model, slot: Slot, action: NDArray[Any], work: NDArray[np.float64]) -> None:
    """Write the sum of `user_work` on each node."""
    work[:] = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            work[np.uintp(action[k])] += user_work(model, slot, k)


@kernel(forceinline=True)
def crowding(model: Model, slot: Slot, k: int, node: int, work: float) -> float:
    """The compute delay that user k adds to the other users of a node, whose work is `work`."""
    return float(user_weight(model, slot, k) * work / slot.capacity[node])
