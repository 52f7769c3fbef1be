"""The cost of the slots to come, along the cells that followed a user's own similar slots.

With stay(h, i) the mean cost of node i over those cells h slots on, backwards from the last:

    arrive(h, j) = the least over i of move(j, i) + stay(h, i) + discount x arrive(h + 1, i)
"""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel
from mec_gym.agents._adaptive.predictor import Predictor
from mec_gym.agents._lookahead.values import Values, best_moves, price_moves
from mec_gym.agents._planning.candidates import CandidateNodes
from mec_gym.agents._planning.expected_costs import MovePrices

_DISCOUNT = 0.9


def add_habits(values: Values, predictor: Predictor, slot: Slot, weight: float, out: NDArray[np.float64]) -> None:
    """Move each user's row of `out` towards weight x that cost, by the share `predictor.habit_weight`."""
    users = values.users[predictor.habit_weight[values.users] > 0]
    if len(users):
        users = users[np.argsort(slot.cell[users], kind="stable")]
        paths = predictor.own, predictor.own_weight, predictor.habit_weight
        _along_paths(values.model, values.candidates, values.stay, values.prices, slot, users, *paths, weight, out)


@kernel(fastmath=True)
def _along_paths(
    model: Model,
    candidates: CandidateNodes,
    stay: NDArray[np.float32],
    prices: MovePrices,
    slot: Slot,
    users: NDArray[np.int64],
    paths: NDArray[np.int16],
    path_weights: NDArray[np.float64],
    habit_weight: NDArray[np.float64],
    weight: float,
    out: NDArray[np.float64],
) -> None:
    columns, is_windowed, moves_of = stay.shape[1], len(candidates.nearest_column) > 0, -1
    moves = np.empty((columns, columns), np.float32)
    arrive, settled = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for k in users:
        cell, here = slot.cell[k], slot.placement[k]
        nodes = candidates.nodes[cell]
        if moves_of < 0 or (is_windowed and moves_of != cell):
            price_moves(model, nodes, prices, moves)
            moves_of = cell
        arrive[:] = 0
        for ahead in range(paths.shape[1] - 1, -1, -1):
            for j in range(columns):
                settled[j] = np.float32(_DISCOUNT) * arrive[j]
            for match in range(len(paths)):
                there, share = paths[match, ahead, k], np.float32(path_weights[match, k])
                costs = stay[there]
                if is_windowed:  # the columns of that cell are other nodes
                    for j, node in enumerate(nodes):
                        further = prices.beyond * candidates.hops_beyond[there, node]
                        settled[j] += share * (costs[candidates.nearest_column[there, node]] + further)
                else:
                    for j in range(columns):
                        settled[j] += share * costs[j]
            best_moves(settled, moves, arrive)
        for j in range(columns):
            out[k, j] += habit_weight[k] * (weight * _DISCOUNT * arrive[j] - out[k, j])
        present = arrive[np.int64(candidates.nearest_column[cell, here]) if is_windowed else here]
        further = prices.beyond * candidates.hops_beyond[cell, here] if is_windowed else 0.0
        out[k, -1] += habit_weight[k] * (weight * (_DISCOUNT * present + further) - out[k, -1])
