"""Each user's cheapest path through (slot, node), when latency, crowding and migration all have a price.

`shortest_path` is the recursion in its plain form. The kernels beneath it find the same path many times faster: the
model's equations are factored so that a loop over nodes has no division and no branch. Tests hold them to that form.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import STRIP, Strip, aligned, at_most, first_set, lesser, load_strip, lowest, store_strip
from mec_gym.eval._bounds.inputs import EpisodeInputs
from mec_gym.eval._bounds.tables import PaddedTables


def shortest_path(serve: NDArray[np.float64], move: NDArray[np.float64], start: int) -> tuple[float, list[int]]:
    """Return the length and the nodes of one user's cheapest path, by dynamic programming.

    Args:
        serve: [slot, node]: what the user pays to be served there.
        move: [slot, node before, node]: what it pays for that move; 0 for staying.
        start: The node that its service is on before the first slot.
    """
    onward, least = np.empty_like(serve), np.zeros(serve.shape[1])
    for slot in reversed(range(len(serve))):
        onward[slot] = serve[slot] + least  # from this slot on, if it is served on each node
        least = (move[slot] + onward[slot]).min(axis=1)  # from this slot on, if it comes from each node
    path = [start]
    for slot in range(len(serve)):
        path.append(int((move[slot, path[-1]] + onward[slot]).argmin()))
    return float(least[start]), path[1:]


class Paths(NamedTuple):
    """A path for each user, and what follows from them."""

    node: NDArray[np.int16]  # (users, slots)
    comm: NDArray[np.float64]  # by user, over the episode
    cost: NDArray[np.float64]


class NodeCharges(NamedTuple):
    """What a user pays to be on a node, by slot. A bound uses only the prices, so rounding cannot spoil it."""

    price: NDArray[np.float32]  # times sqrt(demand)
    inverse_capacity: NDArray[np.float32]  # a share of 1 / capacity; times what the user adds to load x work
    load: NDArray[np.float32]
    work: NDArray[np.float32]
    services: NDArray[np.float32]
    limit_price: NDArray[np.float32]  # the multiplier of `max_services`, paid by each service
    energy_price: NDArray[np.float64]  # one row: times demand
    overfill: float  # paid for each service by which a user takes a node over its limit


class Workspace(NamedTuple):
    """Working space for one user."""

    onward: NDArray[np.float64]  # [slot, node]: the least that it pays from that slot on, if served there
    row: NDArray[np.float64]  # (1, nodes)
    by_cell: NDArray[np.float64]  # likewise
    targets: NDArray[np.uint16]
    path: NDArray[np.int16]


def new_workspace(slots: int, width: int) -> Workspace:
    """Make the working space for rows of `width`."""
    rows = aligned((slots, width)), aligned((1, width)), aligned((1, width))
    return Workspace(*rows, np.empty(width + 1, np.uint16), np.empty(slots, np.int16))


@kernel
def replan(
    inputs: EpisodeInputs,
    tables: PaddedTables,
    charges: NodeCharges,
    cost_price: float,
    allowance: float,
    order: NDArray[np.int64],
    plan: Paths,
    space: Workspace,
) -> float:
    """Give each user in turn its cheapest path, unless that takes the total cost above `allowance`.

    Returns the sum of the cheapest paths' lengths.
    """
    lengths, spent = 0.0, plan.cost.sum()
    for k in order:
        _occupy(inputs, tables, charges, k, plan.node[k], -1.0)
        lengths += _look_back(inputs, tables, charges, cost_price, k, space)
        _walk(inputs, tables, cost_price, k, space)
        comm, cost = measure(inputs, tables, k, space.path)
        if cost <= plan.cost[k] or spent + cost - plan.cost[k] <= allowance:
            spent += cost - plan.cost[k]
            plan.comm[k], plan.cost[k] = comm, cost
            for slot in range(len(space.path)):
                plan.node[k, slot] = space.path[slot]
        _occupy(inputs, tables, charges, k, plan.node[k], 1.0)
    return lengths


@kernel(_nrt=False)
def _look_back(
    inputs: EpisodeInputs, tables: PaddedTables, charges: NodeCharges, cost_price: float, k: int, space: Workspace
) -> float:
    """Fill `space.onward`, from the last slot to the first. Return the length of user k's cheapest path."""
    space.row[:] = 0.0
    pause = tables.migration_delay * tables.service_size[k]
    for slot in range(len(space.onward) - 1, -1, -1):
        if inputs.active[k, slot]:
            _serve(inputs, tables, charges, k, slot, space)
            scale = cost_price * tables.service_size[k] * inputs.cost_factor[k, slot]
            if len(inputs.node_cell):
                _move_between_cells(inputs, tables, scale, pause, inputs.image_transfer[k], slot, space)
            else:
                _move(tables, scale, pause, inputs.image_transfer[k], space.onward, slot, False, space)
            if inputs.free_start[k, slot]:
                space.row[:] = space.onward[slot, _cheapest(space.onward, slot)]
    return float(space.row[0, inputs.start[k]])


