"""The changing side of pruning: the load on each node, and a quick lower bound on a user's cost there.

In the equations' standard form, a cost is a sum of products of a user's factor and a node's. The
bound takes those products in 16-bit levels, each rounded down, for 64 nodes at once. A part that it leaves out or
understates costs time and never exactness. Where the tables are `complete`, the same products give the cost itself.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import user_weight, user_work
from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import LANES, TOP, Lanes, add, first_set, load, lowest, prefetch, share, times
from mec_gym._solver.pruning.tables import QuantisedTables

Index = Any  # unsigned where it can be, which spares numba's test for a negative index
User = Any  # a record of `_USER`

_HEADROOM = 4.0  # a node's levels stop at this many times the mean
_LARGEST_PRODUCT = TOP // 2
_FETCHED = 7  # stretches of each table row that are loaded ahead: the groups' entries, and six groups
ROUNDING = 1e-9  # is taken off what float64 may have rounded up

_USER = np.dtype(
    [
        ("work", "f8"),
        ("weight", "f8"),
        ("per_delay", "f8"),  # its factor on the delay table
        ("per_cost", "f8"),  # and on the cost table, with the price
        ("floor", "f8"),  # what it pays on any node beyond the bound
        ("scale", "f8"),  # its levels in a second
        ("tabled_here", "f8"),  # `_tabled` in its column
        ("tabled_at_home", "f8"),
        ("visited", "i8"),  # a mask of the groups that its last search looked into
        ("column", "u4"),  # that it is on
        ("home", "u4"),  # the column of the observed placement
        ("cell", "u4"),
        ("placement", "u4"),
        # Its factors, in levels.
        ("by_load", "u2"),
        ("by_work", "u2"),
        ("by_delay", "u2"),
        ("by_cost", "u2"),
    ],
    align=True,
)


class SearchState(NamedTuple):
    """Nodes are by column of the tables, and users in the order of their turns."""

    marginal: bool
    users: NDArray[np.void]
    load: NDArray[np.float64]
    work: NDArray[np.float64]
    inverse_capacity: NDArray[np.float64]
    load_level: NDArray[np.uint16]  # of (load + lightest) / capacity, by node and group
    work_level: NDArray[np.uint16]  # of work / capacity
    lightest: float  # weight
    load_scale: float  # levels in 1
    work_scale: float


@kernel(forceinline=True)
def new_state(
    model: Model,
    tables: QuantisedTables,
    slot: Slot,
    price: NDArray[np.float64],
    marginal: bool,
    order: NDArray[np.int64],
    action: NDArray[np.int64],
) -> SearchState:
    """The users of `order`, on the nodes where `action` puts them."""
    nodes, columns = len(tables.node), len(tables.members) * LANES
    users, loads, works, inverse = np.empty(len(order), _USER), np.zeros(nodes), np.zeros(nodes), np.zeros(nodes)
    lightest, all_load, all_work, all_capacity = np.inf, 1e-100, 1e-100, 0.0
    for turn in range(len(order)):
        k: Index = np.uintp(order[turn])
        column, weight, work = (
            tables.column[np.uintp(action[k])],
            user_weight(model, slot, k),
            user_work(model, slot, k),
        )
        loads[np.uintp(column)] += weight
        works[np.uintp(column)] += work
        lightest, all_load, all_work = min(lightest, weight), all_load + weight, all_work + work
    for index in range(nodes):
        inverse[index] = 1.0 / slot.capacity[tables.node[index]]
        all_capacity += slot.capacity[index]
    scale = TOP * all_capacity / (_HEADROOM * (1 + nodes / max(len(order), 1)))
    load_level, work_level = np.full(columns, TOP, np.uint16), np.full(columns, TOP, np.uint16)
    state = SearchState(
        marginal, users, loads, works, inverse, load_level, work_level, lightest, scale / all_load, scale / all_work
    )
    _describe_users(model, tables, slot, price, order, action, state)
    return state


@kernel(forceinline=True, _nrt=False)
def _describe_users(
    model: Model,
    tables: QuantisedTables,
    slot: Slot,
    price: NDArray[np.float64],
    order: NDArray[np.int64],
    action: NDArray[np.int64],
    state: SearchState,
) -> None:
    """Fill in the nodes' levels and the users' records. Each user gets the finest scale on which its products fit."""
    least_inverse, most_bandwidth = np.inf, 0.0
    for column in range(len(tables.node)):
        _set_levels(tables, state, column)
        least_inverse = min(least_inverse, state.inverse_capacity[column])
        most_bandwidth = max(most_bandwidth, model.bandwidth[column])
    load_range, work_range = (TOP + 1) / state.load_scale, state.marginal * (TOP + 1) / state.work_scale
    for turn in range(len(order)):
        k: Index = np.uintp(order[turn])
        user, work, weight = state.users[turn], user_work(model, slot, k), user_weight(model, slot, k)
        user.work, user.weight, user.visited = work, weight, 0
        user.per_delay, user.per_cost = slot.delay_factor[k], price[k] * model.service_size[k] * slot.cost_factor[k]
        floor = work * (weight - state.lightest) * least_inverse + model.transfer[k] / most_bandwidth
        user.floor = floor * (1 - ROUNDING)
        by_load, by_work, by_delay = work * load_range, weight * work_range, user.per_delay * tables.delay.unit
        pause = model.migration_delay * model.service_size[k]
        by_cost = user.per_cost * tables.cost.unit + pause * tables.hops_per_unit
        largest = max(by_load, by_work, by_delay * tables.delay.most, by_cost * tables.cost.most, 1e-100)
        user.scale = scale = _LARGEST_PRODUCT / largest
        user.by_load, user.by_work = _level(by_load * scale), _level(by_work * scale)
        user.by_delay, user.by_cost = _level(by_delay * scale), _level(by_cost * scale)
        user.column, user.home = tables.column[np.uintp(action[k])], tables.column[np.uintp(slot.placement[k])]
        user.cell, user.placement = slot.cell[k], slot.placement[k]
    for user in state.users:
        user.tabled_here = _tabled(tables, user, np.intp(user.column))
        if tables.groups > LANES:
            user.tabled_at_home = _tabled(tables, user, np.intp(user.home))


@kernel(forceinline=True, _nrt=False)
def move_user(tables: QuantisedTables, state: SearchState, user: User, target: int) -> None:
    """Move a user to another column."""
    for column, sign in ((np.uintp(user.column), -1.0), (np.uintp(target), 1.0)):
        state.load[column] += sign * user.weight
        state.work[column] += sign * user.work
        _set_levels(tables, state, np.intp(column))
    user.column, user.tabled_here = target, _tabled(tables, user, target)


@kernel(forceinline=True, _nrt=False)
def _set_levels(tables: QuantisedTables, state: SearchState, column: Index) -> None:
    """Set a node's levels, and its group's."""
    at, first, group = np.uintp(column), column & -LANES, np.uintp(tables.groups + column // LANES)
    state.load_level[at] = _level((state.load[at] + state.lightest) * state.inverse_capacity[at] * state.load_scale)
    if state.marginal:
        state.work_level[at] = _level(state.work[at] * state.inverse_capacity[at] * state.work_scale)
    if tables.groups > LANES:
        state.load_level[group] = lowest(load(state.load_level, first))
        if state.marginal:
            state.work_level[group] = lowest(load(state.work_level, first))


@kernel(forceinline=True)
def _level(value: float) -> np.uint16:
    return np.uint16(np.int64(max(value, 0.0) if value < TOP else TOP))


@kernel(forceinline=True, _nrt=False)
def cost_of_staying(state: SearchState, user: User) -> float:
    """The user's cost in the column where it is, if the tables are complete."""
    computing = user.work * state.load[user.column]
    if state.marginal:
        computing += user.weight * (state.work[user.column] - user.work)
    return float(computing * state.inverse_capacity[user.column] + user.tabled_here)


