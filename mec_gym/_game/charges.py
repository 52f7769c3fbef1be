"""Each user's part in what a slot adds to the drift-plus-penalty, besides its own latency."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.batches import node_rows, slot_at, slots_of
from mec_gym._model.equations import Model, Slot, crowding, migration_cost, node_work, user_work
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel


class Charges(NamedTuple):
    """By environment and user, and 0 for an absent one."""

    cost: NDArray[np.float64]  # of its migration
    crowding: NDArray[np.float64]  # the seconds that it adds to the other users of its node
    priced: NDArray[np.float64]  # its cost, in seconds at the slot's price


def charges(network: Network, obs: Observation, nodes: NDArray[np.int64], priced: bool, others: bool) -> Charges:
    """Charge the users of an observation, or a batch, for a slot with their services on `nodes`.

    Args:
        priced: Whether the virtual queues count.
        others: Whether what a user does to the others counts.
    """
    slots, action = slots_of(network, obs), node_rows(network, {"cell": nodes}, "cell")
    cost, added = np.zeros((2, *action.shape))
    _cost_and_crowding(network._model, slots, action, others, np.empty(network.nodes), cost, added)
    price = np.atleast_2d(obs["queue"]) / network.V if priced else 0.0
    return Charges(cost, added, price * cost)


@kernel(_nrt=False)
def _cost_and_crowding(
    model: Model,
    slots: Slot,
    action: NDArray[np.int64],
    others: bool,
    work: NDArray[np.float64],
    cost: NDArray[np.float64],
    added: NDArray[np.float64],
) -> None:
    """`Network.options` of the chosen nodes, for a whole batch."""
    for env in range(len(action)):
        slot = slot_at(slots, env)
        if others:
            node_work(model, slot, action[env], work)
        for k in range(action.shape[1]):
            if slot.active[k]:
                node: Any = np.uintp(action[env, k])
                cost[env, k] = migration_cost(model, slot, k, node)
                if others:
                    added[env, k] = crowding(model, slot, k, node, work[node] - user_work(model, slot, k))
