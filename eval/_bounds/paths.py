"""Each user's cheapest path through (slot, node), when latency, crowding and migration all have a price.

The terms are those of mec_gym/_slot.py, factored so that a loop over nodes has no division and no branch. Tests hold
them to the environment's.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import aligned
from mec_gym.eval._bounds.future import Future
from mec_gym.eval._bounds.strips import STRIP, Strip, at_most, first_place, least, lesser, load, store
from mec_gym.eval._bounds.tables import Tables


class Plan(NamedTuple):
    """A path for each user, and what follows from them."""

    node: NDArray[np.int16]  # (users, slots)
    comm: NDArray[np.float64]  # by user, over the episode
    cost: NDArray[np.float64]


class Charges(NamedTuple):
    """What a user pays for computing, by slot and node. A bound is taken with `pace` 0, so rounding cannot spoil it."""

    price: NDArray[np.float32]  # times sqrt(demand)
    pace: NDArray[np.float32]  # a share of 1 / capacity; times what the user adds to load x work
    load: NDArray[np.float32]
    work: NDArray[np.float32]


class Room(NamedTuple):
    """Working space for one user."""

    onward: NDArray[np.float64]  # [slot, node]: the least that it pays from that slot on, if served there
    row: NDArray[np.float64]  # (1, nodes)
    targets: NDArray[np.uint16]
    path: NDArray[np.int16]


def new_room(slots: int, width: int) -> Room:
    """Make the working space for rows of `width`."""
    return Room(aligned((slots, width)), aligned((1, width)), np.empty(width + 1, np.uint16), np.empty(slots, np.int16))


@kernel
def replan(
    future: Future,
    tables: Tables,
    charges: Charges,
    cost_price: float,
    allowance: float,
    order: NDArray[np.int64],
    plan: Plan,
    room: Room,
) -> float:
    """Give each user in turn its cheapest path, unless that takes the total cost above `allowance`.

    Returns the sum of the cheapest paths' lengths.
    """
    lengths, spent = 0.0, plan.cost.sum()
    for k in order:
        _occupy(future, tables, charges, k, plan.node[k], -1.0)
        lengths += _look_back(future, tables, charges, cost_price, k, room)
        _walk(future, tables, cost_price, k, room)
        comm, cost = measure(future, tables, k, room.path)
        if cost <= plan.cost[k] or spent + cost - plan.cost[k] <= allowance:
            spent += cost - plan.cost[k]
            plan.comm[k], plan.cost[k] = comm, cost
            for slot in range(len(room.path)):
                plan.node[k, slot] = room.path[slot]
        _occupy(future, tables, charges, k, plan.node[k], 1.0)
    return lengths


@kernel(_nrt=False)
def _look_back(future: Future, tables: Tables, charges: Charges, cost_price: float, k: int, room: Room) -> float:
    """Fill `room.onward`, from the last slot to the first. Return the length of user k's cheapest path."""
    room.row[:] = 0.0
    pause = tables.migration_delay * tables.service_size[k]
    for slot in range(len(room.onward) - 1, -1, -1):
        if future.active[k, slot]:
            _serve(future, tables, charges, k, slot, room)
            _move(tables, cost_price * tables.service_size[k] * future.cost_factor[k, slot], pause, slot, room)
    return float(room.row[0, future.start[k]])


@kernel(forceinline=True, _nrt=False)
def _serve(future: Future, tables: Tables, charges: Charges, k: int, slot: int, room: Room) -> None:
    """Add what user k pays on each node in this slot to what it pays afterwards."""
    demand, weight = np.float64(future.demand[k, slot]), tables.weights[k]
    for first in range(0, room.row.shape[1], STRIP):
        added = demand + demand / weight * load(charges.load, slot, first) + weight * load(charges.work, slot, first)
        paid = np.sqrt(demand) * load(charges.price, slot, first) + load(charges.pace, slot, first) * added
        paid = paid + future.delay_factor[k, slot] * load(tables.delay, future.cell[k, slot], first)
        paid = paid + tables.transfer[k] * load(tables.slowness, 0, first) + load(tables.padding, 0, first)
        store(room.onward, slot, first, paid + load(room.row, 0, first))


