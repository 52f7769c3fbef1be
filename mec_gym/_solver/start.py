"""Where a search begins."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._model.actions import node_indexes
from mec_gym._model.equations import Slot
from mec_gym._model.network import Network
from mec_gym._model.node_limits import refuse_moves
from mec_gym._numba.jit import kernel, pinned
from mec_gym._numba.random import below, new_key, shuffle


def first_placement(
    network: Network, slot: Slot, rng: np.random.Generator, start: ArrayLike | None
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return a first placement, which leaves inactive users' services alone, and the active users in random order."""
    action = (
        np.empty(network.users, np.int64)
        if start is None
        else node_indexes(start, network.nodes, "start", (network.users,))
    )
    users = _begin(slot.active, slot.placement, network.nodes, new_key(rng), start is None, action)
    if network._has_limits:
        refuse_moves(network._model, slot, action)
    return action, users


@pinned
@kernel
def _begin(
    active: NDArray[np.int8],
    placement: NDArray[np.int64],
    nodes: int,
    key: int,
    at_random: bool,
    action: NDArray[np.int64],
) -> NDArray[np.int64]:
    order, count = np.empty(len(action), np.int64), 0
    for k in range(len(action)):
        if not active[k]:
            action[k] = placement[k]
            continue
        order[count] = k
        count += 1
        if at_random:
            action[k] = below(key, len(action) + k, nodes)
    shuffle(order[:count], key)
    return order[:count]
