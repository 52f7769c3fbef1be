"""Scores actions under the whole model: node limits first, then the terms and the equations, then the constraints."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Slot, update_virtual_queue
from mec_gym._model.node_limits import refuse_moves
from mec_gym._model.observation import Observation
from mec_gym._model.scoring import DRIFT_PLUS_PENALTY, REWARD, Totals, score_actions
from mec_gym._model.term_values import sum_of_terms
from mec_gym.constraints import Deadline


class Evaluation(NamedTuple):
    """Each array has a row for each action."""

    totals: NDArray[np.float64]  # the fields of `Totals`
    user_latency: NDArray[np.float64]
    usage: NDArray[np.float64]  # by constraint
    queues: NDArray[np.float64]  # by constraint, after the update
    refused: NDArray[np.int64]


def evaluate(
    network: Any, obs: Observation, slot: Slot, queue: float, queues: list[float], actions: NDArray[np.int64]
) -> Evaluation:
    """Score each row of `actions` on a `Network`. The moves that are refused are taken out of `actions`."""
    count, model, constraints = len(actions), network._model, network.constraints.values()
    totals, user_latency = np.empty((count, len(Totals._fields))), np.empty(actions.shape)
    usage, next_queues = np.empty((count, len(queues))), np.empty((count, len(queues)))
    refused = np.zeros(count, np.int64)
    if network._has_limits:
        refused[:] = [refuse_moves(model, slot, action) for action in actions]
    nodes = actions.T
    term_delay = np.ascontiguousarray(sum_of_terms(network.delays, network, obs, nodes).T)
    score_actions(model, network._objective, slot, actions, queue, term_delay, user_latency, totals)

    active = int(np.count_nonzero(slot.active))
    for index, (constraint, Z) in enumerate(zip(constraints, queues, strict=True)):
        if isinstance(constraint, Deadline):
            used = [float(np.count_nonzero(user_latency[row] > constraint.seconds)) for row in range(count)]
        else:
            used = slot.active.dot(sum_of_terms([constraint.usage], network, obs, nodes)).tolist()
        for row, amount in enumerate(used):
            excess = constraint.excess(amount, active, network)
            usage[row, index], next_queues[row, index] = amount, update_virtual_queue(Z, excess, 0.0)
            totals[row, DRIFT_PLUS_PENALTY] += Z * excess
            totals[row, REWARD] -= Z * excess / (network.V * network.users)
    return Evaluation(totals, user_latency, usage, next_queues, refused)
