"""A user's cost on a node, straight from the equations. It serves every model, and follows any edit to them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import crowding, latency, migration_cost, user_weight, user_work
from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel, pinned

FULL = 1e300  # the cost of a node that has no room
_NOBODY = -1


class Scored(NamedTuple):
    """The nodes that were last scored for a user, and its cost on each. The first is the node that it is on."""

    nodes: NDArray[np.int64]
    costs: NDArray[np.float64]
    columns: NDArray[np.int64]  # where the search's tables have each node


class ExactSearch(NamedTuple):
    """A slot's costs, and the placement so far. A table that is not needed is empty."""

    model: Model
    slot: Slot
    users: NDArray[np.int64]  # the active ones, in the order of their turns
    action: NDArray[np.int64]
    scored: Scored
    marginal: bool  # whether a user also pays what it adds to the others' costs
    linear: bool  # whether the compute delay is linear in the load
    # These three are those of `Charges`.
    price: NDArray[np.float64]
    deadline: NDArray[np.float64]
    penalty: NDArray[np.float64]
    # By user and column.
    candidates: NDArray[np.int64]  # where there are none, column i is node i
    term_delay: NDArray[np.float64]  # seconds of latency
    extra: NDArray[np.float64]  # other seconds
    # By user.
    column: NDArray[np.int64]  # of the node that it is on
    next_user: NDArray[np.int64]  # on the same node
    # By node.
    first_user: NDArray[np.int64]
    services: NDArray[np.int64]
    load: NDArray[np.float64]
    work: NDArray[np.float64]


@kernel(forceinline=True, _nrt=False)
def user_cost(search: ExactSearch, k: int, column: int, ceiling: float) -> float:
    """User k's cost, in seconds, were its service on the node of a column. Above `ceiling` it may be understated."""
    model, slot, node = search.model, search.slot, node_in(search, k, column)
    if search.services[node] + (node != np.uintp(search.action[k])) > model.max_services[node]:
        return FULL
    T = user_latency(search, k, column)
    cost = T + search.price[k] * migration_cost(model, slot, k, node) + _penalty(search, k, T)
    if len(search.extra):
        cost += search.extra[k, column]
    if search.marginal and cost <= ceiling:
        cost += _cost_to_others(search, k, node, _load_with(search, k, node))
    return float(cost)


@kernel(forceinline=True, _nrt=False)
def user_latency(search: ExactSearch, k: int, column: int) -> float:
    """The part of that cost that is user k's own latency."""
    node = node_in(search, k, column)
    return _latency(search, k, column, node, _load_with(search, k, node))


@kernel(forceinline=True, _nrt=False)
def _load_with(search: ExactSearch, k: int, node: int) -> float:
    return float(search.load[node] + (node != np.uintp(search.action[k])) * user_weight(search.model, search.slot, k))


@kernel(forceinline=True, _nrt=False)
def _cost_to_others(search: ExactSearch, k: int, node: int, load: float) -> float:
    """What user k adds to the costs of the other users of a node, whose load with it is `load`."""
    model, slot, added = search.model, search.slot, 0.0
    if search.linear:
        work = search.work[node] - (node == np.uintp(search.action[k])) * user_work(model, slot, k)
        added = crowding(model, slot, k, node, work)
    other = search.first_user[node] if len(search.deadline) or not search.linear else _NOBODY
    while other != _NOBODY:
        if other != k:
            with_k = _latency(search, other, search.column[other], node, load)
            without = _latency(search, other, search.column[other], node, load - user_weight(model, slot, k))
            added += _penalty(search, other, with_k) - _penalty(search, other, without)
            added += 0.0 if search.linear else with_k - without
        other = search.next_user[other]
    return added


@kernel(forceinline=True, _nrt=False)
def _latency(search: ExactSearch, k: int, column: int, node: int, load: float) -> float:
    terms = search.term_delay[k, column] if len(search.term_delay) else 0.0
    return float(latency(search.model, search.slot, k, node, load) + terms)


@kernel(forceinline=True, _nrt=False)
def _penalty(search: ExactSearch, k: int, T: float) -> float:
    paid = 0.0
    for row in range(len(search.deadline)):
        paid += search.penalty[row, k] * (search.deadline[row, k] < T)
    return paid


@kernel(forceinline=True, _nrt=False)
def node_in(search: ExactSearch, k: int, column: int) -> Any:
    """The node in one of user k's columns. It is unsigned, which spares numba's test for a negative index."""
    return np.uintp(search.candidates[k, column] if len(search.candidates) else column)


@kernel(forceinline=True, _nrt=False)
def score_every_node(search: ExactSearch, turn: int, window: float) -> int:
    """`search.score_nodes`, by trying each node."""
    k, scored, count = search.users[turn], search.scored, 0
    own, least = search.column[k], np.inf
    for index in range(-1, len(scored.nodes) - 1):
        column = own if index < 0 else index
        cost = user_cost(search, k, column, least + window) if index != own else np.inf
        if cost <= least + window and (cost < FULL or index < 0):
            scored.nodes[count], scored.costs[count], scored.columns[count] = node_in(search, k, column), cost, column
            least, count = min(least, cost), count + 1
    return count


@kernel(forceinline=True, _nrt=False)
def move_to_scored(search: ExactSearch, turn: int, entry: int) -> None:
    """`search.move`."""
    move_user(search, search.users[turn], search.scored.columns[entry])


@kernel(forceinline=True, _nrt=False)
def move_user(search: ExactSearch, k: int, column: int) -> None:
    """Put user k's service on the node of a column."""
    node = search.action[k]
    search.services[node] -= 1
    search.load[node] -= user_weight(search.model, search.slot, k)
    search.work[node] -= user_work(search.model, search.slot, k)
    if search.first_user[node] == k:
        search.first_user[node] = search.next_user[k]
    else:
        before = search.first_user[node]
        while search.next_user[before] != k:
            before = search.next_user[before]
        search.next_user[before] = search.next_user[k]
    _add_user(search, k, column)


@kernel(forceinline=True, _nrt=False)
def _add_user(search: ExactSearch, k: int, column: int) -> None:
    node = node_in(search, k, column)
    search.action[k], search.column[k] = node, column
    search.next_user[k], search.first_user[node] = search.first_user[node], k
    search.services[node] += 1
    search.load[node] += user_weight(search.model, search.slot, k)
    search.work[node] += user_work(search.model, search.slot, k)


@pinned
@kernel(_nrt=False)
def add_users(search: ExactSearch) -> None:
    """Put each user on its node in `action`, or on its first candidate if that node is not one."""
    search.first_user[:] = _NOBODY
    for k in search.users:
        start = 0 if len(search.candidates) else search.action[k]
        for column in range(search.candidates.shape[1]):
            start = column if search.candidates[k, column] == search.action[k] else start
        _add_user(search, k, start)
