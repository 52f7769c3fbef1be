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
_SLACK = 4.0  # a listed node is dearer than the best by at most this many times the user's own computing delay
_STRICT = 1e-9  # a gain below this share of a user's computing delay is rounding
_MOST_ROUNDS = 100  # only rounding, among numbers of wildly different sizes, could go on for longer


class Search(NamedTuple):
    """A placement, and what each user could change it to."""

    # By user and option; option 0 is where the service is.
    node: NDArray[np.uintp]
    fixed: NDArray[np.float64]  # the seconds that do not depend on load
    # By user.
    options: NDArray[np.int64]  # how many
    weight: NDArray[np.float64]
    own_work: NDArray[np.float64]
    # By node.
    pace: NDArray[np.float64]  # 1 / capacity
    load: NDArray[np.float64]
    work: NDArray[np.float64]


def new_search(users: int, nodes: int) -> Search:
    """Return the room for a search, to be used again in each slot."""
    lists = np.zeros((users, _OPTIONS), np.uintp), np.zeros((users, _OPTIONS)), np.zeros(users, np.int64)
    return Search(*lists, np.zeros(users), np.zeros(users), np.zeros(nodes), np.zeros(nodes), np.zeros(nodes))


@kernel(_nrt=False)
def begin(
    model: Model,
    slot: Slot,
    price: float,
    windows: NDArray[np.int64],
    by_node: NDArray[np.float64],
    costs: NDArray[np.float64],
    search: Search,
) -> None:
    """Start from the present placement, and add to `costs` `by_node` and the slot's terms that do not depend on load.

    `costs` has a row for each user: a column for each node of its cell's window, then one for its present placement.
    """
    node_loads(model, slot, slot.placement, search.load)
    node_work(model, slot, slot.placement, search.work)
    for i in range(len(search.pace)):
        search.pace[i] = 1.0 / slot.capacity[i]
    for k in range(len(costs)):
        here: Any = np.uintp(slot.placement[k])  # unsigned, which spares numba's test for a negative index
        window, row = windows[slot.cell[k]], costs[k]
        search.node[k, 0], search.options[k] = here, slot.active[k] != 0
        if not slot.active[k]:
            continue
        for column in range(len(window)):
            node: Any = np.uintp(window[column])
            row[column] += by_node[node] + comm_delay(model, slot, k, node)
            row[column] += price * migration_cost(model, slot, k, node)
        search.fixed[k, 0] = row[-1] = row[-1] + by_node[here] + comm_delay(model, slot, k, here)
        search.weight[k], search.own_work[k] = model.weights[k], user_work(model, slot, k)


@kernel(forceinline=True)
def slope(search: Search, k: int, node: int) -> float:
    """The slope of the node's total computing delay, in the direction of user k."""
    return float((search.own_work[k] * search.load[node] + search.weight[k] * search.work[node]) * search.pace[node])


@kernel(forceinline=True)
def alone(search: Search, k: int, node: int) -> float:
    """User k's computing delay on an empty node, which is also what joining or leaving costs beyond the slope."""
    return float(search.own_work[k] * search.weight[k] * search.pace[node])


@kernel(forceinline=True)
def _joining(search: Search, k: int, node: Any) -> float:
    return slope(search, k, node) + alone(search, k, node)


@kernel(forceinline=True)
def _staying(search: Search, k: int) -> float:
    return float(search.fixed[k, 0] + slope(search, k, search.node[k, 0]) - alone(search, k, search.node[k, 0]))


@kernel(forceinline=True)
def switch(search: Search, k: int, option: int) -> float:
    """Exchange user k's option 0 with another, and return the exact change in the sum. Done twice, it is undone."""
    old, new = search.node[k, 0], search.node[k, option]
    change = search.fixed[k, option] + _joining(search, k, new) - _staying(search, k)
    search.load[old] -= search.weight[k]
    search.load[new] += search.weight[k]
    search.work[old] -= search.own_work[k]
    search.work[new] += search.own_work[k]
    search.node[k, 0], search.node[k, option] = new, old
    search.fixed[k, 0], search.fixed[k, option] = search.fixed[k, option], search.fixed[k, 0]
    return float(change)


@kernel(_nrt=False)
def shortlist(
    slot: Slot, windows: NDArray[np.int64], costs: NDArray[np.float64], search: Search, totals: NDArray[np.float64]
) -> None:
    """Give each user a turn on its whole window, and list the nodes that are nearly as good as the best."""
    for k in range(len(costs)):
        if not search.options[k]:
            continue
        window, row, here = windows[slot.cell[k]], costs[k], search.node[k, 0]
        least = _staying(search, k)
        for column in range(len(window)):
            totals[column] = total = row[column] + _joining(search, k, np.uintp(window[column]))
            least = min(least, total)
        totals[-1] = row[-1] + _joining(search, k, np.uintp(slot.placement[k]))
        limit = min(least, totals[-1]) + _SLACK * alone(search, k, here)
        count, worst, columns = 1, 1, search.node[k]  # holds columns until the list is complete
        for column in range(len(totals)):
            if not totals[column] <= limit:
                continue
            node = _node(slot, window, k, column)
            if node == here or (node == np.uintp(slot.placement[k]) and column < len(window)):  # listed once
                continue
            columns[count if count < _OPTIONS else worst] = column
            count = min(count + 1, _OPTIONS)
            if count == _OPTIONS:
                for option in range(1, _OPTIONS):
                    worst = option if totals[columns[option]] > totals[columns[worst]] else worst
                limit = totals[columns[worst]]
        for option in range(1, count):
            chosen: Any = np.int64(columns[option])
            search.node[k, option], search.fixed[k, option] = _node(slot, window, k, chosen), row[chosen]
        search.options[k] = count
        _take_turn(search, k)


@kernel(forceinline=True)
def _node(slot: Slot, window: NDArray[np.int64], k: int, column: int) -> np.uintp:
    return np.uintp(window[column] if column < len(window) else slot.placement[k])


@kernel(forceinline=True)
def _take_turn(search: Search, k: int) -> bool:
    """Move user k to the best node on its list, and say whether that is another."""
    best, least = 0, _staying(search, k) - _STRICT * slope(search, k, search.node[k, 0])
    for option in range(1, search.options[k]):
        total = search.fixed[k, option] + _joining(search, k, search.node[k, option])
        if total < least:
            best, least = option, total
    if best:
        switch(search, k, best)
    return best > 0


@kernel(_nrt=False)
def settle(search: Search) -> None:
    """Let the users take turns on their lists until none can gain."""
    for _ in range(_MOST_ROUNDS):
        moved = False
        for k in range(len(search.options)):
            if search.options[k] > 1:
                moved |= _take_turn(search, k)
        if not moved:
            return
