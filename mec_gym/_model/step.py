"""One step of the model: `play` scores an action, and `advance` goes to the next slot.

Every environment steps through these two, and `Network.evaluate` is `play` alone. `score_options` scores the moves
that a user could make.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import (
    comm_delay,
    compute_delay,
    crowding,
    drift_plus_penalty,
    latency,
    migration_cost,
    next_state,
    node_loads,
    node_work,
    refuse_moves,
    update_virtual_queue,
    user_weight,
    user_work,
)
from mec_gym._model.state import (
    DRIFT_PLUS_PENALTY,
    REWARD,
    Draws,
    Model,
    Objective,
    Observation,
    Played,
    Slot,
    State,
    Totals,
)
from mec_gym._model.term_values import sum_of_terms
from mec_gym._numba.jit import kernel, pinned
from mec_gym._numba.tuples import row
from mec_gym.constraints import Deadline


@kernel(forceinline=True, _nrt=False)
def play(model: Model, objective: Objective, slot: Slot, queue: float, action: NDArray[np.int64], out: Played) -> None:
    """Write what an action does, given `out.term_delay`. It changes no state."""
    present = migrations = 0
    for k in range(len(action)):
        chosen, stays = action[k], slot.placement[k]
        out.nodes[k] = chosen if slot.active[k] else stays
        migrations += (slot.active[k] != 0) & (chosen != stays)
        present += slot.active[k] != 0

    node_loads(model, slot, action, out.load)
    computing = communicating = other = cost = 0.0
    for k in range(len(action)):
        if not slot.active[k]:
            out.user_latency[k] = out.user_cost[k] = 0.0
            continue
        node: Any = np.uintp(action[k])  # unsigned, which spares numba's test for a negative index
        load, terms = out.load[node], out.term_delay[k] if len(out.term_delay) else 0.0
        D, L = compute_delay(model, slot, k, node, load), comm_delay(model, slot, k, node)
        T, E = latency(model, slot, k, node, load), migration_cost(model, slot, k, node)
        out.user_latency[k], out.user_cost[k] = T + terms, E
        cost += E
        computing += D
        communicating += L + terms
        other += T - (D + L)  # 0, unless `latency` has been edited

    (V, budget, cost_weight), total, present = objective, computing + communicating + other, max(present, 1)
    penalised = drift_plus_penalty(V, total, cost, queue, budget, cost_weight)
    totals = Totals(
        latency=total / present,
        compute_delay=computing / present,
        comm_delay=communicating / present,
        cost=cost,
        migrations=float(migrations),
        queue=update_virtual_queue(queue, cost, budget),
        drift_plus_penalty=penalised,
        reward=-penalised / (V * len(action)),
    )
    for index in range(len(totals)):
        out.totals[index] = totals[index]


@kernel(forceinline=True, _nrt=False)
def advance(model: Model, state: State, played: Played, next_draws: Draws) -> None:
    """Go to the next slot: update what is carried, and take in the draws."""
    next_state(model, state, played, next_draws)
    _copy(next_draws.demand, state.present.demand)
    _copy(next_draws.delay_factor, state.present.delay_factor)
    _copy(next_draws.cost_factor, state.present.cost_factor)
    _copy(next_draws.x, state.x)
    _copy(next_draws.y, state.y)
    _copy(next_draws.cell, state.present.cell)
    _copy(next_draws.active, state.present.active)
    _copy(next_draws.capacity, state.present.capacity)


@kernel(forceinline=True, _nrt=False)
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    """A plain loop, which vectorises where numba's slice assignment does not."""
    for k in range(np.uintp(len(source))):
        target[k] = source[k]


