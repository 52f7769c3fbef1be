"""The changing side of a search: who is on each node, and a user's cost there, exactly and as a quick lower bound.

The cost is latency + price x migration cost, and optionally the delay that the user causes others. Those are the
equations of `_slot`, here factored into a user's terms times a node's; the tests hold the two forms to each other.
The bound takes the same products in 16-bit levels, each rounded down, for 64 nodes at once. A term that it leaves out
or understates costs time and never exactness.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot, user_work
from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import LANES, TOP, Lanes, add, first_set, load, lowest, prefetch, share, times
from mec_gym._solver.pruning.tables import QuantisedTables, Table

Index = Any  # unsigned where it can be, which spares numba's test for a negative index

_HEADROOM = 4.0  # a node's levels stop at this many times the city's mean
_TERM = TOP // 2  # levels for the largest of a user's terms
_FETCHED = 7  # stretches of each table row that are loaded ahead: the groups' entries, and six groups
_ROUNDING = 1e-9  # is taken off what float64 may have rounded up

# The columns of `terms`, of `places` and of `factors`. _FLOOR is what a user pays on any node beyond
# its bound, _SCALE its levels in a second, and the last two are `_fixed` at AT and at HOME.
_WORK, _WEIGHT, _DELAY, _COST, _TRANSFER, _PAUSE, _FLOOR, _SCALE, _FIXED_AT, _FIXED_HOME = range(10)
AT, HOME, _CELL, _PLACEMENT = range(4)  # the column that it is on, and that of the observed placement; two nodes
_BY_JOINED, _BY_HEAVY, _BY_DELAY, _BY_COST = range(4)


class SearchState(NamedTuple):
    """Nodes are by column of the atlas. Users are the active ones, in the order in which they are read."""

    marginal: bool
    load: NDArray[np.float64]
    work: NDArray[np.float64]
    pace: NDArray[np.float64]  # 1 / capacity
    joined: NDArray[np.uint16]  # levels of (load + lightest) / capacity, by node and group
    heavy: NDArray[np.uint16]  # levels of work / capacity
    lightest: float
    joined_scale: float  # levels in 1
    heavy_scale: float
    terms: NDArray[np.float64]  # (users, 10)
    places: NDArray[np.uint32]  # (users, 4)
    factors: NDArray[np.uint16]  # (users, 4)
    visited: NDArray[np.int64]  # by user: a mask of the groups that its last search looked into


@kernel
def gather(
    model: Model,
    atlas: QuantisedTables,
    slot: Slot,
    price: NDArray[np.float64],
    marginal: bool,
    order: NDArray[np.int64],
    action: NDArray[np.int64],
) -> SearchState:
    """The users of `order`, on the nodes where `action` puts them."""
    nodes, users = len(atlas.node), len(order)
    by_node, levels = np.zeros((3, nodes)), np.full((2, len(atlas.members) * LANES), TOP, np.uint16)
    loads, works, pace = by_node[0], by_node[1], by_node[2]
    lightest, all_load, all_work, all_capacity = np.inf, 1e-100, 1e-100, 0.0
    for user in range(users):
        k: Index = np.uintp(order[user])
        column, work = np.uintp(atlas.column[np.uintp(action[k])]), user_work(model, slot, k)
        loads[column] += model.weights[k]
        works[column] += work
        weight = float(model.weights[k])
        lightest, all_load, all_work = min(lightest, weight), all_load + weight, all_work + work
    for index in range(nodes):
        pace[index] = 1.0 / slot.capacity[atlas.node[index]]
        all_capacity += slot.capacity[index]
    scale = TOP * all_capacity / (_HEADROOM * (1 + nodes / max(users, 1)))
    crowd = SearchState(
        marginal,
        loads,
        works,
        pace,
        levels[0],
        levels[1],
        lightest,
        scale / all_load,
        scale / all_work,
        np.empty((users, 10)),
        np.empty((users, 4), np.uint32),
        np.empty((users, 4), np.uint16),
        np.zeros(users, np.int64),
    )
    _describe(model, atlas, slot, price, order, action, crowd)
    return crowd


@kernel(_nrt=False)
def _describe(
    model: Model,
    atlas: QuantisedTables,
    slot: Slot,
    price: NDArray[np.float64],
    order: NDArray[np.int64],
    action: NDArray[np.int64],
    crowd: SearchState,
) -> None:
    """Fill in the nodes' levels and the users' rows. Each user gets the finest scale on which its terms fit."""
    least_pace, most_bandwidth = np.inf, 0.0
    for column in range(len(atlas.node)):
        _renew(atlas, crowd, column)
        least_pace, most_bandwidth = min(least_pace, crowd.pace[column]), max(most_bandwidth, model.bandwidth[column])
    joined_range, heavy_range = (TOP + 1) / crowd.joined_scale, crowd.marginal * (TOP + 1) / crowd.heavy_scale
    for user in range(len(order)):
        k: Index = np.uintp(order[user])
        terms, places, factors = crowd.terms[user], crowd.places[user], crowd.factors[user]
        terms[_WORK] = work = user_work(model, slot, k)
        terms[_WEIGHT] = weight = float(model.weights[k])
        terms[_DELAY] = slot.delay_factor[k]
        terms[_COST] = price[k] * model.service_size[k] * slot.cost_factor[k]
        terms[_TRANSFER] = model.transfer[k]
        terms[_PAUSE] = model.migration_delay * model.service_size[k]
        floor = work * (weight - crowd.lightest) * least_pace + model.transfer[k] / most_bandwidth
        terms[_FLOOR] = floor * (1 - _ROUNDING)
        by_joined, by_heavy, by_delay = work * joined_range, weight * heavy_range, terms[_DELAY] * atlas.delay.unit
        by_cost = terms[_COST] * atlas.cost.unit + terms[_PAUSE] * atlas.hops_a_unit
        largest = max(by_joined, by_heavy, by_delay * atlas.delay.most, by_cost * atlas.cost.most, 1e-100)
        terms[_SCALE] = scale = _TERM / largest
        factors[_BY_JOINED], factors[_BY_HEAVY] = _level(by_joined * scale), _level(by_heavy * scale)
        factors[_BY_DELAY], factors[_BY_COST] = _level(by_delay * scale), _level(by_cost * scale)
        places[AT], places[HOME] = atlas.column[np.uintp(action[k])], atlas.column[np.uintp(slot.placement[k])]
        places[_CELL], places[_PLACEMENT] = slot.cell[k], slot.placement[k]
    for user in range(len(order)):
        crowd.terms[user, _FIXED_AT] = _fixed(model, atlas, crowd, user, crowd.places[user, AT])
        if atlas.groups > LANES:
            crowd.terms[user, _FIXED_HOME] = _fixed(model, atlas, crowd, user, crowd.places[user, HOME])


@kernel(forceinline=True)
def move(model: Model, atlas: QuantisedTables, crowd: SearchState, user: Index, target: int) -> None:
    """Move a user to another column."""
    for column, sign in ((np.uintp(crowd.places[user, AT]), -1.0), (np.uintp(target), 1.0)):
        crowd.load[column] += sign * crowd.terms[user, _WEIGHT]
        crowd.work[column] += sign * crowd.terms[user, _WORK]
        _renew(atlas, crowd, np.intp(column))
    crowd.places[user, AT] = target
    crowd.terms[user, _FIXED_AT] = _fixed(model, atlas, crowd, user, target)


@kernel(forceinline=True)
def _renew(atlas: QuantisedTables, crowd: SearchState, column: Index) -> None:
    """Set a node's levels, and its group's."""
    at, first, group = np.uintp(column), column & -LANES, np.uintp(atlas.groups + column // LANES)
    crowd.joined[at] = _level((crowd.load[at] + crowd.lightest) * crowd.pace[at] * crowd.joined_scale)
    if crowd.marginal:
        crowd.heavy[at] = _level(crowd.work[at] * crowd.pace[at] * crowd.heavy_scale)
    if atlas.groups > LANES:
        crowd.joined[group] = lowest(load(crowd.joined, first))
        if crowd.marginal:
            crowd.heavy[group] = lowest(load(crowd.heavy, first))


@kernel(forceinline=True)
def _level(value: float) -> np.uint16:
    return np.uint16(np.int64(max(value, 0.0) if value < TOP else TOP))


@kernel(forceinline=True)
def staying(crowd: SearchState, user: Index) -> float:
    """The user's cost on the column where it is."""
    at, terms = crowd.places[user, AT], crowd.terms[user]
    queueing = terms[_WORK] * crowd.load[at]
    if crowd.marginal:
        queueing += terms[_WEIGHT] * (crowd.work[at] - terms[_WORK])
    return float(queueing * crowd.pace[at] + terms[_FIXED_AT])


