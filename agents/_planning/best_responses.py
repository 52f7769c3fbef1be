"""One slot's problem: the least sum of latency + price x migration cost + what lies ahead, by best responses.

A node's compute delays add up to load x work / capacity. A user is charged its share of that and what it adds to the
others' shares, so every move that pays for the user lowers the sum. Most turns are taken on a short list of nodes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import comm_delay, migration_cost, node_loads, user_weight, user_work
from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel
from mec_gym.agents._planning.penalties import Penalties, link, penalty, rise_on_node, unlink

_OPTIONS = 8  # on a user's list, its present node included
_SLACK = 4.0  # a listed node costs more than the best by at most this many times the user's own compute delay
_STRICT = 1e-9  # a gain below this share of a user's compute delay is rounding
_MOST_ROUNDS = 100  # only rounding, among numbers of wildly different sizes, could go on for longer


class Choices(NamedTuple):
    """What the users choose from. A row has a column for each candidate of the user's cell, then its present node."""

    candidates: NDArray[np.int64]  # by cell
    costs: NDArray[np.float64]  # by user: all the seconds that do not depend on load
    delays: NDArray[np.float64]  # by user: its own latency among them; kept up only where there are penalties
    importance: NDArray[np.float64]  # by user: how many times its latency counts


class SlotProblem(NamedTuple):
    """A placement, and what each user could change it to."""

    # By user and option; option 0 is where the service is.
    node: NDArray[np.uintp]
    fixed: NDArray[np.float64]  # the seconds that do not depend on load
    # By user.
    options: NDArray[np.int64]  # how many
    weight: NDArray[np.float64]
    own_work: NDArray[np.float64]  # times the user's importance
    # By node.
    inverse_capacity: NDArray[np.float64]
    load: NDArray[np.float64]
    work: NDArray[np.float64]
    room: NDArray[np.int64]  # for how many more services

    limited: bool  # whether a node can be full
    penalties: Penalties


def new_problem(users: int, nodes: int, limited: bool) -> SlotProblem:
    """Return the arrays of a problem, to be used again in each slot."""
    lists = users, _OPTIONS
    return SlotProblem(
        node=np.zeros(lists, np.uintp),
        fixed=np.zeros(lists),
        options=np.zeros(users, np.int64),
        weight=np.zeros(users),
        own_work=np.zeros(users),
        inverse_capacity=np.zeros(nodes),
        load=np.zeros(nodes),
        work=np.zeros(nodes),
        room=np.zeros(nodes, np.int64),
        limited=limited,
        penalties=Penalties(
            thresholds=np.zeros((0, 3)),
            delay=np.zeros(lists),
            work=np.zeros(users),
            first_user=np.zeros(nodes, np.int64),
            next_user=np.zeros(users, np.int64),
        ),
    )


@kernel(_nrt=False)
def begin(
    model: Model, slot: Slot, price: float, by_node: NDArray[np.float64], choices: Choices, problem: SlotProblem
) -> None:
    """Start from the present placement, and add `by_node` and the equations' L and E to the choices."""
    penalties = problem.penalties
    node_loads(model, slot, slot.placement, problem.load)
    for i in range(len(problem.load)):
        problem.inverse_capacity[i], problem.work[i] = 1.0 / slot.capacity[i], 0.0
        problem.room[i], penalties.first_user[i] = model.max_services[i], -1
    for k in range(len(slot.cell)):
        here: Any = np.uintp(slot.placement[k])  # unsigned, which spares numba's test for a negative index
        problem.node[k, 0], problem.options[k] = here, slot.active[k] != 0
        if not slot.active[k]:
            continue
        nodes, row, importance = choices.candidates[slot.cell[k]], choices.costs[k], choices.importance[k]
        for column in range(len(nodes)):
            node: Any = np.uintp(nodes[column])
            row[column] += by_node[node] + importance * comm_delay(model, slot, k, node)
            row[column] += price * migration_cost(model, slot, k, node)
        problem.fixed[k, 0] = row[-1] = row[-1] + by_node[here] + importance * comm_delay(model, slot, k, here)
        problem.weight[k], problem.own_work[k] = user_weight(model, slot, k), importance * user_work(model, slot, k)
        problem.work[here] += problem.own_work[k]
        problem.room[here] -= 1
        if len(penalties.thresholds):
            for column in range(len(row)):
                choices.delays[k, column] += comm_delay(model, slot, k, _node(slot, nodes, k, column))
            penalties.delay[k, 0], penalties.work[k] = choices.delays[k, -1], user_work(model, slot, k)
            link(penalties, k, here)


