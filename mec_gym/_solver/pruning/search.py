"""Finding a user's cheapest nodes, exactly, while working out its cost on only those that a bound cannot rule out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model
from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import LANES, at_most, first_set, lowest
from mec_gym._solver.pruning.state import AT, Index, SearchState, as_bound, bounds, going_home, joining, staying
from mec_gym._solver.pruning.tables import QuantisedTables


class Scored(NamedTuple):
    """Room for the columns that a search scores, and their costs. The first is the user's own."""

    columns: NDArray[np.int64]
    costs: NDArray[np.float64]


class Found(NamedTuple):
    """The least cost, a column that has it, and the number of entries in `Scored`."""

    least: float
    column: int
    scored: int


@kernel
def room_to_score(atlas: QuantisedTables) -> Scored:
    return Scored(np.empty(len(atlas.node), np.int64), np.empty(len(atlas.node)))


@kernel(forceinline=True)
def search(
    model: Model, atlas: QuantisedTables, crowd: SearchState, user: Index, window: float, scored: Scored
) -> Found:
    """Score at least every node within `window` of the user's least cost. In a tie, its own column is the best."""
    own = int(np.intp(crowd.places[user, AT]))
    present = staying(crowd, user)
    scored.columns[0], scored.costs[0] = own, present
    found = Found(present, own, 1)
    if atlas.groups == LANES:
        return _search_group(model, atlas, crowd, user, window, scored, 0, found)

    # The observed placement is usually good, so it gives even a user who starts far from it a low cost to beat.
    known = min(present, going_home(crowd, user))
    for first in range(atlas.groups, len(crowd.joined), LANES):
        groups = at_most(bounds(atlas, crowd, user, first), as_bound(crowd, user, known + window))
        groups &= atlas.members[np.uintp(first // LANES)]
        crowd.visited[user] = groups
        while groups:
            group = first - atlas.groups + first_set(groups)
            groups &= groups - 1
            found = _search_group(model, atlas, crowd, user, window, scored, group, found)
    return found


@kernel(forceinline=True)
def _search_group(
    model: Model,
    atlas: QuantisedTables,
    crowd: SearchState,
    user: Index,
    window: float,
    scored: Scored,
    group: int,
    found: Found,
) -> Found:
    least, best, count = found
    lower = bounds(atlas, crowd, user, group * LANES)
    if lowest(lower) > as_bound(crowd, user, least + window):
        return found
    own = int(np.intp(crowd.places[user, AT]))
    unseen = atlas.members[np.uintp(group)] & ~(np.int64(own // LANES == group) << (own & LANES - 1))
    # The lowest bound goes first, since its node's cost usually rules out all the others.
    turn = (at_most(lower, lowest(lower)) & unseen) or (at_most(lower, as_bound(crowd, user, least + window)) & unseen)
    while turn:
        lane = first_set(turn)
        column = group * LANES + lane
        there = joining(model, atlas, crowd, user, column)
        scored.columns[np.uintp(count)], scored.costs[np.uintp(count)] = column, there
        least, best, count = min(least, there), column if there < least else best, count + 1
        unseen ^= 1 << lane
        turn = at_most(lower, as_bound(crowd, user, least + window)) & unseen
    return Found(least, best, count)