@kernel(forceinline=True)
def joining(model: Model, atlas: QuantisedTables, crowd: SearchState, user: Index, column: int) -> float:
    """The user's cost on a column, were it to join those already there."""
    return _queueing(crowd, user, column) + _fixed(model, atlas, crowd, user, column)


@kernel(forceinline=True)
def going_home(crowd: SearchState, user: Index) -> float:
    """`joining` for the observed placement, without reading the tables. Only a city of several groups has it."""
    return float(_queueing(crowd, user, crowd.places[user, HOME]) + crowd.terms[user, _FIXED_HOME])


@kernel(forceinline=True)
def _queueing(crowd: SearchState, user: Index, column: int) -> float:
    at, terms = np.uintp(column), crowd.terms[user]
    queueing = terms[_WORK] * (crowd.load[at] + terms[_WEIGHT])
    if crowd.marginal:
        queueing += terms[_WEIGHT] * crowd.work[at]
    return float(queueing * crowd.pace[at])


@kernel(forceinline=True)
def _fixed(model: Model, atlas: QuantisedTables, crowd: SearchState, user: Index, column: int) -> float:
    """The part of a cost that does not depend on the other users."""
    at, terms = np.uintp(column), crowd.terms[user]
    cell, placement, node = crowd.places[user, _CELL], crowd.places[user, _PLACEMENT], np.uintp(atlas.node[at])
    total: float = terms[_DELAY] * _entry(atlas.delay, model.delay_table, cell, at, node)
    total += terms[_COST] * _entry(atlas.cost, model.cost_table, placement, at, node)
    if model.gamma > 0:
        total += terms[_TRANSFER] / model.bandwidth[node]
    if model.migration_delay > 0:
        total += terms[_PAUSE] * model.hops[placement, node]
    return float(total)


