"""Each user's part in a slot's drift-plus-penalty, in seconds."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import latency, migration_price, node_loads, user_weight
from mec_gym._model.network import Network
from mec_gym._model.state import Model, Observation, Played, Slot, each_env
from mec_gym._model.term_values import sum_of_terms
from mec_gym._numba.jit import kernel
from mec_gym._numba.tuples import row
from mec_gym.constraints import Budget


def added_latency(network: Network, obs: Observation, played: Played) -> NDArray[np.float64]:
    """By environment and user: the latency that it adds to the other users of its node."""
    return np.asarray(
        network._score_options(network._shapes.slots(obs), played.nodes, played.nodes[..., None])[2, ..., 0]
    )


def priced_usage(network: Network, obs: Observation, played: Played, to_others: bool) -> NDArray[np.float64]:
    """By environment and user: its migration cost and its excess over each constraint, at the slot's prices."""
    prices = [migration_price(network.V, queue, network.cost_weight) for queue in obs["queue"].ravel().tolist()]
    priced: NDArray[np.float64] = np.array(prices)[:, None] * played.user_cost
    for env, (_, own) in enumerate(each_env(obs) if network.constraints else ()):
        priced[env] += _priced_excess(network, own, row(played, env), to_others)
    return priced


def _priced_excess(network: Network, obs: Observation, played: Played, to_others: bool) -> NDArray[np.float64]:
    """Z / V x what each user's presence adds to the excess, summed over the constraints, in one environment."""
    total = np.zeros(network.users)
    for queue, constraint in zip(network._queues(obs), network.constraints.values(), strict=True):
        if isinstance(constraint, Budget):
            usage = sum_of_terms([constraint.usage], network, obs, played.nodes[:, None])[:, 0]
        else:
            late_by = played.user_latency - constraint.seconds
            usage = (late_by > 0).astype(np.float64)
            if to_others:
                _add_misses_caused(network._model, network._slot(obs), played.nodes, late_by, usage)
        total += queue / network.V * (constraint.excess(usage, 1, network) - constraint.excess(0.0, 0, network))
    return np.where(obs["active"], total, 0.0)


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
