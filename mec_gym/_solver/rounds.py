"""The rounds of Algorithm 3: over every node, or over each user's own list of options."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot, comm_delay, migration_cost, node_loads, node_work, user_work
from mec_gym._numba.jit import kernel, pinned
from mec_gym._numba.simd import LANES
from mec_gym._solver.pruning.search import Scored, room_to_score, search
from mec_gym._solver.pruning.state import AT, Index, SearchState, fetch_rows, gather, move, scatter
from mec_gym._solver.pruning.tables import QuantisedTables

_STRICT = 1e-11  # a gain below this share of a user's cost is rounding, and moving for it could go on for ever
_AHEAD = 4  # turns, which is about as long as memory takes to answer


@pinned
@kernel
def settle_anywhere(
    model: Model,
    atlas: QuantisedTables,
    slot: Slot,
    price: NDArray[np.float64],
    marginal: bool,
    order: NDArray[np.int64],
    action: NDArray[np.int64],
) -> None:
    """Let the users of `order` take turns until none can gain. Changes `action`."""
    crowd = gather(model, atlas, slot, price, marginal, order, action)
    _take_turns(model, atlas, crowd, room_to_score(atlas))
    scatter(atlas, crowd.places[:, AT], order, action)


@kernel(_nrt=False)
def _take_turns(model: Model, atlas: QuantisedTables, crowd: SearchState, scored: Scored) -> None:
    """Each branch gets its own copy of the loop, and the compiler drops from the first the tests that are made here."""
    general = crowd.marginal or model.gamma > 0 or model.migration_delay > 0
    if atlas.groups == LANES and atlas.delay.exact and atlas.cost.exact and not general:
        _rounds(model, atlas, crowd, scored)
    else:
        _rounds(model, atlas, crowd, scored)


@kernel(forceinline=True)
def _rounds(model: Model, atlas: QuantisedTables, crowd: SearchState, scored: Scored) -> None:
    users, content = len(crowd.places), 0
    while content < users:
        for user in range(users):
            if atlas.groups > LANES and user + _AHEAD < users:
                fetch_rows(atlas, crowd, np.uintp(user + _AHEAD))
            found = search(model, atlas, crowd, np.uintp(user), 0.0, scored)
            if found.least < scored.costs[0] - _STRICT * abs(scored.costs[0]):
                move(model, atlas, crowd, np.uintp(user), found.column)
                content = 0
            content += 1
            if content == users:
                return


@pinned
@kernel
def settle_on_lists(
    model: Model,
    slot: Slot,
    price: NDArray[np.float64],
    candidates: NDArray[np.int64],
    extra: NDArray[np.float64],
    marginal: bool,
    order: NDArray[np.int64],
    action: NDArray[np.int64],
) -> None:
    """The same, where a user may take only its row of `candidates`, and pays its row of `extra` on top."""
    nodes, width = len(slot.capacity), candidates.shape[1]
    fixed, choice = extra.copy(), np.zeros(len(action), np.uintp)
    _add_fixed_costs(model, slot, price, candidates, fixed)
    for k in order.view(np.uintp):
        for option in range(width):
            # A node that is listed twice counts at its lower extra cost, by the first turn at the latest.
            if candidates[k, option] == action[k]:
                choice[k] = option
        action[k] = candidates[k, choice[k]]
    load, work, pace = np.empty(nodes), np.empty(nodes), 1.0 / slot.capacity.astype(np.float64)
    node_loads(model, slot, action, load)
    node_work(model, slot, action, work)

    content = 0
    while content < len(order):
        for k in order.view(np.uintp):
            weight, own, home = model.weights[k], user_work(model, slot, k), np.uintp(action[k])
            shared = weight if marginal else 0.0
            saved_load, saved_work = load[home], work[home]
            load[home], work[home] = saved_load - weight, saved_work - own
            queueing = (own * (load[home] + weight) + shared * work[home]) * pace[home]
            present = queueing + fixed[k, choice[k]]
            least, best = present - _STRICT * (abs(queueing) + abs(fixed[k, choice[k]])), choice[k]
            for option in range(np.uintp(width)):
                node = np.uintp(candidates[k, option])
                cost = (own * (load[node] + weight) + shared * work[node]) * pace[node] + fixed[k, option]
                if cost < least:
                    least, best = cost, option
            if best == choice[k]:
                load[home], work[home] = saved_load, saved_work
            else:
                choice[k], action[k], content = best, candidates[k, best], 0
                load[action[k]] += weight
                work[action[k]] += own
            content += 1
            if content == len(order):
                return


@kernel(_nrt=False)
def _add_fixed_costs(
    model: Model, slot: Slot, price: NDArray[np.float64], candidates: NDArray[np.int64], costs: NDArray[np.float64]
) -> None:
    """The part of each option's cost that does not depend on the other users."""
    for k in range(len(candidates)):
        for option in range(candidates.shape[1]):
            node: Index = np.uintp(candidates[k, option])
            costs[k, option] += comm_delay(model, slot, k, node) + price[k] * migration_cost(model, slot, k, node)