@kernel(forceinline=True)
def _entry(table: Table, original: NDArray[np.float64], row: int, column: Index, node: Index) -> float:
    return float(table.units[row, column] * table.unit if table.exact else original[row, node])


@kernel(forceinline=True)
def bounds(atlas: QuantisedTables, crowd: SearchState, user: Index, first: int) -> Lanes:
    """Lower bounds on the user's cost of joining the 64 columns from `first`, to be held against `as_bound`."""
    factors, (delay_row, cost_row) = crowd.factors[user], _rows(atlas, crowd, user)
    total = add(
        times(factors[_BY_DELAY], load(atlas.delay.units, delay_row + first)),
        times(factors[_BY_COST], load(atlas.cost.units, cost_row + first)),
    )
    total = add(total, share(factors[_BY_JOINED], load(crowd.joined, first)))
    return add(total, share(factors[_BY_HEAVY], load(crowd.heavy, first))) if crowd.marginal else total


@kernel(forceinline=True)
def as_bound(crowd: SearchState, user: Index, seconds: float) -> np.uint16:
    """The highest bound that a node can have on which the user's cost is `seconds` or less."""
    return _level((seconds - crowd.terms[user, _FLOOR]) * crowd.terms[user, _SCALE] + 1)


@kernel(forceinline=True)
def fetch_rows(atlas: QuantisedTables, crowd: SearchState, user: Index) -> None:
    """Begin to load the entries that the user's search will most likely read: large tables exceed the cache."""
    delay_row, cost_row = _rows(atlas, crowd, user)
    column, groups, home = atlas.groups, crowd.visited[user], 1 << (crowd.places[user, HOME] // LANES & LANES - 1)
    for _ in range(_FETCHED):
        prefetch(atlas.delay.units, delay_row + column)
        prefetch(atlas.cost.units, cost_row + column)
        column, groups = first_set(groups or home) * LANES, groups & groups - 1


@kernel(forceinline=True)
def _rows(atlas: QuantisedTables, crowd: SearchState, user: Index) -> tuple[Index, Index]:
    width = len(crowd.joined)
    return np.intp(crowd.places[user, _CELL]) * width, np.intp(crowd.places[user, _PLACEMENT]) * width


@kernel
def scatter(
    atlas: QuantisedTables, columns: NDArray[np.uint32], order: NDArray[np.int64], action: NDArray[np.int64]
) -> None:
    """Write the users' columns into an action, as nodes."""
    for user in range(len(order)):
        action[order[user]] = atlas.node[columns[user]]
