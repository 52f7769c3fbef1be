"""The kernels that write the features of a user's candidate nodes: what each would mean for it.

Arrays have a leading axis of environments, those of `Slot` too. Features are in units of `unit` seconds.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import (
    comm_delay,
    migration_cost,
    node_cell,
    node_loads,
    node_work,
    user_weight,
    user_work,
)
from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel
from mec_gym._numba.tuples import row

CANDIDATE_FEATURES = (
    "congestion",
    "comm_delay",
    "priced_cost",
    "moves",
    "usual_congestion",
    "remoteness",
    "delay_around",
    "delay_ahead",
    "delay_far_ahead",
)
CONGESTION, COMM_DELAY, PRICED_COST, MOVES, USUAL_CONGESTION, REMOTENESS, FIRST_FAN = range(7)
LIMIT = 100.0  # of any number in a row; a node that is down would otherwise swamp a network


class Plans(NamedTuple):
    """The users' choices in one slot."""

    candidates: NDArray[np.int64]  # (envs, users, candidates), the service's present node first
    stay_is_near: NDArray[np.bool_]  # whether that node would be a candidate anyway
    features: NDArray[np.float32]  # (envs, users, features, candidates), a view of the rows
    plan: NDArray[np.int64]  # (envs, users): where each service is meant to go, so far
    load: NDArray[np.float64]  # (envs, nodes), under the plan
    work: NDArray[np.float64]
    services: NDArray[np.int64]
    term_delay: NDArray[np.float64]  # (envs, users, candidates): seconds of the scenario's `delays`
    deadline: NDArray[np.float64]  # seconds, by `Deadline` constraint
    penalty: NDArray[np.float64]  # (envs, deadlines): the price of a miss


@kernel(forceinline=True)
def _limited(value: float) -> float:
    return min(max(value, -LIMIT), LIMIT)


@kernel(_nrt=False)
def write_fixed_features(
    model: Model,
    slots: Slot,
    nearest: NDArray[np.int64],
    fans: NDArray[np.int32],
    appeal: NDArray[np.float64],
    usual_congestion: NDArray[np.float64],
    remoteness: NDArray[np.float64],
    price: NDArray[np.float64],
    unit: float,
    plans: Plans,
) -> None:
    """List the candidates, and write the features that do not depend on what other users do.

    `fans` is (envs, users, fans, points): the cells of places where the user might soon be. Their chances are
    in proportion to the cells' `appeal`. `nearest` has a table for each environment, or one for all.
    """
    scale = 1.0 / unit
    for env in range(len(price)):
        slot, usual, remote = row(slots, env), usual_congestion[env], remoteness[env]
        for k in range(len(slot.cell)):
            cell, nodes, features = slot.cell[k], plans.candidates[env, k], plans.features[env, k]
            near = nearest[env if len(nearest) > 1 else 0, cell]
            plans.stay_is_near[env, k] = _list_candidates(slot.placement[k], near, nodes)
            if not slot.active[k]:
                continue
            for column in range(len(nodes)):
                node: Any = np.uintp(nodes[column])
                features[COMM_DELAY, column] = _limited(comm_delay(model, slot, k, node) * scale)
                features[PRICED_COST, column] = _limited(price[env] * migration_cost(model, slot, k, node) * scale)
                features[MOVES, column] = column > 0
                features[USUAL_CONGESTION, column] = _limited((usual[node] - usual[near[0]]) * scale)
                features[REMOTENESS, column] = _limited((remote[node_cell(model, slot, node)] - remote[cell]) * scale)
            for fan in range(fans.shape[2]):
                cells, chances = _fan(fans[env, k, fan], appeal[env])
                for column in range(len(nodes)):
                    node = np.uintp(nodes[column])
                    carrier = model.carriers[node] if len(model.carriers) else -1
                    if carrier < 0:
                        seconds = _mean_delay(model, cells, chances, (node, node, node))
                    elif carrier == k:
                        seconds = _mean_delay(model, cells, chances, cells)
                    else:  # the node has the fan of its carrier
                        seconds, (its_cells, its_chances) = 0.0, _fan(fans[env, carrier, fan], appeal[env])
                        for to, chance in zip(its_cells, its_chances):  # noqa: B905
                            seconds += chance * _mean_delay(model, cells, chances, (to, to, to))
                    features[FIRST_FAN + fan, column] = _limited(seconds * scale)