@kernel(forceinline=True)
def slope(problem: SlotProblem, k: int, node: int) -> float:
    """The slope of the node's total compute delay, in the direction of user k."""
    product = problem.own_work[k] * problem.load[node] + problem.weight[k] * problem.work[node]
    return float(product * problem.inverse_capacity[node])


@kernel(forceinline=True)
def alone(problem: SlotProblem, k: int, node: int) -> float:
    """User k's compute delay on an empty node, which is also what joining or leaving costs beyond the slope."""
    return float(problem.own_work[k] * problem.weight[k] * problem.inverse_capacity[node])


@kernel(forceinline=True)
def own_penalty(problem: SlotProblem, k: int, node: int, delay: float, added_load: float) -> float:
    """User k's penalty on a node whose load grows by `added_load`."""
    compute = problem.penalties.work[k] * (problem.load[node] + added_load) * problem.inverse_capacity[node]
    return penalty(problem.penalties.thresholds, delay + compute)


@kernel(forceinline=True)
def _others_penalty(problem: SlotProblem, k: int, node: int, added_load: float) -> float:
    """How much the penalties of the node's other users rise with that load."""
    load, inverse = problem.load[node], problem.inverse_capacity[node]
    return rise_on_node(problem.penalties, node, k, load * inverse, (load + added_load) * inverse)


@kernel(forceinline=True)
def _crowding(problem: SlotProblem, k: int, node: Any) -> float:
    return slope(problem, k, node) + alone(problem, k, node)


@kernel(forceinline=True)
def _joining(problem: SlotProblem, k: int, option: int) -> float:
    """What user k would add to the sum on another node of its list."""
    node, weight = problem.node[k, option], problem.weight[k]
    total = problem.fixed[k, option] + _crowding(problem, k, node)
    if len(problem.penalties.thresholds):
        total += own_penalty(problem, k, node, problem.penalties.delay[k, option], weight)
        total += _others_penalty(problem, k, node, weight)
    return float(total)


@kernel(forceinline=True)
def _staying(problem: SlotProblem, k: int) -> float:
    """What user k adds to the sum where it is."""
    here = problem.node[k, 0]
    total = problem.fixed[k, 0] + slope(problem, k, here) - alone(problem, k, here)
    if len(problem.penalties.thresholds):
        total += own_penalty(problem, k, here, problem.penalties.delay[k, 0], 0.0)
        total -= _others_penalty(problem, k, here, -problem.weight[k])
    return float(total)


@kernel(_nrt=False)
def switch(problem: SlotProblem, k: int, option: int) -> float:
    """Exchange user k's option 0 with another, and return the exact change in the sum. Done twice, it is undone."""
    old, new, penalties = problem.node[k, 0], problem.node[k, option], problem.penalties
    change = _joining(problem, k, option) - _staying(problem, k)
    for node, sign in ((old, -1), (new, 1)):
        problem.load[node] += sign * problem.weight[k]
        problem.work[node] += sign * problem.own_work[k]
        problem.room[node] -= sign
    problem.node[k, 0], problem.node[k, option] = new, old
    problem.fixed[k, 0], problem.fixed[k, option] = problem.fixed[k, option], problem.fixed[k, 0]
    if len(penalties.thresholds):
        penalties.delay[k, 0], penalties.delay[k, option] = penalties.delay[k, option], penalties.delay[k, 0]
        unlink(penalties, k, old)
        link(penalties, k, new)
    return float(change)


