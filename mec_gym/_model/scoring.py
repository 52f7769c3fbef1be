"""Adds up the equations over the users: for the step, and for actions that are only being considered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import (
    Model,
    Slot,
    comm_delay,
    compute_delay,
    crowding,
    drift_plus_penalty,
    latency,
    migration_cost,
    node_loads,
    node_work,
    update_virtual_queue,
    user_weight,
    user_work,
)
from mec_gym._numba.jit import kernel, pinned


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What an action does in one slot. `outcome.cost` and `outcome["cost"]` are the same, as in a step's info.

    For one action the fields are numbers. For a batch they are arrays with the batch's shape.

    Attributes:
        latency: Mean over the active users, in seconds.
        compute_delay: Its computing part.
        comm_delay: Its communication part, with the scenario's `delays`.
        user_latency: Seconds for each user, 0 for an inactive one.
        cost: The migration cost E.
        migrations: How many services move.
        queue: Q after the update.
        drift_plus_penalty: V x sum(T) + Q x (E - budget), with Q before the update; and the parts that `cost_weight`
            and the constraints add.
        reward: The default reward, -drift_plus_penalty / (V x users).
        usage: Of each constraint, by name.
        queues: Each constraint's virtual queue after the update, along the last axis.
        refused: How many moves were refused for `max_services`.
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
    usage: Mapping[str, Any] = field(default_factory=dict)
    queues: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    refused: Any = 0

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """What each user would meet on each of its candidate nodes, if nobody else moved.

    Each array has the shape of the candidates. The numbers are 0 for an inactive user.

    Attributes:
        compute_delay: The user's own computing delay there, in seconds.
        comm_delay: Its own communication delay, with the scenario's `delays`, in seconds.
        crowding: The computing delay that it would add to the node's other users, in seconds.
        cost: The cost of moving its service there from the observed placement.
        allowed: False where the node's other services already reach its `max_services`.
    """

    compute_delay: NDArray[np.float64]
    comm_delay: NDArray[np.float64]
    crowding: NDArray[np.float64]
    cost: NDArray[np.float64]
    allowed: NDArray[np.bool_] = field(default_factory=lambda: np.array(True))


class Objective(NamedTuple):
    """The scenario's constants in the drift-plus-penalty."""

    V: float
    budget: float
    cost_weight: float


class Totals(NamedTuple):
    """The numbers of `Outcome` that every scenario has. Arrays hold them in this order."""

    latency: float
    compute_delay: float
    comm_delay: float
    cost: float
    migrations: float
    queue: float
    drift_plus_penalty: float
    reward: float


QUEUE, DRIFT_PLUS_PENALTY, REWARD = map(Totals._fields.index, ("queue", "drift_plus_penalty", "reward"))


@kernel(forceinline=True, _nrt=False)
def score_action(
    model: Model,
    objective: Objective,
    slot: Slot,
    action: NDArray[np.int64],
    queue: float,
    term_delay: NDArray[np.float64],
    load: NDArray[np.float64],
    user_latency: NDArray[np.float64],
) -> Totals:
    """Score an action, and write each user's latency. `term_delay` is by user, or empty; `load` is working space."""
    node_loads(model, slot, action, load)
    computing = communicating = other = cost = 0.0
    present = migrations = 0
    for k in range(len(action)):
        if not slot.active[k]:
            user_latency[k] = 0.0
            continue
        node: Any = np.uintp(action[k])  # unsigned, which spares numba's test for a negative index
        D, L = compute_delay(model, slot, k, node, load[node]), comm_delay(model, slot, k, node)
        T, terms = latency(model, slot, k, node, load[node]), term_delay[k] if len(term_delay) else 0.0
        user_latency[k] = T + terms
        computing += D
        communicating += L + terms
        other += T - (D + L)  # 0, unless `latency` has been edited
        cost += migration_cost(model, slot, k, node)
        migrations += action[k] != slot.placement[k]
        present += 1

    (V, budget, cost_weight), total, present = objective, computing + communicating + other, max(present, 1)
    penalised = drift_plus_penalty(V, total, cost, queue, budget, cost_weight)
    return Totals(
        latency=total / present,
        compute_delay=computing / present,
        comm_delay=communicating / present,
        cost=cost,
        migrations=float(migrations),
        queue=update_virtual_queue(queue, cost, budget),
        drift_plus_penalty=penalised,
        reward=-penalised / (V * len(action)),
    )


@pinned
@kernel
def score_actions(
    model: Model,
    objective: Objective,
    slot: Slot,
    actions: NDArray[np.int64],
    queue: float,
    term_delay: NDArray[np.float64],
    user_latency: NDArray[np.float64],
    totals: NDArray[np.float64],
) -> None:
    """`score_action` for each row of `actions`."""
    load = np.empty(len(slot.capacity))
    for row in range(len(actions)):
        scored = score_action(model, objective, slot, actions[row], queue, term_delay[row], load, user_latency[row])
        for index, value in enumerate(scored):
            totals[row, index] = value


@kernel
def score_options(
    model: Model, slot: Slot, action: NDArray[np.int64], candidates: NDArray[np.int64], linear: bool
) -> NDArray[np.float64]:
    """The four numbers of `Options`, stacked and without the terms, with the other users where `action` puts them."""
    numbers = np.zeros((4, candidates.shape[0], candidates.shape[1]))
    compute, comm, added, cost = numbers[0], numbers[1], numbers[2], numbers[3]
    load, work = np.empty(len(slot.capacity)), np.empty(len(slot.capacity))
    node_loads(model, slot, action, load)
    node_work(model, slot, action, work)
    for k in range(len(action)):
        if not slot.active[k]:
            continue
        for column in range(candidates.shape[1]):
            node = candidates[k, column]
            there = node == action[k]
            joined = load[node] + (not there) * user_weight(model, slot, k)
            compute[k, column] = compute_delay(model, slot, k, node, joined)
            comm[k, column] = comm_delay(model, slot, k, node)
            cost[k, column] = migration_cost(model, slot, k, node)
            if linear:
                added[k, column] = crowding(model, slot, k, node, work[node] - there * user_work(model, slot, k))
                continue
            compute[k, column] = latency(model, slot, k, node, joined) - comm[k, column]
            for other in range(len(action)):
                if action[other] == node and other != k and slot.active[other]:
                    without = latency(model, slot, other, node, joined - user_weight(model, slot, k))
                    added[k, column] += latency(model, slot, other, node, joined) - without
    return numbers