def play_in_full(network: Any, obs: Observation, slots: Slot, actions: NDArray[np.int64], out: Played) -> None:
    """`play` each row of `actions` on a `Network`, with its node limits, terms and constraints, which need Python.

    `slots` has one row, which is that of `obs`.
    """
    if network._has_limits:
        slot, out.nodes[:] = row(slots, 0), actions
        out.refused[:, 0] = [refuse_moves(network._model, slot, action) for action in out.nodes]
        actions = out.nodes
    if network.delays:
        out.term_delay[:] = sum_of_terms(network.delays, network, obs, actions.T).T
    play_each(network._model, network._objective, slots, network._queue(obs), actions, out)
    if not network.constraints:
        return

    active, queues = int(np.count_nonzero(slots.active)), network._queues(obs).tolist()
    scale = float(network.V * network.users)
    for index, (constraint, Z) in enumerate(zip(network.constraints.values(), queues, strict=True)):
        if isinstance(constraint, Deadline):
            used = [_late_users(out.user_latency, each, float(constraint.seconds)) for each in range(len(actions))]
        else:
            used = slots.active[0].dot(sum_of_terms([constraint.usage], network, obs, actions.T)).tolist()
        for each, amount in enumerate(used):
            excess = float(constraint.excess(amount, active, network))
            _add_constraint(out.usage, out.queues, out.totals, (each, index), amount, Z, excess, scale)


@pinned
@kernel(_nrt=False)
def _late_users(user_latency: NDArray[np.float64], each: int, seconds: float) -> float:
    late = 0
    for k in range(user_latency.shape[1]):
        late += user_latency[each, k] > seconds
    return float(late)


@pinned
@kernel(_nrt=False)
def _add_constraint(
    usage: Any, queues: Any, totals: Any, at: tuple[int, int], amount: float, Z: float, excess: float, scale: float
) -> None:
    """Write a constraint's figures `at` (action, constraint). The reward is the drift-plus-penalty over `scale`."""
    usage[at], queues[at] = amount, update_virtual_queue(Z, excess, 0.0)
    totals[at[0], DRIFT_PLUS_PENALTY] += Z * excess
    totals[at[0], REWARD] -= Z * excess / scale


@pinned
@kernel(_nrt=False)
def play_each(
    model: Model, objective: Objective, slots: Slot, queue: float, actions: NDArray[np.int64], out: Played
) -> None:
    """`play` each row of `actions`. `slots` has a row for each, or one for all."""
    for each in range(len(actions)):
        play(model, objective, row(slots, each % len(slots.cell)), queue, actions[each], row(out, each))


@kernel(_nrt=False)
def score_options(
    model: Model,
    slots: Slot,
    actions: NDArray[np.int64],
    candidates: NDArray[np.int64],
    linear: bool,
    seconds: float,
    sums: NDArray[np.float64],
    out: NDArray[Any],
) -> None:
    """Write the four numbers of `Options`, without the terms, with the other users where `actions` puts them.

    `out` is (4, environments, users, candidates), and its delays are in units of `seconds`. `candidates` has a row for
    each environment, or one for all. `sums` is (2, nodes) of working space.
    """
    load, work = sums[0], sums[1]
    for env in range(len(actions)):
        slot, action, nodes = row(slots, env), actions[env], candidates[env % len(candidates)]
        node_loads(model, slot, action, load)
        node_work(model, slot, action, work)
        for k in range(len(action)):
            weight, own_work = user_weight(model, slot, k), user_work(model, slot, k)
            for column in range(nodes.shape[1]):
                D = L = added = E = 0.0
                if slot.active[k]:
                    node: Any = np.uintp(nodes[k, column])
                    there = nodes[k, column] == action[k]
                    joined = load[node] + (not there) * weight
                    L, E = comm_delay(model, slot, k, node), migration_cost(model, slot, k, node)
                    if linear:
                        D = compute_delay(model, slot, k, node, joined)
                        added = crowding(model, slot, k, node, work[node] - there * own_work)
                    else:
                        D = latency(model, slot, k, node, joined) - L
                        added = _added_latency(model, slot, action, k, node, joined)
                out[0, env, k, column], out[1, env, k, column] = D / seconds, L / seconds
                out[2, env, k, column], out[3, env, k, column] = added / seconds, E


@kernel(forceinline=True, _nrt=False)
def _added_latency(model: Model, slot: Slot, action: NDArray[np.int64], k: int, node: int, load: float) -> float:
    """`crowding`, for any equations. `load` includes user k."""
    added = 0.0
    for other in range(len(action)):
        if np.uintp(action[other]) == node and other != k and slot.active[other]:
            without = latency(model, slot, other, node, load - user_weight(model, slot, k))
            added += latency(model, slot, other, node, load) - without
    return added
