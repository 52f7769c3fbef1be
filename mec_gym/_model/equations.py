"""The equations of one slot. Every environment, `Network.evaluate` and the agents call these, and no copy of them.

`k` is a user and `node` the node that its service is put on. Inputs are float32, arithmetic is float64.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel


class Model(NamedTuple):
    """The static terms."""

    delay_table: NDArray[np.float64]
    cost_table: NDArray[np.float64]
    hops: NDArray[np.int16]
    weights: NDArray[np.float64]
    service_size: NDArray[np.float64]
    transfer: NDArray[np.float64]  # gamma x data, by user
    bandwidth: NDArray[np.float64]
    migration_delay: float
    gamma: float


class Slot(NamedTuple):
    """The part of an observation that the equations read."""

    cell: NDArray[np.int64]
    placement: NDArray[np.int64]
    demand: NDArray[np.float32]
    delay_factor: NDArray[np.float32]
    cost_factor: NDArray[np.float32]
    active: NDArray[np.int8]
    capacity: NDArray[np.float32]


# The order of the numbers that `account` writes.
TOTALS = ("latency", "compute_delay", "comm_delay", "cost", "migrations", "queue", "drift_plus_penalty", "reward")
QUEUE = TOTALS.index("queue")


@kernel(forceinline=True)
def compute_delay(model: Model, slot: Slot, k: int, node: int, load: float) -> float:
    """D^k = R^k N_i / F_i, in seconds, where `load` is N_i: the weight on the node, that of user k included."""
    return np.float64(slot.demand[k]) * load / (model.weights[k] * slot.capacity[node])  # type: ignore[no-any-return]


@kernel(forceinline=True)
def comm_delay(model: Model, slot: Slot, k: int, node: int) -> float:
    """L^k = H_i^k, in seconds: propagation, transmission, and the pause while the service moves."""
    seconds: float = model.delay_table[np.uintp(slot.cell[k]), node] * slot.delay_factor[k]
    if model.gamma > 0:
        seconds += model.transfer[k] / model.bandwidth[node]
    if model.migration_delay > 0:
        seconds += model.migration_delay * model.service_size[k] * model.hops[np.uintp(slot.placement[k]), node]
    return seconds


@kernel(forceinline=True)
def migration_cost(model: Model, slot: Slot, k: int, node: int) -> float:
    """E_ji^k, from the service's present node j. The table's diagonal is 0."""
    scale: float = model.service_size[k] * slot.cost_factor[k]
    return float(model.cost_table[np.uintp(slot.placement[k]), node] * scale)


@kernel(forceinline=True)
def crowding(model: Model, slot: Slot, k: int, node: int, work: float) -> float:
    """The compute delay that user k adds to the other users of a node, whose demands over weights sum to `work`."""
    return float(model.weights[k] * work / slot.capacity[node])


@kernel(forceinline=True)
def user_work(model: Model, slot: Slot, k: int) -> float:
    """User k's term in a node's `work`."""
    return float(slot.demand[k] / model.weights[k])


@kernel(forceinline=True)
def node_loads(model: Model, slot: Slot, action: NDArray[Any], load: NDArray[np.float64]) -> None:
    """N_i: write the weight of the active users that `action` puts on each node."""
    load[:] = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            load[np.uintp(action[k])] += model.weights[k]


@kernel(forceinline=True)
def node_work(model: Model, slot: Slot, action: NDArray[Any], work: NDArray[np.float64]) -> None:
    """Write each node's sum of demand over weight. Its users' compute delays add up to load x work / capacity."""
    work[:] = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            work[np.uintp(action[k])] += user_work(model, slot, k)


@kernel(_nrt=False)
def account(
    model: Model,
    slot: Slot,
    action: NDArray[np.int64],
    queue: float,
    V: float,
    budget: float,
    load: NDArray[np.float64],
    user_latency: NDArray[np.float64],
    totals: NDArray[np.float64],
) -> None:
    """Score an action: T^k (equation 3), E(t), drift-plus-penalty (P2) and Q(t+1) (equation 6)."""
    node_loads(model, slot, action, load)
    computing = communicating = cost = 0.0
    present = migrations = 0
    for k in range(len(action)):
        if not slot.active[k]:
            user_latency[k] = 0.0
            continue
        node: Any = np.uintp(action[k])  # unsigned, which spares numba's test for a negative index
        compute = compute_delay(model, slot, k, node, load[node])
        comm = comm_delay(model, slot, k, node)
        user_latency[k] = compute + comm
        computing += compute
        communicating += comm
        cost += migration_cost(model, slot, k, node)
        migrations += action[k] != slot.placement[k]
        present += 1

    drift_plus_penalty = V * (computing + communicating) + queue * (cost - budget)
    present = max(present, 1)
    totals[0] = (computing + communicating) / present
    totals[1] = computing / present
    totals[2] = communicating / present
    totals[3] = cost
    totals[4] = migrations
    totals[5] = max(queue + cost - budget, 0.0)
    totals[6] = drift_plus_penalty
    totals[7] = -drift_plus_penalty / (V * len(action))
