"""The two rules that keep every node within `max_services`."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot
from mec_gym._numba.jit import kernel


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
def place_arrivals(model: Model, slot: Slot, was_active: NDArray[np.int8], edge_nodes: int) -> bool:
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
            hops, nearest = model.hops[slot.cell[k]], edge_nodes
            for node in range(edge_nodes):
                if services[node] < model.max_services[node] and (nearest == edge_nodes or hops[node] < hops[nearest]):
                    nearest = node
            if nearest == len(services):
                return False
            slot.placement[k] = nearest
        services[slot.placement[k]] += 1
    return True
