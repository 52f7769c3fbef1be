"""Which moves can be ruled out before an action is chosen."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._model.batches import each_env
from mec_gym._model.network import Network, Observation


def action_masks(network: Network, obs: Observation, candidates: ArrayLike | None = None) -> NDArray[np.bool_]:
    """Return which nodes each user may choose, as one flat row of users x candidates; for a batch, a row for each.

    Staying is always open, and is all that is open to an absent user. A move is ruled out if its node is full, or if it
    alone costs more than the observation's `balance` under `HardBudget`. Open moves can still be too many together.

    Args:
        network: The scenario's static description.
        obs: An observation, or a batch of them.
        candidates: (users, any number) node indexes, or a batch of them. By default every node.
    """
    placement, active = obs["placement"], obs["active"] != 0
    nodes = np.arange(network.nodes) if candidates is None else np.asarray(candidates)
    nodes = np.broadcast_to(nodes, (*placement.shape, nodes.shape[-1]))
    can_move = np.repeat(active[..., None], nodes.shape[-1], axis=-1)
    if "balance" in obs or network.max_services is not None:
        for env, own in each_env(obs):
            options = network.options(own, nodes[env])
            can_move[env] &= options.allowed & (options.cost <= own.get("balance", np.inf))
    return np.reshape(can_move | (nodes == placement[..., None]), (*placement.shape[:-1], -1))
