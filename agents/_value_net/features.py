"""The inputs of `value-net`: a user's own, and those of each pair of a user and a candidate node.

Costs are in units of a hop's gain, so that one set of weights fits any scale of time and any price.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel
from mec_gym.agents._budget_price import hop_metres, hop_scales
from mec_gym.agents._planning.candidates import CandidateNodes, cell_positions
from mec_gym.agents._planning.expected_costs import ExpectedCosts
from mec_gym.agents._value_net.history import HABITS, PLACES, STEPS, Movement

FEATURES_VERSION = 1  # saved weights mean nothing for other features
USER_FEATURES = HABITS + 3
PAIR_FEATURES = PLACES + 6
WAVES = 24
MAP_FEATURES = 4 * WAVES + 2 * STEPS + 4
_MOST = 12.0  # units; any more is as bad


class CostTables(NamedTuple):
    """The expected costs at one or more moments, which are along the first axis of each field."""

    regret: NDArray[np.float32]  # by cell and node: what a slot there costs over one on the cell's best node
    move: NDArray[np.float32]  # from node to node, for a service of the mean size
    congestion: NDArray[np.float32]  # by node, over the mean
    remoteness: NDArray[np.float32]  # by node: its regret in the cells that users enter, over the least
    hop_move: NDArray[np.float32]  # what a move of one hop costs
    hop_delay: NDArray[np.float32]  # what a hop adds to a slot
    beyond: NDArray[np.float32]  # what each hop beyond a user's candidates costs
    unit: NDArray[np.float32]  # in seconds


class Inputs(NamedTuple):
    """What the network reads, as NumPy arrays or as torch's."""

    user: NDArray[np.float32]  # (rows, USER_FEATURES)
    pair: NDArray[np.float32]  # (rows, PAIR_FEATURES, candidates)
    on_map: NDArray[np.float32]  # (rows, MAP_FEATURES), or no columns for weights that fit any map


def cost_tables(
    network: Network, candidates: CandidateNodes, expected: ExpectedCosts, price: float, arrivals: NDArray[np.float64]
) -> CostTables:
    """Return the tables of one moment."""
    terms = expected.terms[:, : network.nodes]
    if len(candidates.nearest_column):
        terms = np.take_along_axis(expected.terms, candidates.nearest_column, axis=1)
    stay = (
        expected.delay_factor * network.delay_table[: len(terms)] + expected.by_node(np.arange(network.users)) + terms
    )
    prices = expected.move(price, float(network.service_size.mean()))
    move = prices.per_cost * network.cost_table + prices.per_hop * network.hops + prices.per_move * (network.hops > 0)
    tail, head = network.links.T if len(network.links) else ([0], [0])
    hop_delay = max((stay[tail, head] - stay[tail, tail] + stay[head, tail] - stay[head, head]).mean() / 2, 0.0)
    unit = hop_delay + hop_scales(network).gain - network.delay_table[tail, head].mean()
    regret = np.minimum((stay - stay.min(axis=1, keepdims=True)) / unit, 1e4)
    remoteness = arrivals @ np.minimum(regret, _MOST) / arrivals.sum()
    tables = CostTables(
        regret=regret,
        move=move / unit,
        congestion=(expected.congestion - expected.congestion.mean()) / unit,
        remoteness=remoteness - remoteness.min(),
        hop_move=move[tail, head].mean() / unit,
        hop_delay=hop_delay / unit,
        beyond=prices.beyond / unit,
        unit=unit,
    )
    return CostTables._make(np.array([field], np.float32) for field in tables)


class InputBuilder:
    """Builds the inputs on one map. `waves` are the frequencies of the Fourier features, if the weights have any."""

    def __init__(self, network: Network, candidates: CandidateNodes, waves: NDArray[np.float32] | None) -> None:
        self._nodes, self._waves = candidates.nodes, waves
        self._centres = (cell_positions(network) @ np.array([1, 1j]) / hop_metres(network, 1.0)).astype(np.complex64)

    def __call__(
        self, movement: Movement, tables: CostTables, moment: NDArray[np.int64], size: NDArray[np.float32]
    ) -> Inputs:
        """`moment` picks each row's tables, and `size` multiplies what its moves cost."""
        hop_move = np.minimum(size * tables.hop_move[moment], _MOST)
        user = np.column_stack([movement.habits, np.log1p(hop_move), 1 / (1 + hop_move), tables.hop_delay[moment]])
        pair = _pair_features(movement, tables, moment, size, self._nodes, self._centres)
        return Inputs(user, pair, user[:, :0] if self._waves is None else self._on_map(movement, self._waves))

    def _on_map(self, movement: Movement, waves: NDArray[np.float32]) -> NDArray[np.float32]:
        here = movement.position - self._centres.mean()
        points = np.column_stack([here, here + movement.steps[:, 0]]).view(np.float32).reshape(-1, 2)
        hours = np.float32(2 * np.pi) * movement.day
        angles = np.column_stack([(points @ waves).reshape(len(here), 2 * WAVES), hours, 2 * hours])
        steps = movement.steps / np.sqrt(np.abs(movement.steps) + np.float32(0.05))
        return np.column_stack([np.sin(angles), np.cos(angles), steps.view(np.float32)])


@kernel(fastmath=True)
def _pair_features(
    movement: Movement,
    tables: CostTables,
    moment: NDArray[np.int64],
    size: NDArray[np.float32],
    candidates: NDArray[np.int64],
    centres: NDArray[np.complex64],
) -> NDArray[np.float32]:
    out = np.zeros((len(moment), PAIR_FEATURES, candidates.shape[1]), np.float32)
    for row in range(len(moment)):
        places, at, most, half = movement.places[row], moment[row], np.float32(_MOST), np.float32(0.5)
        nodes, pair, move = candidates[places[0]], out[row], tables.move[at]
        for place in range(PLACES):
            regret = tables.regret[at, places[place]]
            for j in range(len(nodes)):
                pair[place, j] = half * min(regret[np.uintp(nodes[j])], most)
        for place in range(2):  # where the user is, and where it will be if it goes on
            point, centre = movement.position[row] + np.float32(place) * movement.steps[row, 0], centres[places[place]]
            for j in range(len(nodes)):
                node = np.uintp(nodes[j])
                pair[PLACES + place, j] = half * min(size[row] * move[node, places[place]], 2 * most)
                if node < len(centres):  # how much further the node is from the point than from the centre of its cell
                    further = _length(centres[node] - point) - _length(centres[node] - centre)
                    pair[PLACES + 2 + place, j] = min(max(further, -1), 1)
        for j in range(len(nodes)):
            node = np.uintp(nodes[j])
            pair[-2, j], pair[-1, j] = min(tables.congestion[at, node], most), half * tables.remoteness[at, node]
    return out


@kernel(forceinline=True)
def _length(vector: complex) -> float:
    return float(np.sqrt(vector.real * vector.real + vector.imag * vector.imag))
