"""The operations of `_solver.search`, which here work out a user's cost only on the nodes that a bound leaves open."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import LANES, at_most, first_set, lowest
from mec_gym._solver.exact import FULL, ExactSearch, Scored, user_cost
from mec_gym._solver.exact import move_user as move_exactly
from mec_gym._solver.pruning.state import (
    ROUNDING,
    Index,
    SearchState,
    as_bound,
    bounds,
    cost_of_joining,
    cost_of_staying,
    move_user,
    new_state,
    prefetch_rows,
)
from mec_gym._solver.pruning.tables import QuantisedTables

_AHEAD = 4  # turns, which is about as long as memory takes to answer


class PrunedProblem(NamedTuple):
    """A slot in the standard form. `exact` gives the costs, or is None if the tables hold all of them."""

    model: Model
    slot: Slot
    tables: QuantisedTables
    users: NDArray[np.int64]
    action: NDArray[np.int64]
    price: NDArray[np.float64]
    marginal: bool
    exact: ExactSearch | None


class PrunedSearch(NamedTuple):
    """The same, once the search has begun."""

    tables: QuantisedTables
    state: SearchState
    users: NDArray[np.int64]
    action: NDArray[np.int64]
    scored: Scored
    exact: ExactSearch | None


@kernel(forceinline=True)
def begin(problem: PrunedProblem) -> PrunedSearch:
    model, slot, tables, users, action, price, marginal, exact = problem
    state, nodes = new_state(model, tables, slot, price, marginal, users, action), len(tables.node)
    _raise_floors(exact, state)
    scored = Scored(np.empty(nodes, np.int64), np.empty(nodes), np.empty(nodes, np.int64))
    return PrunedSearch(tables, state, users, action, scored, exact)


@kernel(forceinline=True, _nrt=False)
def score_nodes(search: PrunedSearch, turn: int, window: float) -> int:
    tables, state, scored, user = search.tables, search.state, search.scored, search.state.users[np.uintp(turn)]
    own = np.intp(user.column)
    least, count = _cost(search.exact, search, turn, own, np.inf, True, False), 1
    scored.nodes[0], scored.costs[0], scored.columns[0] = tables.node[user.column], least, own
    if tables.groups == LANES:
        return _score_group(search, turn, window, 0, least, count)[1]

    if window == 0 and turn + _AHEAD < len(state.users):
        prefetch_rows(tables, state.users[turn + _AHEAD])
    # The observed placement is usually good, so it gives even a user who starts far from it a low cost to beat.
    known = min(least, _cost(search.exact, search, turn, np.intp(user.home), least, False, True))
    for first in range(tables.groups, len(state.load_level), LANES):
        groups = at_most(bounds(tables, state, user, first), as_bound(user, known + window))
        user.visited = groups = groups & tables.members[np.uintp(first // LANES)]
        while groups:
            least, count = _score_group(search, turn, window, first - tables.groups + first_set(groups), least, count)
            groups &= groups - 1
    return count


@kernel(forceinline=True, _nrt=False)
def _score_group(
    search: PrunedSearch, turn: int, window: float, group: int, least: float, count: int
) -> tuple[float, int]:
    """Add a group's nodes to the `count` that have been scored. Returns the least cost and the count."""
    tables, scored, user = search.tables, search.scored, search.state.users[np.uintp(turn)]
    lower = bounds(tables, search.state, user, group * LANES)
    if lowest(lower) > as_bound(user, least + window):
        return least, count
    own = np.intp(user.column)
    unseen = tables.members[np.uintp(group)] & ~(np.int64(own // LANES == group) << (own & LANES - 1))
    # The lowest bound goes first, since its node's cost usually rules out all the others.
    left = (at_most(lower, lowest(lower)) & unseen) or (at_most(lower, as_bound(user, least + window)) & unseen)
    while left:
        column, at = group * LANES + first_set(left), np.uintp(count)
        cost = _cost(search.exact, search, turn, column, least + window, False, False)
        scored.nodes[at], scored.costs[at], scored.columns[at] = tables.node[np.uintp(column)], cost, column
        least, count = min(least, cost), count + (cost < FULL)
        unseen ^= left & -left
        left = at_most(lower, as_bound(user, least + window)) & unseen
    return least, count


@kernel(forceinline=True, _nrt=False)
def move(search: PrunedSearch, turn: int, entry: int) -> None:
    k, node = search.users[np.uintp(turn)], search.scored.nodes[np.uintp(entry)]
    move_user(search.tables, search.state, search.state.users[np.uintp(turn)], search.scored.columns[np.uintp(entry)])
    _move_exactly(search.exact, k, node)
    search.action[np.uintp(k)] = node


# numba leaves out a branch on an argument that is None, so these three take `exact` apart from the search.


@kernel(forceinline=True, _nrt=False)
def _cost(
    exact: ExactSearch | None,
    search: PrunedSearch,
    turn: int,
    column: Index,
    ceiling: float,
    stays: bool,
    is_home: bool,
) -> float:
    if exact is not None:
        return user_cost(exact, search.users[turn], int(search.tables.node[column]), ceiling)
    user = search.state.users[np.uintp(turn)]
    if stays:
        return cost_of_staying(search.state, user)
    return cost_of_joining(search.tables, search.state, user, column, is_home)


@kernel(forceinline=True, _nrt=False)
def _move_exactly(exact: ExactSearch | None, k: int, node: int) -> None:
    if exact is not None:
        move_exactly(exact, k, node)


@kernel(forceinline=True, _nrt=False)
def _raise_floors(exact: ExactSearch | None, state: SearchState) -> None:
    """The bound leaves out the terms and the extra costs, but for the least that each user meets on any node."""
    if exact is not None:
        for table in (exact.term_delay, exact.extra):
            for turn in range(len(exact.users) if len(table) else 0):
                least = _least(table[exact.users[turn]])
                state.users[turn].floor += least - ROUNDING * abs(least)


@kernel(forceinline=True, _nrt=False)
def _least(values: NDArray[np.float64]) -> float:
    """Four minima side by side, so that each comparison need not wait for the last."""
    a = b = c = d = values[0]
    for first in range(len(values) % 4, len(values), 4):
        a, b = min(a, values[first]), min(b, values[first + 1])
        c, d = min(c, values[first + 2]), min(d, values[first + 3])
    for index in range(len(values) % 4):
        a = min(a, values[index])
    return float(min(a, b, c, d))