@kernel(forceinline=True, _nrt=False)
def _move(tables: Tables, scale: float, pause: float, slot: int, room: Room) -> None:
    """Put in `room.row` the least that is paid from this slot on, for each node that the service may come from.

    A node is not worth moving to if the detour to the cheapest node pays for itself. That rules out most of them.
    """
    onward, width = room.onward, room.row.shape[1]
    best = _cheapest(onward, slot)
    room.targets[0], count = best, 1
    for first in range(0, width, STRIP):
        limit = onward[slot, best] + _priced(tables.detour, tables, best, first, scale, pause)
        bits = at_most(load(onward, slot, first), limit)
        while bits:
            room.targets[count] = first + first_place(bits)
            count += 1
            bits &= bits - 1
    for first in range(0, width, STRIP):
        cheapest = load(onward, slot, first)
        for index in range(count):
            target = room.targets[index]
            moved = onward[slot, target] + _priced(tables.cost_to, tables, target, first, scale, pause)
            cheapest = lesser(moved, cheapest)
        store(room.row, 0, first, cheapest)


@kernel(_nrt=False)
def _walk(future: Future, tables: Tables, cost_price: float, k: int, room: Room) -> None:
    """Follow `room.onward` from the user's first node, into `room.path`."""
    node: Any = np.int64(future.start[k])
    pause = tables.migration_delay * tables.service_size[k]
    for slot in range(len(room.path)):
        if future.active[k, slot]:
            scale = cost_price * tables.service_size[k] * future.cost_factor[k, slot]
            for first in range(0, room.row.shape[1], STRIP):
                moved = _priced(tables.cost_from, tables, node, first, scale, pause)
                store(room.row, 0, first, load(room.onward, slot, first) + moved)
            best = _cheapest(room.row, 0)
            node = best if room.row[0, best] < room.row[0, node] else node
        room.path[slot] = node


@kernel(forceinline=True, _nrt=False)
def _priced(costs: NDArray[np.float64], tables: Tables, node: int, first: int, scale: float, pause: float) -> Strip:
    """The seconds that moves between `node` and a strip of nodes are worth: their cost, and the pause for each hop."""
    seconds = scale * load(costs, node, first)
    return seconds + pause * load(tables.hops, node, first) if pause > 0 else seconds


@kernel(forceinline=True, _nrt=False)
def _cheapest(values: NDArray[np.float64], row: int) -> int:
    """The first node at which a row is least."""
    lowest = load(values, row, 0)
    for first in range(STRIP, values.shape[1], STRIP):
        lowest = lesser(load(values, row, first), lowest)
    value, node = least(lowest), 0
    for first in range(values.shape[1] - STRIP, -1, -STRIP):
        bits = at_most(load(values, row, first), value)
        node = first + first_place(bits) if bits else node
    return node


@kernel(_nrt=False)
def measure(future: Future, tables: Tables, k: int, path: NDArray[np.int16]) -> tuple[float, float]:
    """The communication delay and the migration cost along a path."""
    comm = cost = 0.0
    before, size = future.start[k], tables.service_size[k]
    for slot, node in enumerate(path):
        if future.active[k, slot]:
            comm += tables.delay[future.cell[k, slot], node] * future.delay_factor[k, slot]
            comm += tables.transfer[k] * tables.slowness[0, node]
            comm += tables.migration_delay * size * tables.hops[before, node]
            cost += tables.cost_from[before, node] * (size * future.cost_factor[k, slot])
            before = node
    return comm, cost


@kernel(_nrt=False)
def _occupy(future: Future, tables: Tables, charges: Charges, k: int, path: NDArray[np.int16], sign: float) -> None:
    """Put a user on the nodes of its path, or with `sign` -1 take it off them."""
    weight = sign * tables.weights[k]
    for slot, node in enumerate(path):
        if future.active[k, slot]:
            charges.load[slot, node] += weight
            charges.work[slot, node] += future.demand[k, slot] / weight


@kernel
def node_sums(future: Future, weights: NDArray[np.float64], node: NDArray[np.int16]) -> NDArray[np.float64]:
    """Load, work and root load, each by slot and node."""
    sums = np.zeros((3, future.capacity.shape[0], future.capacity.shape[1]))
    for k in range(len(node)):
        for slot, there in enumerate(node[k]):
            if future.active[k, slot]:
                demand = np.float64(future.demand[k, slot])
                sums[0, slot, there] += weights[k]
                sums[1, slot, there] += demand / weights[k]
                sums[2, slot, there] += np.sqrt(demand)
    return sums
