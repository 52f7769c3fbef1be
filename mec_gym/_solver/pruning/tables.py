"""The static side of pruning: the nodes in groups of 64 neighbours, and the network's tables at one byte per entry.

A row of each table lists the nodes and then, if there are several, the groups. A group's entry is the least of its
nodes' entries, so a lower bound on a node's cost, applied to it, bounds them all.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Slot
from mec_gym._numba.simd import LANES, aligned

_BYTE = 255
_WEIGHT_RATIO = 1e9  # past this, a light user's weight is lost in the rounding of a node's load


class ByteTable(NamedTuple):
    """A table of the network in whole units, rounded down."""

    units: NDArray[np.uint8]  # (nodes, columns)
    unit: float
    most: int
    exact: bool  # whether nothing was rounded off


class QuantisedTables(NamedTuple):
    """A column is a node's place in the tables."""

    node: NDArray[np.int64]  # by column
    column: NDArray[np.int64]  # by node
    members: NDArray[np.int64]  # for each 64 columns, the mask of those that stand for something
    groups: int  # the first column of the groups
    delay: ByteTable
    cost: ByteTable
    hops_per_unit: float  # of cost, at the least
    complete: bool  # whether the two tables hold all of a user's cost that does not depend on the load


_built: WeakKeyDictionary[Network, QuantisedTables] = WeakKeyDictionary()


def quantised_tables(network: Network, slot: Slot) -> QuantisedTables:
    """Return the network's tables. They are built once, but with carriers they are arranged anew for each slot."""
    tables = _built.get(network)
    if tables is None:
        if network.weights.max() > _WEIGHT_RATIO * network.weights.min():
            raise InputError(f"the controllers cannot handle 'weights' that differ by a factor over {_WEIGHT_RATIO:g}")
        tables = _by_cell(network)
        tables = _built[network] = _arranged(tables, np.arange(network.nodes)) if network.carriers is None else tables
    return tables if network.carriers is None else _arranged(tables, network._node_cells(slot.cell))


def _by_cell(network: Network) -> QuantisedTables:
    """Return the order of the columns, with the two tables still from cell to cell."""
    nodes, order = network.nodes, _compact_order(network.positions, np.arange(network.nodes))
    count = -(-nodes // LANES)
    groups, listed = count * LANES, count if count > 1 else 0
    used = np.zeros(groups + -(-listed // LANES) * LANES, np.bool_)
    used[:nodes] = used[groups : groups + listed] = True
    delay, cost = _in_units(network._model.delay_table), _in_units(network._costs_by_cell())
    priced = np.flatnonzero(cost.units) if network.migration_delay else np.zeros(0, np.intp)
    return QuantisedTables(
        node=order,
        column=np.argsort(order),
        members=np.packbits(used, bitorder="little").view("<i8"),
        groups=groups,
        delay=delay,
        cost=cost,
        hops_per_unit=float(np.min(network._model.hops.flat[priced] / cost.units.flat[priced])) if len(priced) else 0.0,
        complete=delay.exact and cost.exact and not (network.gamma or network.migration_delay or network._has_limits),
    )


def _arranged(tables: QuantisedTables, at: NDArray[np.int64]) -> QuantisedTables:
    """Give the two tables their columns, for nodes that are in the cells `at`."""
    nodes, cells = len(at), at[tables.node]

    def with_groups(table: ByteTable, units: NDArray[np.uint8]) -> ByteTable:
        rows = aligned((nodes, len(tables.members) * LANES), np.uint8)
        rows.fill(table.most)
        rows[:, :nodes] = units
        if nodes > LANES:
            least = np.minimum.reduceat(units, np.arange(0, nodes, LANES), axis=1)
            rows[:, tables.groups : tables.groups + least.shape[1]] = least
        return table._replace(units=rows)

    delays, costs = tables.delay.units.take(cells, axis=1), tables.cost.units.take(cells, axis=1).take(at, axis=0)
    costs[np.arange(nodes), tables.column] = 0  # staying is free
    return tables._replace(delay=with_groups(tables.delay, delays), cost=with_groups(tables.cost, costs))


def _in_units(table: NDArray[np.float64]) -> ByteTable:
    smallest, largest = float(table.min(where=table > 0, initial=np.inf)), float(table.max())
    if not largest:
        return ByteTable(np.zeros(table.shape, np.uint8), 0.0, 0, True)
    for unit in (smallest / parts for parts in range(1, 5) if largest / smallest * parts <= _BYTE):
        units = np.rint(table / unit).astype(np.uint8)
        if np.array_equal(units * unit, table):
            return ByteTable(units, unit, int(units.max()), True)
    unit = largest / _BYTE
    return ByteTable((table / unit).astype(np.uint8), unit, _BYTE, False)


def _compact_order(positions: NDArray[np.float64], nodes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Halve the nodes across their longer side, again and again, keeping whole groups."""
    if len(nodes) <= LANES:
        return nodes
    half = LANES * (-(-len(nodes) // LANES) // 2)
    x, y = positions[nodes].T
    along = nodes[np.lexsort((y, x) if np.ptp(x) > np.ptp(y) else (x, y))]
    return np.concatenate([_compact_order(positions, along[:half]), _compact_order(positions, along[half:])])