@kernel(forceinline=True, _nrt=False)
def _fan(points: NDArray[np.int32], appeal: NDArray[np.float64]) -> tuple[Any, Any]:
    """Return the three cells of a fan and their chances, as tuples, which stay in registers."""
    a, b, c = np.uintp(points[0]), np.uintp(points[1]), np.uintp(points[2])
    total = appeal[a] + appeal[b] + appeal[c]
    return (a, b, c), (appeal[a] / total, appeal[b] / total, appeal[c] / total)


@kernel(forceinline=True, _nrt=False)
def _mean_delay(model: Model, cells: Any, chances: Any, to: Any) -> float:
    """The mean delay from the cells of a fan, each to its own of three others."""
    seconds = 0.0
    for point in range(3):
        seconds += chances[point] * model.delay_table[cells[point], to[point]]
    return seconds


@kernel(forceinline=True)
def _list_candidates(present: int, nearest: NDArray[np.int64], out: NDArray[np.int64]) -> bool:
    out[0], skipped = present, 0
    for column in range(1, len(out)):
        skipped |= nearest[column - 1] == present
        out[column] = nearest[column - 1 + skipped]
    return bool(skipped) or len(out) == 1


@kernel(_nrt=False)
def set_plan(model: Model, slots: Slot, plan: NDArray[np.int64], plans: Plans) -> None:
    """Put every service where `plan` has it."""
    for env in range(len(plan)):
        slot = row(slots, env)
        plans.services[env] = 0
        for k in range(plan.shape[1]):
            plans.plan[env, k] = plan[env, k]
            plans.services[env, plan[env, k]] += slot.active[k] != 0
        node_loads(model, slot, plan[env], plans.load[env])
        node_work(model, slot, plan[env], plans.work[env])


@kernel(forceinline=True, _nrt=False)
def _congestion(
    model: Model, slot: Slot, env: int, k: int, column: int, user: tuple[int, float, float], plans: Plans
) -> float:
    """User k's `compute_delay` plus its `crowding` on a candidate, under the plan. `user` is from `_user`.

    A deadline that the user would miss adds its price.
    """
    planned, weight, work = user
    node: Any = np.uintp(plans.candidates[env, k, column])
    there, slowness = node == np.uintp(planned), 1.0 / slot.capacity[node]
    seconds = work * (plans.load[env, node] + (0.0 if there else weight)) * slowness
    if len(plans.deadline):
        own_latency = seconds + comm_delay(model, slot, k, node) + plans.term_delay[env, k, column]
        for index in range(len(plans.deadline)):
            seconds += plans.penalty[env, index] * (own_latency > plans.deadline[index])
    return float(seconds + weight * (plans.work[env, node] - (work if there else 0.0)) * slowness)


@kernel(forceinline=True, _nrt=False)
def _user(model: Model, slot: Slot, env: int, k: int, plans: Plans) -> tuple[int, float, float]:
    """What is the same for all of user k's candidates: the node of its plan, its weight and its work."""
    return plans.plan[env, k], user_weight(model, slot, k), user_work(model, slot, k)


@kernel(forceinline=True, _nrt=False)
def _write_congestion(model: Model, slot: Slot, env: int, k: int, scale: float, plans: Plans) -> None:
    """Write user k's congestion on each candidate. A node that is full has the feature's limit.

    It is counted from the least congestion plus communication delay on any node nearby. No choice of the user's
    changes that level, and without it a reward would mostly tell how crowded the user's part of town is.
    """
    nodes, features, level = plans.candidates[env, k], plans.features[env, k], np.inf
    user = _user(model, slot, env, k, plans)
    for column in range(len(nodes)):
        features[CONGESTION, column] = _congestion(model, slot, env, k, column, user, plans) * scale
        if column > 0 or plans.stay_is_near[env, k]:
            level = min(level, features[CONGESTION, column] + features[COMM_DELAY, column])
    for column in range(len(nodes)):
        has_room = _has_room(model, env, k, nodes[column], plans)
        features[CONGESTION, column] = _limited(features[CONGESTION, column] - level) if has_room else LIMIT


