"""A value for each user and node, where nodes move: least-squares temporal differences on features of the pair.

    value(k, j) = discount x the least over i of move(j, i) + stay(k, i) + value(k, i), all in the next slot

Only the differences between a user's nodes matter, so both sides are centred over its few cheapest ones.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._numba.jit import kernel
from mec_gym.agents._adaptive.predictor import Predictor
from mec_gym.agents._budget_price import hop_metres, hop_scales
from mec_gym.agents._planning.expected_costs import ExpectedCosts

_DISCOUNT = 0.9
_HORIZON = 4  # slots of the predicted paths
_CAPS = (np.inf, 0.7, 1.5)  # hops. Each distance is a feature under each cap, since a service can leave a far node.
_FEATURES = (4 + _HORIZON) * len(_CAPS) + 4
_LEARNED_ON, _TARGETS = 8, 4  # of a user's cheapest nodes: those that are learned from, and that a move may go to
_MEMORY, _RIDGE = 100.0, 3.0  # slots; how many pairs the first weights are worth


class RelativeMotion:
    """The weights, which start as dead reckoning's. Costs are counted in the gain of a hop, and distances in hops."""

    def __init__(self, network: Network) -> None:
        self._network, self._hop_metres, self._unit = network, hop_metres(network, 1.0), hop_scales(network).gain
        self._first = np.eye(_FEATURES)[0] * hop_scales(network).delay / self._unit
        self._weights = self._first.astype(np.float32)
        self._gram, self._moments = np.zeros((_FEATURES, _FEATURES)), np.zeros(_FEATURES)
        self._last_nodes = np.zeros((network.users, 0), np.int64)
        self._last_features: NDArray[np.float32] = np.zeros(0, np.float32)
        self._was_active, self._slots = np.zeros(network.users, np.bool_), 0

    def values(
        self,
        obs: Observation,
        nodes: NDArray[np.int64],
        standing: NDArray[np.float64],
        predictor: Predictor,
        expected: ExpectedCosts,
        price: float,
    ) -> NDArray[np.float64]:
        """Return the seconds that each user's `nodes` will cost later, and learn from the last slot's.

        The last of `nodes` is the present one. `standing` holds their values if no node moved.
        """
        network, count, users = self._network, nodes.shape[1], np.arange(len(nodes))[:, None]
        at, both, active = network.node_cells(obs), np.hstack([nodes, self._last_nodes]), obs["active"] != 0
        prices = expected.move(price, float(network.service_size.mean()))
        move = (prices.per_cost * network._costs_by_cell() + prices.per_hop * network.hops)[np.ix_(at, at)]
        np.fill_diagonal(move, 0.0)

        by_node = np.zeros((network.users, network.nodes))
        by_node[users, nodes] = standing / self._unit
        features = self._describe(obs, both, predictor, by_node, expected.recent / self._unit)
        values: NDArray[np.float64] = self._unit * (features @ self._weights).astype(np.float64)
        stay = expected.delay_factor * network.delay_table[:, at] + expected.recent
        costs = stay[obs["cell"][:, None], both] + values
        if (known := self._was_active & active).any():
            arrive = costs[:, count:]
            for best in _cheapest(costs[:, :count], _TARGETS).T[..., None]:
                arrive = np.minimum(arrive, move[self._last_nodes, nodes[users, best]] + costs[users, best])
            self._learn(self._last_features[known], _DISCOUNT * arrive[known] / self._unit)
        chosen = _cheapest(costs[:, :count] + move[nodes[:, -1:], nodes], _LEARNED_ON)
        self._last_nodes, self._last_features, self._was_active = nodes[users, chosen], features[users, chosen], active
        return values[:, :count]

    def _learn(self, features: NDArray[Any], targets: NDArray[np.float64]) -> None:
        self._slots += 1
        kept = 1 - 1 / min(2 + self._slots / 4, _MEMORY)
        centred = (features - features.mean(axis=1, keepdims=True)).reshape(-1, _FEATURES).astype(np.float64)
        self._gram = kept * self._gram + centred.T @ centred
        self._moments = kept * self._moments + targets.ravel() @ centred
        solved = np.linalg.solve(self._gram + _RIDGE * np.eye(_FEATURES), self._moments + _RIDGE * self._first)
        self._weights = solved.astype(np.float32)

    def _describe(
        self, obs: Observation, nodes: NDArray[np.int64], predictor: Predictor, standing: Any, congestion: Any
    ) -> NDArray[np.float32]:
        """Return (users, their `nodes`, features)."""
        network, carriers, paths = self._network, self._network._model.carriers, predictor.paths(_HORIZON)
        hops = _mean_hops(network._model.hops, paths, network._node_cells(paths))
        places = network.node_positions(obs) @ np.array([1, 1j]) / self._hop_metres
        motion = predictor.position, predictor.displacement
        return _features(nodes, *motion, places, carriers, hops, standing, congestion)


def _cheapest(costs: NDArray[np.float64], count: int) -> NDArray[np.int64]:
    return np.argpartition(costs, min(count, costs.shape[1] - 1), axis=1)[:, :count]


@kernel(fastmath=True)
def _mean_hops(hops: NDArray[np.int16], users: NDArray[np.int64], nodes: NDArray[np.int64]) -> NDArray[np.float32]:
    """(users, slots, nodes): the mean hops between the two, over paths of (samples, slots, users or nodes) cells."""
    samples, slots, count = nodes.shape
    total, to_nodes = np.zeros((users.shape[2], slots, count), np.float32), np.empty((len(hops), count), np.float32)
    for sample in range(samples):
        for ahead in range(slots):
            for cell in range(len(hops)):
                for node in range(count):
                    to_nodes[cell, node] = hops[cell, np.uintp(nodes[sample, ahead, node])] / samples
            for k in range(len(total)):
                row, added = total[k, ahead], to_nodes[users[sample, ahead, k]]
                for node in range(count):
                    row[node] += added[node]
    return total


@kernel
def _features(
    nodes: NDArray[np.int64],
    position: NDArray[np.complex64],
    displacement: NDArray[np.complex64],
    places: NDArray[np.complex128],
    carriers: NDArray[np.int64],
    hops: NDArray[np.float32],
    standing: NDArray[np.float64],
    congestion: NDArray[np.float64],
) -> NDArray[np.float32]:
    """The distances are those one, no and two displacements on, the relative speed, and the predicted hops."""
    out, distances = np.empty((*nodes.shape, _FEATURES), np.float32), np.empty(4 + _HORIZON)
    for k in range(len(nodes)):
        for column, node in enumerate(nodes[k]):
            row, is_still = out[k, column], carriers[node] < 0
            apart = position[k] - places[node]
            drift = displacement[k] - (0 if is_still else displacement[carriers[node]])
            for index, offset in enumerate((apart + drift, apart, apart + 2 * drift, drift)):
                distances[index] = abs(offset.real) + abs(offset.imag)
            for ahead in range(_HORIZON):
                distances[4 + ahead] = hops[k, ahead, node]
            for level, cap in enumerate(_CAPS):
                for index in range(4 + _HORIZON):
                    row[level * (4 + _HORIZON) + index] = min(distances[index], cap)
            row[-4], row[-3] = carriers[node] == k, is_still
            row[-2], row[-1] = is_still * standing[k, node], congestion[node]
    return out
