"""Each user's part in a slot's drift-plus-penalty, besides its own latency."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.batches import each_env, node_rows, rows, slot_at, slots_of
from mec_gym._model.equations import (
    Model,
    Slot,
    crowding,
    latency,
    migration_cost,
    migration_price,
    node_loads,
    node_work,
    user_weight,
    user_work,
)
from mec_gym._model.network import Network
from mec_gym._model.observation import Observation
from mec_gym._model.scoring import Objective
from mec_gym._model.term_values import sum_of_terms
from mec_gym._numba.jit import kernel
from mec_gym.constraints import Budget


class PlayedSlot(NamedTuple):
    """A slot as it really was, in one environment or a batch."""

    obs: Observation
    nodes: NDArray[np.int64]  # where the services were put, after any refusal
    user_latency: NDArray[np.float64]


class Charges(NamedTuple):
    """By environment and user, and 0 for an absent one."""

    cost: NDArray[np.float64]  # of its migration
    crowding: NDArray[np.float64]  # the seconds that it adds to the other users of its node
    priced: NDArray[np.float64]  # its cost and its excess over each constraint, in seconds at the slot's prices


def charges(network: Network, played: PlayedSlot, *, priced: bool, to_others: bool) -> Charges:
    """Charge the users for a slot. `priced`: the queues count. `to_others`: so does what a user does to the others."""
    obs, nodes = played.obs, node_rows(network, {"cell": played.nodes}, "cell")
    found, queue = Charges(*np.zeros((3, *nodes.shape))), rows(obs, "queue", np.float64, obs["queue"].shape)
    _charge(network._model, network._objective, slots_of(network, obs), queue, nodes, priced, to_others, found)
    edited = to_others and not network._form.linear
    for env, (index, own) in enumerate(each_env(obs) if edited or (priced and network.constraints) else ()):
        if edited:
            found.crowding[env] = network.options(own, nodes[env, :, None], action=nodes[env]).crowding[:, 0]
        if priced:
            found.priced[env] += _priced_excess(
                network, PlayedSlot(own, nodes[env], played.user_latency[index]), to_others
            )
    return found


def _priced_excess(network: Network, played: PlayedSlot, to_others: bool) -> NDArray[np.float64]:
    """Z / V x what each user's presence adds to the excess, summed over the constraints, in one environment."""
    obs, nodes, user_latency = played
    total = np.zeros(network.users)
    for queue, constraint in zip(network._queues(obs), network.constraints.values(), strict=True):
        if isinstance(constraint, Budget):
            usage = sum_of_terms([constraint.usage], network, obs, nodes[:, None])[:, 0]
        else:
            usage = (user_latency > constraint.seconds).astype(np.float64)
            if to_others:
                _add_misses_caused(network._model, network._slot(obs), nodes, user_latency - constraint.seconds, usage)
        total += queue / network.V * (constraint.excess(usage, 1, network) - constraint.excess(0.0, 0, network))
    return np.where(obs["active"], total, 0.0)


@kernel
def _charge(
    model: Model,
    objective: Objective,
    slots: Slot,
    queue: NDArray[np.float64],
    nodes: NDArray[np.int64],
    priced: bool,
    to_others: bool,
    found: Charges,
) -> None:
    """Fill in all but the constraints, for a whole batch. The crowding holds only if compute delay is linear."""
    work = np.zeros(slots.capacity.shape[1])
    for env in range(len(nodes)):
        price = migration_price(objective.V, queue[env, 0], objective.cost_weight) if priced else 0.0
        own = found.cost[env], found.crowding[env], found.priced[env]
        _charge_env(model, slot_at(slots, env), nodes[env], price, to_others, work, *own)


@kernel(_nrt=False)
def _charge_env(
    model: Model,
    slot: Slot,
    nodes: NDArray[np.int64],
    price: float,
    to_others: bool,
    work: NDArray[np.float64],
    cost: NDArray[np.float64],
    added: NDArray[np.float64],
    priced: NDArray[np.float64],
) -> None:
    if to_others:
        node_work(model, slot, nodes, work)
    for k in range(len(nodes)):
        if slot.active[k]:
            node: Any = np.uintp(nodes[k])
            cost[k] = migration_cost(model, slot, k, node)
            priced[k] = price * cost[k]
            if to_others:
                added[k] = crowding(model, slot, k, node, work[node] - user_work(model, slot, k))


@kernel
def _add_misses_caused(
    model: Model, slot: Slot, nodes: NDArray[np.int64], late_by: NDArray[np.float64], misses: NDArray[np.float64]
) -> None:
    """Add to each user's misses those of the other users who would have met the deadline without it."""
    load = np.empty(len(slot.capacity))
    node_loads(model, slot, nodes, load)
    for late in range(len(nodes)):
        if late_by[late] <= 0:
            continue
        node = nodes[late]
        with_all = latency(model, slot, late, node, load[node])
        for k in range(len(nodes)):
            if nodes[k] == node and k != late and slot.active[k]:
                without = latency(model, slot, late, node, load[node] - user_weight(model, slot, k))
                misses[k] += with_all - without >= late_by[late]
