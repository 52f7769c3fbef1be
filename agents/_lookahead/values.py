"""Value iteration for one user's service, against the mean congestion of the nodes.

With s a movement state, j the node that the service is on, and seconds as the unit:

    ahead(s, j)  = the mean of arrive(s', j) over the states s' that have followed s
    arrive(s, j) = the least over i of move(j, i) + stay(s, i) + discount x ahead(s, i)

Movement does not depend on placement, so only the differences between nodes matter, and each row is kept from 0 up.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Model
from mec_gym._numba.jit import kernel
from mec_gym.agents._lookahead import states as S
from mec_gym.agents._lookahead.states import ABSENT
from mec_gym.agents._lookahead.transitions import BITS, GONE, SparseCounts, Transitions
from mec_gym.agents._planning.candidates import CandidateNodes
from mec_gym.agents._planning.expected_costs import ExpectedCosts, MovePrices

# A state with few counts leans on the next coarser one, which is worth this many counts. The coarsest leans on 0.
_LEAN_COARSE, _LEAN_PLANNING, _LEAN_FINE = 2.0, 5.0, 10.0
_FAN = 24  # a fine state that has led to more states than this says no more than its planning state, and takes long


class ValueTables(NamedTuple):
    """A row for each state and a column for each node of its cell's candidates."""

    arrive: NDArray[np.float32]  # by planning state
    ahead: NDArray[np.float32]  # by planning state
    coarse_ahead: NDArray[np.float32]  # by coarse state
    planned: NDArray[np.bool_]  # by planning state: whether its rows have been filled


class Values:
    """The values for users whose services are of about one size, and whose latency counts `importance` times.

    Attributes:
        stay: stay(s, i) of the last plan, by cell and candidate.
        prices: Likewise, what its moves cost.
    """

    def __init__(
        self, network: Network, candidates: CandidateNodes, users: NDArray[np.int64], importance: float, discount: float
    ) -> None:
        self.model, self.candidates, self.users, self._discount = network._model, candidates, users, discount
        self._size, self.importance = float(network.service_size[users].mean()), importance
        self._slope = 0.0
        cells, columns = candidates.nodes.shape
        self._spare = np.zeros((2, columns), dtype=np.float32)
        self._tables = ValueTables(
            arrive=np.zeros((cells * S.PLANNING.size, columns), dtype=np.float32),
            ahead=np.zeros((cells * S.PLANNING.size, columns), dtype=np.float32),
            coarse_ahead=np.zeros((cells * S.COARSE.size, columns), dtype=np.float32),
            planned=np.zeros(cells * S.PLANNING.size, dtype=np.bool_),
        )

    def plan(self, seen: Transitions, expected: ExpectedCosts, price: float, sweeps: int) -> None:
        """Improve the values, by sweeps over the planning states that have been seen."""
        self.stay = stay = expected.stay(self.users, self.importance).astype(np.float32)
        self.prices = prices = expected.move(price, self._size, self.importance)
        self._slope = prices.beyond
        _mark(seen.pairs, self._tables.planned)
        for _ in range(sweeps):
            _sweep(self.model, self.candidates, self._tables, seen.pairs, seen.counts, stay, prices, self._discount)

    def add_ahead(
        self,
        fine: Sequence[Transitions],
        states: NDArray[np.int64],
        placement: NDArray[np.int64],
        weights: NDArray[np.float64],
        out: NDArray[np.float64],
    ) -> None:
        """Add its weight x ahead(s, j) for each of these users: on each candidate, and last on `placement`."""
        seen = tuple(SparseCounts(level.first, level.pairs, level.counts) for level in fine)
        _look_up(
            self.candidates, self._tables, seen, self._slope, weights, self.users, states, placement, self._spare, out
        )


@kernel
def _mark(pairs: NDArray[np.int64], planned: NDArray[np.bool_]) -> None:
    for pair in pairs:
        planned[pair >> BITS] = True
        if pair & GONE != GONE:
            planned[pair & GONE] = True


@kernel
def _sweep(
    model: Model,
    candidates: CandidateNodes,
    tables: ValueTables,
    pairs: NDArray[np.int64],
    counts: NDArray[np.float32],
    stay: NDArray[np.float32],
    prices: MovePrices,
    discount: float,
) -> None:
    """One Gauss-Seidel pass, a coarse state at a time."""
    slope = prices.beyond
    cells, columns = stay.shape
    per_cell, per_coarse = len(tables.ahead) // cells, len(tables.ahead) // len(tables.coarse_ahead)
    visits, spare = np.zeros(per_coarse, dtype=np.float32), np.empty(columns, dtype=np.float32)
    moves, moves_of = np.empty((columns, columns), dtype=np.float32), -1
    edge: Any = np.int64(0)  # with a plain 0, numba would compile `_add_successors` for that constant too
    for group in range(len(tables.coarse_ahead)):
        first, cell = group * per_coarse, group * per_coarse // per_cell
        members: Any = first + np.flatnonzero(tables.planned[first : first + per_coarse])
        if not len(members):
            continue
        if moves_of < 0 or (len(candidates.nearest_column) and moves_of != cell):
            price_moves(model, candidates.nodes[cell], prices, moves)
            moves_of = cell
        coarse, total = tables.coarse_ahead[group], np.float32(_LEAN_COARSE)
        coarse[:] = 0
        for index, state in enumerate(members):
            ahead = tables.ahead[state]
            ahead[:] = 0
            edge, visits[index] = _add_successors(
                candidates, tables, pairs, counts, edge, state, cell, slope, spare, ahead
            )
            total += visits[index]
            for j in range(columns):
                coarse[j] += ahead[j]
        for j in range(columns):
            coarse[j] /= total
        for index, state in enumerate(members):
            ahead, weight = tables.ahead[state], np.float32(_LEAN_PLANNING)
            for j in range(columns):
                ahead[j] = (ahead[j] + weight * coarse[j]) / (visits[index] + weight)
                spare[j] = stay[cell, j] + np.float32(discount) * ahead[j]
            best_moves(spare, moves, tables.arrive[state])