@kernel(forceinline=True, _nrt=False)
def cost_of_joining(tables: QuantisedTables, state: SearchState, user: User, column: int, is_home: bool) -> float:
    """Its cost in another column. That of the observed placement need not be read from the tables."""
    at = np.uintp(column)
    computing = user.work * (state.load[at] + user.weight)
    if state.marginal:
        computing += user.weight * state.work[at]
    tabled = user.tabled_at_home if is_home else _tabled(tables, user, column)
    return float(computing * state.inverse_capacity[at] + tabled)


@kernel(forceinline=True, _nrt=False)
def _tabled(tables: QuantisedTables, user: User, column: Index) -> float:
    """The part of a cost that does not depend on the other users."""
    delay = tables.delay.units[user.cell, np.uintp(column)] * tables.delay.unit
    cost = tables.cost.units[user.placement, np.uintp(column)] * tables.cost.unit
    return float(user.per_delay * delay + user.per_cost * cost)


@kernel(forceinline=True, _nrt=False)
def bounds(tables: QuantisedTables, state: SearchState, user: User, first: int) -> Lanes:
    """Lower bounds on the user's cost of joining the 64 columns from `first`, to be held against `as_bound`."""
    width = len(state.load_level)
    total = add(
        times(user.by_delay, load(tables.delay.units, np.intp(user.cell) * width + first)),
        times(user.by_cost, load(tables.cost.units, np.intp(user.placement) * width + first)),
    )
    total = add(total, share(user.by_load, load(state.load_level, first)))
    return add(total, share(user.by_work, load(state.work_level, first))) if state.marginal else total


@kernel(forceinline=True)
def as_bound(user: User, seconds: float) -> np.uint16:
    """The highest bound that a node can have on which the user's cost is `seconds` or less."""
    return _level((seconds - user.floor) * user.scale + 1)


@kernel(forceinline=True, _nrt=False)
def prefetch_rows(tables: QuantisedTables, user: User) -> None:
    """Begin to load the entries that the user's search will most likely read: large tables exceed the cache."""
    width, home = tables.delay.units.shape[1], 1 << (user.home // LANES & LANES - 1)
    column, groups = tables.groups, user.visited
    for _ in range(_FETCHED):
        prefetch(tables.delay.units, np.intp(user.cell) * width + column)
        prefetch(tables.cost.units, np.intp(user.placement) * width + column)
        column, groups = first_set(groups or home) * LANES, groups & groups - 1
