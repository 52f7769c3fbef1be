"""Scoring what might be done in a slot, without doing it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import (
    Model,
    Slot,
    account,
    comm_delay,
    compute_delay,
    crowding,
    migration_cost,
    node_loads,
    node_work,
    user_work,
)
from mec_gym._numba.jit import kernel


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What an action does in one slot. `outcome.cost` and `outcome["cost"]` are the same, as in a step's info.

    For one action the fields are numbers. For a batch they are arrays with the batch's shape.

    Attributes:
        latency: Mean over the active users, in seconds.
        compute_delay: Its computing part.
        comm_delay: Its communication part.
        user_latency: Seconds for each user, 0 for an inactive one.
        cost: The migration cost E.
        migrations: How many services move.
        queue: Q after the update.
        drift_plus_penalty: V x sum(T) + Q x (E - budget), with Q before the update.
        reward: The default reward, -drift_plus_penalty / (V x users).
    """

    latency: Any
    compute_delay: Any
    comm_delay: Any
    user_latency: NDArray[np.float64]
    cost: Any
    migrations: Any
    queue: Any
    drift_plus_penalty: Any
    reward: Any

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """What each user would meet on each of its candidate nodes, if nobody else moved.

    Each field has the shape of the candidates, and is 0 for an inactive user.

    Attributes:
        compute_delay: The user's own computing delay there, in seconds.
        comm_delay: Its own communication delay, in seconds.
        crowding: The computing delay that it would add to the node's other users, in seconds.
        cost: The cost of moving its service there from the observed placement.
    """

    compute_delay: NDArray[np.float64]
    comm_delay: NDArray[np.float64]
    crowding: NDArray[np.float64]
    cost: NDArray[np.float64]


@kernel
def score_actions(
    model: Model,
    slot: Slot,
    actions: NDArray[np.int64],
    queue: float,
    V: float,
    budget: float,
    user_latency: NDArray[np.float64],
    totals: NDArray[np.float64],
) -> None:
    """`account` for each row of `actions`."""
    load = np.empty(len(slot.capacity))
    for row in range(len(actions)):
        account(model, slot, actions[row], queue, V, budget, load, user_latency[row], totals[row])


@kernel
def score_options(
    model: Model, slot: Slot, action: NDArray[np.int64], candidates: NDArray[np.int64]
) -> NDArray[np.float64]:
    """The four fields of `Options`, stacked, with the other users where `action` puts them."""
    terms = np.zeros((4, candidates.shape[0], candidates.shape[1]))
    load, work = np.empty(len(slot.capacity)), np.empty(len(slot.capacity))
    node_loads(model, slot, action, load)
    node_work(model, slot, action, work)
    for k in range(len(action)):
        if not slot.active[k]:
            continue
        for column in range(candidates.shape[1]):
            node = candidates[k, column]
            there = node == action[k]
            terms[0, k, column] = compute_delay(model, slot, k, node, load[node] + (not there) * model.weights[k])
            terms[1, k, column] = comm_delay(model, slot, k, node)
            terms[2, k, column] = crowding(model, slot, k, node, work[node] - there * user_work(model, slot, k))
            terms[3, k, column] = migration_cost(model, slot, k, node)
    return terms
