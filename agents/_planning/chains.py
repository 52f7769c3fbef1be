"""Improve a placement by chains of moves, in which each service takes the place of the next.

Best responses stop when no single move pays. With few services on a node, one more is a large step in its delay, so
many placements are left that a chain or a ring of moves would improve, as these change the load of two nodes at most.
They are found as negative paths and cycles among the nodes, and each is scored exactly before it is made.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel
from mec_gym.agents._planning.best_responses import SlotProblem, alone, own_penalty, slope, switch

_ROUNDS = 20
_PASSES = 3
_WORTH = 1e-2  # of a user's own delay: a smaller gain is not pursued


class ChainLabels(NamedTuple):
    """The best chain found that brings a service to each node."""

    cost: NDArray[np.float64]
    mover: NDArray[np.int64]  # its last user, or -1
    option: NDArray[np.int64]  # and that user's option
    opens: NDArray[np.bool_]  # whether that user is also its first
    place: NDArray[np.int64]  # of the node in the chain being traced, or -1
    chain: NDArray[np.int64]
    rise: NDArray[np.float64]  # by user and option: the cost over option 0, were each node's load to stay as it is


def new_labels(problem: SlotProblem) -> ChainLabels:
    """Return the arrays for a problem's labels."""
    nodes = len(problem.load)
    mover, option, place, chain = np.full((4, nodes), -1, np.int64)
    return ChainLabels(
        np.zeros(nodes), mover, option, np.zeros(nodes, np.bool_), place, chain, np.zeros(problem.fixed.shape)
    )


@kernel(_nrt=False)
def improve(problem: SlotProblem, labels: ChainLabels) -> None:
    """Make the chains and rings that lower the sum, until none is found or the rounds are over."""
    for _ in range(_ROUNDS):
        _label(problem, labels)
        if not _make_chains(problem, labels):
            return


@kernel(_nrt=False)
def _label(problem: SlotProblem, labels: ChainLabels) -> None:
    """A few passes of Bellman-Ford over the nodes, where an arc is one user's move."""
    labels.cost[:] = np.inf
    labels.mover[:] = -1
    for k in range(len(problem.options)):
        present = _at_present_load(problem, k, 0)
        for option in range(1, problem.options[k]):
            labels.rise[k, option] = _at_present_load(problem, k, option) - present
    for _ in range(_PASSES):
        for k in range(len(problem.options)):
            if problem.options[k] < 2:
                continue
            here = problem.node[k, 0]
            opening = alone(problem, k, here)
            before = min(labels.cost[here], opening) + _WORTH * opening
            for option in range(1, problem.options[k]):
                node = problem.node[k, option]
                if before + labels.rise[k, option] < labels.cost[node]:
                    labels.cost[node] = before + labels.rise[k, option]
                    labels.mover[node], labels.option[node] = k, option
                    labels.opens[node] = opening <= labels.cost[here]


@kernel(forceinline=True)
def _at_present_load(problem: SlotProblem, k: int, option: int) -> float:
    node = problem.node[k, option]
    total = problem.fixed[k, option] + slope(problem, k, node)
    if len(problem.penalties.thresholds):
        total += own_penalty(problem, k, node, problem.penalties.delay[k, option], 0.0)
    return float(total)


@kernel(_nrt=False)
def _make_chains(problem: SlotProblem, labels: ChainLabels) -> int:
    """Follow the labels back from each node, and make the chains and rings that pay. Returns how many did."""
    made = 0
    for end in range(len(labels.cost)):
        node, length = end, 0
        while labels.mover[node] >= 0 and labels.place[node] < 0:
            labels.place[node], labels.chain[length] = length, node
            length += 1
            opens, node = labels.opens[node], int(np.int64(problem.node[labels.mover[node], 0]))
            if opens:
                break
        ring = labels.place[node]
        for index in range(length):
            labels.place[labels.chain[index]] = -1
        may_end = length > 0 and problem.room[end] > 0 and labels.cost[end] + alone(problem, labels.mover[end], end) < 0
        if may_end or ring >= 0:
            made += _try(problem, labels, labels.chain[max(ring, 0) : length])
    return made


@kernel(_nrt=False)
def _try(problem: SlotProblem, labels: ChainLabels, chain: NDArray[np.int64]) -> bool:
    """Bring each node of the chain its mover, and take it all back unless the sum falls."""
    change = 0.0
    for node in chain:
        change += switch(problem, labels.mover[node], labels.option[node])
    pays = change < -_WORTH * alone(problem, labels.mover[chain[0]], chain[0])
    for node in chain:
        k = labels.mover[node]
        if not pays:
            switch(problem, k, labels.option[node])
            continue
        for option in range(problem.options[k]):  # the labels that counted on this user are void
            if labels.mover[problem.node[k, option]] == k:
                labels.mover[problem.node[k, option]] = -1
    return pays
