"""One slot's problem: the least sum of latency + price x migration cost + what lies ahead, by best responses.

A node's computing delays add up to load x work / capacity. A user is charged its share of that and what it adds to the
others' shares, so every move that pays for the user lowers the sum. Most turns are taken on a short list of nodes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot, comm_delay, migration_cost, node_loads, node_work, user_work
from mec_gym._numba.jit import kernel

_OPTIONS = 8  # on a user's list, its present node included
_SLACK = 4.0  # a listed node is more expensive than the best by at most this many times the user's own computing delay
_STRICT = 1e-9  # a gain below this share of a user's computing delay is rounding
_MOST_ROUNDS = 100  # only rounding, among numbers of wildly different sizes, could go on for longer


class SlotProblem(NamedTuple):
    """A placement, and what each user could change it to."""

    # By user and option; option 0 is where the service is.
    node: NDArray[np.uintp]
    fixed: NDArray[np.float64]  # the seconds that do not depend on load
    # By user.
    options: NDArray[np.int64]  # how many
    weight: NDArray[np.float64]
    own_work: NDArray[np.float64]
    # By node.
    inverse_capacity: NDArray[np.float64]
    load: NDArray[np.float64]
    work: NDArray[np.float64]


def new_problem(users: int, nodes: int) -> SlotProblem:
    """Return the room for a problem, to be used again in each slot."""
    lists = np.zeros((users, _OPTIONS), np.uintp), np.zeros((users, _OPTIONS)), np.zeros(users, np.int64)
    return SlotProblem(*lists, np.zeros(users), np.zeros(users), np.zeros(nodes), np.zeros(nodes), np.zeros(nodes))


@kernel(_nrt=False)
def begin(
    model: Model,
    slot: Slot,
    price: float,
    candidates: NDArray[np.int64],
    by_node: NDArray[np.float64],
    costs: NDArray[np.float64],
    problem: SlotProblem,
) -> None:
    """Start from the present placement, and add to `costs` `by_node` and the slot's terms that do not depend on load.

    `costs` has a row for each user: a column for each of its cell's candidates, then one for its present placement.
    """
    node_loads(model, slot, slot.placement, problem.load)
    node_work(model, slot, slot.placement, problem.work)
    for i in range(len(problem.inverse_capacity)):
        problem.inverse_capacity[i] = 1.0 / slot.capacity[i]
    for k in range(len(costs)):
        here: Any = np.uintp(slot.placement[k])  # unsigned, which spares numba's test for a negative index
        nodes, row = candidates[slot.cell[k]], costs[k]
        problem.node[k, 0], problem.options[k] = here, slot.active[k] != 0
        if not slot.active[k]:
            continue
        for column in range(len(nodes)):
            node: Any = np.uintp(nodes[column])
            row[column] += by_node[node] + comm_delay(model, slot, k, node)
            row[column] += price * migration_cost(model, slot, k, node)
        problem.fixed[k, 0] = row[-1] = row[-1] + by_node[here] + comm_delay(model, slot, k, here)
        problem.weight[k], problem.own_work[k] = model.weights[k], user_work(model, slot, k)


@kernel(forceinline=True)
def slope(problem: SlotProblem, k: int, node: int) -> float:
    """The slope of the node's total computing delay, in the direction of user k."""
    return float(
        (problem.own_work[k] * problem.load[node] + problem.weight[k] * problem.work[node])
        * problem.inverse_capacity[node]
    )


@kernel(forceinline=True)
def alone(problem: SlotProblem, k: int, node: int) -> float:
    """User k's computing delay on an empty node, which is also what joining or leaving costs beyond the slope."""
    return float(problem.own_work[k] * problem.weight[k] * problem.inverse_capacity[node])


@kernel(forceinline=True)
def _joining(problem: SlotProblem, k: int, node: Any) -> float:
    return slope(problem, k, node) + alone(problem, k, node)


@kernel(forceinline=True)
def _staying(problem: SlotProblem, k: int) -> float:
    return float(problem.fixed[k, 0] + slope(problem, k, problem.node[k, 0]) - alone(problem, k, problem.node[k, 0]))


@kernel(forceinline=True)
def switch(problem: SlotProblem, k: int, option: int) -> float:
    """Exchange user k's option 0 with another, and return the exact change in the sum. Done twice, it is undone."""
    old, new = problem.node[k, 0], problem.node[k, option]
    change = problem.fixed[k, option] + _joining(problem, k, new) - _staying(problem, k)
    problem.load[old] -= problem.weight[k]
    problem.load[new] += problem.weight[k]
    problem.work[old] -= problem.own_work[k]
    problem.work[new] += problem.own_work[k]
    problem.node[k, 0], problem.node[k, option] = new, old
    problem.fixed[k, 0], problem.fixed[k, option] = problem.fixed[k, option], problem.fixed[k, 0]
    return float(change)


@kernel(_nrt=False)
def shortlist(
    slot: Slot,
    candidates: NDArray[np.int64],
    costs: NDArray[np.float64],
    problem: SlotProblem,
    totals: NDArray[np.float64],
) -> None:
    """Give each user a turn on all its candidates, and list the nodes that are nearly as good as the best."""
    for k in range(len(costs)):
        if not problem.options[k]:
            continue
        nodes, row, here = candidates[slot.cell[k]], costs[k], problem.node[k, 0]
        least = _staying(problem, k)
        for column in range(len(nodes)):
            totals[column] = total = row[column] + _joining(problem, k, np.uintp(nodes[column]))
            least = min(least, total)
        totals[-1] = row[-1] + _joining(problem, k, np.uintp(slot.placement[k]))
        limit = min(least, totals[-1]) + _SLACK * alone(problem, k, here)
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
        problem.options[k] = count
        _take_turn(problem, k)


@kernel(forceinline=True)
def _node(slot: Slot, nodes: NDArray[np.int64], k: int, column: int) -> np.uintp:
    return np.uintp(nodes[column] if column < len(nodes) else slot.placement[k])


@kernel(forceinline=True)
def _take_turn(problem: SlotProblem, k: int) -> bool:
    """Move user k to the best node on its list, and say whether that is another."""
    best, least = 0, _staying(problem, k) - _STRICT * slope(problem, k, problem.node[k, 0])
    for option in range(1, problem.options[k]):
        total = problem.fixed[k, option] + _joining(problem, k, problem.node[k, option])
        if total < least:
            best, least = option, total
    if best:
        switch(problem, k, best)
    return best > 0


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