@kernel(_nrt=False)
def shortlist(slot: Slot, choices: Choices, problem: SlotProblem, totals: NDArray[np.float64]) -> None:
    """Give each user a turn on all its candidates, and list the nodes that are nearly as good as the best."""
    penalised = len(problem.penalties.thresholds) > 0
    for k in range(len(slot.cell)):
        if not problem.options[k]:
            continue
        nodes, row, here = choices.candidates[slot.cell[k]], choices.costs[k], problem.node[k, 0]
        least = _staying(problem, k)
        for column in range(len(nodes)):
            totals[column] = total = row[column] + _crowding(problem, k, np.uintp(nodes[column]))
            least = min(least, total)
        totals[-1] = row[-1] + _crowding(problem, k, np.uintp(slot.placement[k]))
        limit = min(least, totals[-1]) + _SLACK * alone(problem, k, here)
        if penalised or problem.limited:
            limit = np.inf  # the best may now be out of reach, by any margin
            _rank_with_penalties_and_limits(slot, choices, problem, k, totals)
        count, worst, columns = 1, 1, problem.node[k]  # holds columns until the list is complete
        for column in range(len(totals)):
            if not totals[column] <= limit:
                continue
            node = _node(slot, nodes, k, column)
            if node == here or (node == np.uintp(slot.placement[k]) and column < len(nodes)):  # listed once
                continue
            columns[count if count < _OPTIONS else worst] = column
            count = min(count + 1, _OPTIONS)
            if count == _OPTIONS:
                for option in range(1, _OPTIONS):
                    worst = option if totals[columns[option]] > totals[columns[worst]] else worst
                limit = totals[columns[worst]]
        for option in range(1, count):
            chosen: Any = np.int64(columns[option])
            problem.node[k, option], problem.fixed[k, option] = _node(slot, nodes, k, chosen), row[chosen]
            if penalised:
                problem.penalties.delay[k, option] = choices.delays[k, chosen]
        problem.options[k] = count
        _take_turn(problem, k)


@kernel(_nrt=False)
def _rank_with_penalties_and_limits(
    slot: Slot, choices: Choices, problem: SlotProblem, k: int, totals: NDArray[np.float64]
) -> None:
    """Add user k's own penalties to `totals`, and put the best node with room first. Full ones may serve a chain."""
    nodes, best = choices.candidates[slot.cell[k]], -1
    for column in range(len(totals)):
        node: Any = _node(slot, nodes, k, column)
        if len(problem.penalties.thresholds):
            totals[column] += own_penalty(problem, k, node, choices.delays[k, column], problem.weight[k])
        if problem.room[node] > 0 and node != problem.node[k, 0] and (best < 0 or totals[column] < totals[best]):
            best = column
    if best >= 0:
        totals[-1 if _node(slot, nodes, k, best) == np.uintp(slot.placement[k]) else best] = -np.inf


@kernel(forceinline=True)
def _node(slot: Slot, nodes: NDArray[np.int64], k: int, column: int) -> Any:
    return np.uintp(nodes[column] if column < len(nodes) else slot.placement[k])


@kernel(forceinline=True)
def _take_turn(problem: SlotProblem, k: int) -> bool:
    """Move user k to the best node with room on its list, and say whether that is another."""
    best: Any = np.int64(0)  # with a plain 0, numba would compile `switch` for that constant too
    least = _staying(problem, k) - _STRICT * slope(problem, k, problem.node[k, 0])
    for option in range(1, problem.options[k]):
        total = _joining(problem, k, option)
        if total < least and problem.room[problem.node[k, option]] > 0:
            best, least = option, total
    if best:
        switch(problem, k, best)
    return bool(best)


@kernel(_nrt=False)
def settle(problem: SlotProblem) -> None:
    """Let the users take turns on their lists until none can gain."""
    for _ in range(_MOST_ROUNDS):
        moved = False
        for k in range(len(problem.options)):
            if problem.options[k] > 1:
                moved |= _take_turn(problem, k)
        if not moved:
            return


@kernel(_nrt=False)
def scarcity(problem: SlotProblem, typical_weight: float, out: NDArray[np.float64]) -> None:
    """What a place on each node costs beyond compute delays: to those whom it shuts out or pushes into penalties."""
    out[:] = 0.0
    for k in range(len(problem.options)):
        for option in range(1, problem.options[k]):
            node = problem.node[k, option]
            if problem.room[node] <= 0:
                out[node] = max(out[node], _staying(problem, k) - _joining(problem, k, option))
    if len(problem.penalties.thresholds):
        for i in range(len(out)):
            more, fewer = (
                _others_penalty(problem, -1, i, typical_weight),
                _others_penalty(problem, -1, i, -typical_weight),
            )
            out[i] += (more - fewer) / 2
