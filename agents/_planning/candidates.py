"""The nodes around each cell for which values are kept, so that nothing grows as states x nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._numba.jit import kernel

_LANES = 8
_ALL_UP_TO, _OTHERWISE = 128, 64  # nodes


class CandidateNodes(NamedTuple):
    """Where every node is a candidate, column i is node i, and the last two fields are empty."""

    nodes: NDArray[np.int64]  # (cells, columns)
    nearest_column: NDArray[np.uint16]  # (cells, all nodes): the column of the node, or of the candidate nearest to it
    hops_beyond: NDArray[np.int16]  # (cells, all nodes): hops from that column's node


def cell_positions(network: Network) -> NDArray[np.float64]:
    """Return the positions of the nodes to which users attach: all but a cloud."""
    return network.positions[: network.cloud]


def candidate_nodes(network: Network, size: int | None) -> CandidateNodes:
    """Return the `size` nearest nodes of each cell, after a cloud if there is one."""
    cells = len(cell_positions(network))
    size = size or (cells if cells <= _ALL_UP_TO else _OTHERWISE)
    if size >= cells:
        # Some nodes come twice, since a loop over 64 columns is much faster than one over 63.
        columns = np.arange(network.nodes + -network.nodes % _LANES, dtype=np.int64) % network.nodes
        every = np.tile(columns, (cells, 1))
        return CandidateNodes(every, np.empty((0, 0), dtype=np.uint16), np.empty((0, 0), dtype=np.int16))
    nodes = nearest_nodes(network, size + (network.cloud is not None))
    nearest, beyond = _nearest_candidates(nodes[:, -size:].copy(), network._model.hops)
    if network.cloud is not None:  # it stands in for no other node, however few hops it counts as
        nearest += 1
        nearest[:, network.cloud] = beyond[:, network.cloud] = 0
    return CandidateNodes(nodes, nearest, beyond)


def nearest_nodes(network: Network, count: int, obs: Observation | None = None) -> NDArray[np.int64]:
    """Return `count` nodes for each cell: a cloud if there is one, and then the nearest edge nodes."""
    edge = network._nearest_edge_nodes(count - (network.cloud is not None), obs)[: network.cloud]
    return edge if network.cloud is None else np.insert(edge, 0, network.cloud, axis=1)


def per_hop(network: Network, candidates: CandidateNodes, table: NDArray[np.float64]) -> float:
    """Return what a hop adds to a node-to-node table, at the farthest candidate."""
    edge = np.arange(len(candidates.nodes)), candidates.nodes[:, -1]
    return float(table[edge].sum() / max(network.hops[edge].sum(), 1))


@kernel
def _nearest_candidates(
    nodes: NDArray[np.int64], hops: NDArray[np.int16]
) -> tuple[NDArray[np.uint16], NDArray[np.int16]]:
    nearest = np.zeros((len(nodes), len(hops)), dtype=np.uint16)
    beyond = np.full(nearest.shape, np.iinfo(np.int16).max, dtype=np.int16)
    for cell in range(len(nodes)):
        columns, least = nearest[cell], beyond[cell]
        for column in range(nodes.shape[1]):
            away = hops[nodes[cell, column]]
            for node in range(len(away)):
                columns[node] = column if away[node] < least[node] else columns[node]
                least[node] = min(away[node], least[node])
    return nearest, beyond
