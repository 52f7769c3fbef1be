"""The paper's equations, and every update of the state. Each environment and agent follows an edit, or raises an error.

`k` is a user and `node` the node that its service is put on. Inputs are float32, arithmetic is float64. The arrays are
described in `state.py`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.state import QUEUE, Draws, Model, Played, Slot, State
from mec_gym._numba.jit import kernel

equation = kernel(forceinline=True, _nrt=False)  # compiled as a part of its callers; it cannot make new arrays


@equation
def user_weight(model: Model, slot: Slot, k: int) -> float:
    """User k's claim on a node's capacity. It is 1 in the paper, whose footnote allows others."""
    weight, demand = np.float64(model.weights[k]), np.float64(slot.demand[k])
    return float(weight if model.sharing == 0 else weight * (demand if model.sharing == 1 else np.sqrt(demand)))


@equation
def node_loads(model: Model, slot: Slot, action: NDArray[Any], load: NDArray[np.float64]) -> None:
    """N_i: write the weight of the active users that `action` puts on each node."""
    load[:] = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            load[np.uintp(action[k])] += user_weight(model, slot, k)


@equation
def compute_delay(model: Model, slot: Slot, k: int, node: int, load: float) -> float:
    """D^k = R^k N_i / F_i, in seconds. `load` is N_i: the weight of the users on the node, user k included."""
    weight = user_weight(model, slot, k)
    return float(np.float64(slot.demand[k]) * load / (weight * slot.capacity[node])) if weight > 0 else 0.0


@equation
def node_cell(model: Model, slot: Slot | Draws, node: int) -> Any:
    """The cell that a node is in: its own, as in the paper, or that of the user who carries it."""
    if not len(model.carriers):
        return np.uintp(node)
    carrier = model.carriers[np.uintp(node)]
    return np.uintp(slot.cell[np.uintp(carrier)]) if carrier >= 0 else np.uintp(node)


@equation
def comm_delay(model: Model, slot: Slot, k: int, node: int) -> float:
    """L^k = H_i^k, in seconds: propagation, transmission, and the pause while the service moves.

    A scenario's `delays` are added to this by whoever calls it.
    """
    there = node_cell(model, slot, node)
    seconds: float = model.delay_table[np.uintp(slot.cell[k]), there] * slot.delay_factor[k]
    if model.gamma > 0:
        seconds += model.transfer[k] / model.bandwidth[node]
    if model.migration_delay > 0:
        here = node_cell(model, slot, slot.placement[k])
        seconds += model.migration_delay * model.service_size[k] * model.hops[here, there]
    return seconds


@equation
def latency(model: Model, slot: Slot, k: int, node: int, load: float) -> float:
    """T^k = D^k + L^k (equation 3)."""
    return compute_delay(model, slot, k, node, load) + comm_delay(model, slot, k, node)


@equation
def migration_cost(model: Model, slot: Slot, k: int, node: int) -> float:
    """E_ji^k, the cost of a move from the service's present node j. E(t) is its sum over the active users."""
    here, there = node_cell(model, slot, slot.placement[k]), node_cell(model, slot, node)
    one_move: float = model.cost_table[here, there]
    if len(model.carriers) and here == there and np.uintp(node) != np.uintp(slot.placement[k]):
        one_move = model.move_cost  # to another node in the same cell
    return float(one_move * (model.service_size[k] * slot.cost_factor[k]))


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


@equation
def nearest_node(model: Model, slot: Slot | Draws, cell: int) -> int:
    """The edge node that is the fewest hops from a cell; in a tie, the first. Without carriers it is the cell's own."""
    hops, nearest = model.hops[cell], 0
    for node in range(model.edge_nodes):
        if hops[node_cell(model, slot, node)] < hops[node_cell(model, slot, nearest)]:
            nearest = node
    return nearest


@equation
def next_placement(chosen: int, present: int, active: bool, appears: bool, first: int) -> int:
    """Where a service is in the next slot. An absent user's stays, and a new user's starts on its `first` node."""
    return first if appears else chosen if active else present


@equation
def next_state(model: Model, state: State, played: Played, next_draws: Draws) -> None:
    """Update all that is carried to the next slot. `state` still holds the draws of the slot that was played."""
    slot = state.present
    for k in range(len(played.nodes)):
        appears = next_draws.active[k] > state.seen[k]
        first = next_draws.cell[k]
        if len(model.carriers) and appears:
            first = nearest_node(model, next_draws, first)
        slot.placement[k] = next_placement(played.nodes[k], slot.placement[k], slot.active[k], appears, first)
        state.seen[k] |= next_draws.active[k]
    state.queue[0] = played.totals[QUEUE]
    for index in range(len(state.queues)):
        state.queues[index] = played.queues[index]
    state.slot[0] += 1


# The two rules that keep every node within `max_services`.


@kernel
def refuse_moves(model: Model, slot: Slot, action: NDArray[np.int64]) -> int:
    """Take moves into overfull nodes out of `action`, from the highest user index down. Returns how many."""
    services = np.zeros(len(slot.capacity), np.int64)
    for k in range(len(action)):
        services[action[k]] += slot.active[k] != 0
    refused, before = 0, -1
    while refused > before:  # a refused service may overfill the node that it stays on
        before, too_many = refused, services - model.max_services
        for k in range(len(action) - 1, -1, -1):
            node = action[k]
            if slot.active[k] and node != slot.placement[k] and too_many[node] > 0:
                action[k] = slot.placement[k]
                too_many[node] -= 1
                services[node] -= 1
                services[action[k]] += 1
                refused += 1
    return refused


@kernel
def place_arrivals(model: Model, slot: Slot, was_active: NDArray[np.int8]) -> bool:
    """Move the service of each user who arrives at a full node, in `slot.placement`. Returns whether all found room.

    It goes to the edge node with room that is the fewest hops from its user, or else to the cloud.
    """
    services = np.zeros(len(slot.capacity), np.int64)
    for k in range(len(was_active)):
        services[slot.placement[k]] += slot.active[k] != 0 and was_active[k] != 0
    for k in range(len(was_active)):
        if not slot.active[k] or was_active[k]:
            continue
        if services[slot.placement[k]] >= model.max_services[slot.placement[k]]:
            nearest, fewest = model.edge_nodes, np.inf
            for node in range(model.edge_nodes):
                hops = model.hops[slot.cell[k], node_cell(model, slot, node)]
                if services[node] < model.max_services[node] and hops < fewest:
                    nearest, fewest = node, hops
            if nearest == len(services):
                return False
            slot.placement[k] = nearest
        services[slot.placement[k]] += 1
    return True


# The rest are short cuts, which hold only while D^k is linear in the load. `features.py` tells whether it is.


@equation
def user_work(model: Model, slot: Slot, k: int) -> float:
    """User k's demand over its weight, so that D^k = work x load / capacity."""
    weight = user_weight(model, slot, k)
    return float(np.float64(slot.demand[k]) / weight) if weight > 0 else 0.0


@equation
def node_work(model: Model, slot: Slot, action: NDArray[Any], work: NDArray[np.float64]) -> None:
    """Write the sum of `user_work` on each node."""
    work[:] = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            work[np.uintp(action[k])] += user_work(model, slot, k)


@equation
def crowding(model: Model, slot: Slot, k: int, node: int, work: float) -> float:
    """The compute delay that user k adds to the other users of a node, whose work is `work`."""
    return float(user_weight(model, slot, k) * work / slot.capacity[node])