@kernel(forceinline=True, _nrt=False)
def _serve(
    inputs: EpisodeInputs, tables: PaddedTables, charges: NodeCharges, k: int, slot: int, space: Workspace
) -> None:
    """Add what user k pays on each node in this slot to what it pays afterwards."""
    demand, (weight, work) = np.float64(inputs.demand[k, slot]), _weight_and_work(inputs, tables, k, slot)
    cell = inputs.cell[k, slot]
    if len(inputs.node_cell):
        for node in range(len(tables.hops)):
            space.by_cell[0, node] = tables.delay[np.uintp(cell), np.uintp(inputs.node_cell[slot, node])]
        space.by_cell[0, len(tables.hops) :] = 0.0
    for first in range(0, space.row.shape[1], STRIP):
        delay = load_strip(space.by_cell, 0, first) if len(inputs.node_cell) else load_strip(tables.delay, cell, first)
        added = demand + work * load_strip(charges.load, slot, first) + weight * load_strip(charges.work, slot, first)
        paid = (
            np.sqrt(demand) * load_strip(charges.price, slot, first)
            + load_strip(charges.inverse_capacity, slot, first) * added
        )
        paid = paid + inputs.delay_factor[k, slot] * delay + demand * load_strip(charges.energy_price, 0, first)
        paid = (
            paid
            + tables.transfer[k] * load_strip(tables.inverse_bandwidth, 0, first)
            + load_strip(tables.padding, 0, first)
        )
        store_strip(space.onward, slot, first, paid + load_strip(space.row, 0, first))
    if inputs.backhaul[k, slot] > 0:
        for node in range(len(tables.hops)):
            space.onward[slot, node] += inputs.backhaul[k, slot] if _cell_of(inputs, slot, node) != cell else 0.0
    for node in range(len(tables.max_services)):
        over = charges.services[slot, node] + 1 - tables.max_services[node]
        space.onward[slot, node] += charges.limit_price[slot, node] + (over * charges.overfill if over > 0 else 0.0)


@kernel(forceinline=True, _nrt=False)
def _move_between_cells(
    inputs: EpisodeInputs, tables: PaddedTables, scale: float, pause: float, image: float, slot: int, space: Workspace
) -> None:
    """`_move` with carriers. A move costs what its two cells say, so it goes to the best node of its cell."""
    by_cell, onward, at = space.by_cell, space.onward, inputs.node_cell
    by_cell[:] = np.inf
    for node in range(at.shape[1]):
        by_cell[0, np.uintp(at[slot, node])] = min(by_cell[0, np.uintp(at[slot, node])], onward[slot, node])
    _move(tables, scale, pause, image, by_cell, 0, True, space)
    for node in range(at.shape[1]):
        by_cell[0, node] = min(onward[slot, node], space.row[0, np.uintp(at[slot, node])])
    for first in range(0, by_cell.shape[1], STRIP):
        store_strip(space.row, 0, first, load_strip(by_cell, 0, first))


@kernel(forceinline=True, _nrt=False)
def _move(
    tables: PaddedTables,
    scale: float,
    pause: float,
    image: float,
    onward: NDArray[np.float64],
    slot: int,
    must_move: bool,
    space: Workspace,
) -> None:
    """Put in `space.row` the least that is paid from this slot on, for each node that the service may come from.

    A node is not worth moving to if the detour to the cheapest node pays for itself. That rules out most of them.
    """
    width, best = space.row.shape[1], _cheapest(onward, slot)
    count = 0
    for first in range(0, width, STRIP):
        limit = onward[slot, best] + _priced(tables.detour, tables.hop_detour, best, first, scale, pause)
        bits = at_most(load_strip(onward, slot, first), limit)
        while bits:
            space.targets[count] = first + first_set(bits)
            count += 1
            bits &= bits - 1
    for first in range(0, width, STRIP):
        cheapest = onward[slot, best] + image + _priced(tables.cost_to, tables.hops, best, first, scale, pause)
        if not must_move:
            cheapest = lesser(cheapest, load_strip(onward, slot, first))
        for index in range(count):
            target = space.targets[index]
            moved = onward[slot, target] + image + _priced(tables.cost_to, tables.hops, target, first, scale, pause)
            cheapest = lesser(moved, cheapest)
        store_strip(space.row, 0, first, cheapest)