@kernel(_nrt=False)
def price_moves(model: Model, nodes: NDArray[np.int64], prices: MovePrices, moves: NDArray[np.float32]) -> None:
    """move(j, i), at [i, j]."""
    for j in range(len(nodes)):
        for i in range(len(nodes)):
            old, new = nodes[j], nodes[i]
            moves[i, j] = prices.per_cost * model.cost_table[old, new] + prices.per_hop * model.hops[old, new]
            moves[i, j] += prices.per_move * (old != new)


@kernel(_nrt=False, fastmath=True)
def best_moves(settled: NDArray[np.float32], moves: NDArray[np.float32], arrive: NDArray[np.float32]) -> None:
    """arrive(j) = min over i of move(j, i) + settled(i), less its minimum.

    A node that is itself worth leaving is no target, as one move never costs more than two. That spares most nodes.
    """
    best = 0
    for i in range(len(settled)):
        if settled[i] < settled[best]:
            best = i
    least = settled[best]
    for j in range(len(settled)):
        settled[j] -= least
        arrive[j] = min(settled[j], moves[best, j])
    for i in range(len(settled)):
        there = settled[i]
        if there <= arrive[i]:
            row = moves[i]
            for j in range(len(arrive)):
                arrive[j] = min(arrive[j], there + row[j])


@kernel(_nrt=False, fastmath=True)
def _add_successors(
    candidates: CandidateNodes,
    tables: ValueTables,
    pairs: NDArray[np.int64],
    counts: NDArray[np.float32],
    edge: int,
    state: int,
    cell: int,
    slope: float,
    spare: NDArray[np.float32],
    out: NDArray[np.float32],
) -> tuple[int, float]:
    """Add count x arrive(s', .) for the pairs of `state`, from `edge` on. Returns the next edge and the total count."""
    per_cell, total = len(tables.arrive) // len(candidates.nodes), 0.0
    while edge < len(pairs) and pairs[edge] >> BITS == state:
        if pairs[edge] & GONE == GONE:
            total += counts[edge]
            edge += 1
            continue
        # Successors in one cell share their candidates, so they are summed first and then carried over to this cell's.
        there = (pairs[edge] & GONE) // per_cell
        carry = len(candidates.nearest_column) > 0 and there != cell
        end = (state << BITS) + ((there + 1) * per_cell if len(candidates.nearest_column) else GONE)
        sums, visits = spare if carry else out, 0.0
        if carry:
            spare[:] = 0
        while edge < len(pairs) and pairs[edge] < end:
            arrive, count = tables.arrive[pairs[edge] & GONE], counts[edge]
            for j in range(len(sums)):
                sums[j] += count * arrive[j]
            visits += count
            edge += 1
        if carry:
            for j in range(len(out)):
                node = np.uintp(candidates.nodes[cell, j])
                out[j] += (
                    spare[candidates.nearest_column[there, node]] + visits * slope * candidates.hops_beyond[there, node]
                )
        total += visits
    return edge, total


@kernel(_nrt=False)
def _look_up(
    candidates: CandidateNodes,
    tables: ValueTables,
    seen: tuple[SparseCounts, ...],
    slope: float,
    weights: NDArray[np.float64],
    users: NDArray[np.int64],
    states: NDArray[np.int64],
    placement: NDArray[np.int64],
    spare: NDArray[np.float32],
    out: NDArray[np.float64],
) -> None:
    """The first step ahead is taken from the fine states, which are too many to sweep, and the rest from the tables."""
    cells, columns = candidates.nodes.shape
    per_cell, per_coarse = len(tables.ahead) // cells, len(tables.ahead) // len(tables.coarse_ahead)
    sums = spare[0]
    for k in users:
        state, row, weight = states[0, k], out[k], weights[k]
        if state == ABSENT or weight == 0:
            continue
        cell, total = state // per_cell, _LEAN_FINE
        rough = tables.ahead[state] if tables.planned[state] else tables.coarse_ahead[state // per_coarse]
        for j in range(columns):
            sums[j] = np.float32(_LEAN_FINE) * rough[j]
        for level in range(len(seen)):
            first, pairs, counts = seen[level]
            fine = states[level + 1, k]
            edge = int(np.int64(first[fine]))
            if first[fine + 1] - edge <= _FAN:
                total += _add_successors(candidates, tables, pairs, counts, edge, fine, cell, slope, spare[1], sums)[1]
        scale = weight / total
        for j in range(columns):
            row[j] += scale * sums[j]
        here = placement[k]
        if len(candidates.nearest_column):
            row[-1] += scale * sums[candidates.nearest_column[cell, here]]
            row[-1] += weight * slope * candidates.hops_beyond[cell, here]
        else:
            row[-1] += scale * sums[here]