@kernel(forceinline=True, _nrt=False)
def _has_room(model: Model, env: int, k: int, node: int, plans: Plans) -> bool:
    return bool(plans.services[env, np.uintp(node)] < model.max_services[np.uintp(node)] or node == plans.plan[env, k])


@kernel(forceinline=True, _nrt=False)
def _move(model: Model, slot: Slot, env: int, k: int, new: int, plans: Plans) -> None:
    old, plans.plan[env, k] = plans.plan[env, k], new
    plans.load[env, old] -= user_weight(model, slot, k)
    plans.load[env, new] += user_weight(model, slot, k)
    plans.services[env, old] -= 1
    plans.services[env, new] += 1
    plans.work[env, old] -= user_work(model, slot, k)
    plans.work[env, new] += user_work(model, slot, k)


@kernel(_nrt=False)
def write_congestion(model: Model, slots: Slot, unit: float, asked: NDArray[np.int64], plans: Plans) -> None:
    """Write the congestion feature of the users `asked`, each given as env x users + user."""
    for index in asked:
        env, k = divmod(index, plans.plan.shape[1])
        _write_congestion(model, row(slots, env), env, k, 1.0 / unit, plans)


@kernel(_nrt=False)
def take_turns(
    model: Model,
    slots: Slot,
    unit: float,
    order: NDArray[np.int64],
    coefficients: NDArray[np.float32],
    other_features: NDArray[np.float32],
    plans: Plans,
) -> bool:
    """Let each user in `order` plan on the candidate with the highest weighted sum of features. Say if a plan changed.

    `other_features` is (envs x users, candidates): that sum without congestion, the only feature that plans change.
    """
    changed = False
    for index in order:
        env, k = divmod(index, plans.plan.shape[1])
        slot, congestion = row(slots, env), plans.features[env, k, CONGESTION]
        _write_congestion(model, slot, env, k, 1.0 / unit, plans)
        pick, highest = 0, -np.inf
        for column in range(len(congestion)):
            score = coefficients[index, CONGESTION] * congestion[column] + other_features[index, column]
            if score > highest and _has_room(model, env, k, plans.candidates[env, k, column], plans):
                pick, highest = column, score
        if highest > -np.inf and plans.candidates[env, k, pick] != plans.plan[env, k]:
            _move(model, slot, env, k, plans.candidates[env, k, pick], plans)
            changed = True
    return changed


@kernel(_nrt=False)
def respond(
    model: Model,
    slots: Slot,
    unit: float,
    order: NDArray[np.int64],
    costs: NDArray[np.float32],
    passes: int,
    plans: Plans,
) -> None:
    """Best responses: each user in `order` takes the least congestion plus `costs`, (envs x users, candidates)."""
    for _ in range(passes):
        changed = False
        for index in order:
            env, k = divmod(index, plans.plan.shape[1])
            slot, nodes = row(slots, env), plans.candidates[env, k]
            user, best, least = _user(model, slot, env, k, plans), plans.plan[env, k], np.inf
            for column in range(len(nodes)):
                seconds = costs[index, column] * unit + _congestion(model, slot, env, k, column, user, plans)
                if seconds < least and _has_room(model, env, k, nodes[column], plans):
                    best, least = nodes[column], seconds
            if best != plans.plan[env, k]:
                _move(model, slot, env, k, best, plans)
                changed = True
        if not changed:
            break


@kernel(_nrt=False)
def revise_plan(
    model: Model,
    slots: Slot,
    asked: NDArray[np.int64],
    picks: NDArray[np.int64],
    seen: NDArray[np.float64],
    plans: Plans,
) -> int:
    """Move the plans of the users `asked` to the candidates that they pick, in turn.

    A user is passed over when those before it have filled the node that it picks, or emptied the one that it would
    leave, beyond the loads `seen`. Those users are moved to the front of `asked`, and their number is returned.
    The pick of a full node is ignored.
    """
    count = 0
    for turn, index in enumerate(asked):
        env, k = divmod(index, plans.plan.shape[1])
        old, new = plans.plan[env, k], plans.candidates[env, k, picks[turn]]
        if new == old:
            continue
        if plans.load[env, new] > seen[env, new] or plans.load[env, old] < seen[env, old]:
            asked[count] = index
            count += 1
        elif _has_room(model, env, k, new, plans):
            _move(model, row(slots, env), env, k, new, plans)
    return count