@kernel(_nrt=False)
def _walk(inputs: EpisodeInputs, tables: PaddedTables, cost_price: float, k: int, space: Workspace) -> None:
    """Follow `space.onward` from the user's first node, into `space.path`."""
    node: Any = np.int64(inputs.start[k])
    pause = tables.migration_delay * tables.service_size[k]
    for slot in range(len(space.path)):
        if inputs.free_start[k, slot]:
            node = _cheapest(space.onward, slot)
        elif inputs.active[k, slot]:
            scale = cost_price * tables.service_size[k] * inputs.cost_factor[k, slot]
            here = _cell_of(inputs, slot, node)
            for first in range(0, space.row.shape[1], STRIP):
                moved = _priced(tables.cost_from, tables.hops, here, first, scale, pause)
                store_strip(space.by_cell, 0, first, moved)
                store_strip(space.row, 0, first, load_strip(space.onward, slot, first) + moved)
            for other in range(inputs.node_cell.shape[1] if len(inputs.node_cell) else 0):
                space.row[0, other] = space.onward[slot, other] + space.by_cell[0, _cell_of(inputs, slot, other)]
            best = _cheapest(space.row, 0)
            node = best if space.row[0, best] + inputs.image_transfer[k] < space.onward[slot, node] else node
        space.path[slot] = node


@kernel(forceinline=True, _nrt=False)
def _cell_of(inputs: EpisodeInputs, slot: int, node: int) -> Any:
    """The equations' `node_cell`."""
    return np.uintp(inputs.node_cell[slot, node] if len(inputs.node_cell) else node)


@kernel(forceinline=True, _nrt=False)
def _priced(
    costs: NDArray[np.float64], hops: NDArray[np.float64], node: int, first: int, scale: float, pause: float
) -> Strip:
    """The seconds that moves between `node` and a strip of nodes are worth: their cost, and the pause for each hop."""
    seconds = scale * load_strip(costs, node, first)
    return seconds + pause * load_strip(hops, node, first) if pause > 0 else seconds


@kernel(forceinline=True, _nrt=False)
def _cheapest(values: NDArray[np.float64], row: int) -> int:
    """The first node at which a row is least."""
    low = load_strip(values, row, 0)
    for first in range(STRIP, values.shape[1], STRIP):
        low = lesser(load_strip(values, row, first), low)
    value, node = lowest(low), 0
    for first in range(values.shape[1] - STRIP, -1, -STRIP):
        bits = at_most(load_strip(values, row, first), value)
        node = first + first_set(bits) if bits else node
    return node


@kernel(_nrt=False)
def measure(inputs: EpisodeInputs, tables: PaddedTables, k: int, path: NDArray[np.int16]) -> tuple[float, float]:
    """The communication delay, but for the radio's, and the migration cost along a path."""
    comm = cost = 0.0
    before, size = inputs.start[k], tables.service_size[k]
    for slot, node in enumerate(path):
        if inputs.active[k, slot]:
            before = node if inputs.free_start[k, slot] else before
            cell, here, there = inputs.cell[k, slot], _cell_of(inputs, slot, before), _cell_of(inputs, slot, node)
            comm += tables.delay[cell, there] * inputs.delay_factor[k, slot]
            comm += tables.transfer[k] * tables.inverse_bandwidth[0, node]
            comm += tables.migration_delay * size * tables.hops[here, there]
            comm += inputs.backhaul[k, slot] * (there != np.uintp(cell)) + inputs.image_transfer[k] * (node != before)
            cost += tables.cost_from[here, there] * (size * inputs.cost_factor[k, slot]) * (node != before)
            before = node
    return comm, cost


@kernel(_nrt=False)
def _occupy(
    inputs: EpisodeInputs, tables: PaddedTables, charges: NodeCharges, k: int, path: NDArray[np.int16], sign: float
) -> None:
    """Put a user on the nodes of its path, or with `sign` -1 take it off them."""
    for slot, node in enumerate(path):
        if inputs.active[k, slot]:
            weight, work = _weight_and_work(inputs, tables, k, slot)
            charges.load[slot, node] += sign * weight
            charges.work[slot, node] += sign * work
            if len(tables.max_services):
                charges.services[slot, node] += sign


@kernel(forceinline=True, _nrt=False)
def _weight_and_work(inputs: EpisodeInputs, tables: PaddedTables, k: int, slot: int) -> tuple[float, float]:
    """The equations' `user_weight` and `user_work`."""
    demand, weight = np.float64(inputs.demand[k, slot]), tables.weights[k]
    if tables.sharing > 0:
        weight *= demand if tables.sharing == 1 else np.sqrt(demand)
    return weight, demand / weight if weight > 0 else 0.0


@kernel
def node_sums(inputs: EpisodeInputs, tables: PaddedTables, node: NDArray[np.int16]) -> NDArray[np.float64]:
    """Load, work, root load and services, each by slot and node."""
    sums = np.zeros((4, inputs.capacity.shape[0], inputs.capacity.shape[1]))
    for k in range(len(node)):
        for slot, there in enumerate(node[k]):
            if inputs.active[k, slot]:
                weight, work = _weight_and_work(inputs, tables, k, slot)
                sums[0, slot, there] += weight
                sums[1, slot, there] += work
                sums[2, slot, there] += np.sqrt(np.float64(inputs.demand[k, slot]))
                sums[3, slot, there] += 1
    return sums
