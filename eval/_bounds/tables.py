"""A network's static terms, laid out for the shortest-path kernel."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._numba.simd import STRIP, aligned
from mec_gym._scenario.settings import Scenario


class PaddedTables(NamedTuple):
    """Each row has an entry for each node, and then padding. With carriers, the first six are by cell instead."""

    delay: NDArray[np.float64]
    cost_from: NDArray[np.float64]  # [i, j]: the cost of a move from i to another node in j
    cost_to: NDArray[np.float64]  # its transpose
    detour: NDArray[np.float64]  # [b, j]: the most that a move to b costs over a move to j, from anywhere
    hops: NDArray[np.float64]
    hop_detour: NDArray[np.float64]  # as `detour`, in hops
    inverse_bandwidth: NDArray[np.float64]  # one row: 1 / bandwidth
    padding: NDArray[np.float64]  # one row: 0 for a node, and infinity after them, so that no path goes there
    weights: NDArray[np.float64]
    service_size: NDArray[np.float64]
    transfer: NDArray[np.float64]
    max_services: NDArray[np.int64]  # empty without limits
    migration_delay: float
    sharing: float


def padded_width(nodes: int) -> int:
    """The length of a row."""
    return -(-nodes // STRIP) * STRIP


def padded(array: NDArray[Any], dtype: type = np.float64, fill: float = 0.0) -> NDArray[Any]:
    """Return a copy whose last axis, the nodes, is filled up to the length of a row."""
    wide = aligned((*array.shape[:-1], padded_width(array.shape[-1])), dtype)
    wide[..., array.shape[-1] :] = fill
    wide[..., : array.shape[-1]] = array
    return wide


def tables_of(network: Network, scenario: Scenario) -> PaddedTables:
    """Lay out a network."""
    model, cost = network._model, network._costs_by_cell()
    hops = padded(network.hops)
    hop_detour = hops  # by the triangle inequality
    if network.cloud is not None:  # which is a short cut between distant nodes
        hop_detour = padded(network.hops)
        hop_detour[:, network.cloud] = network.hops.max(axis=0)
    if scenario.cost_table is None:
        detour = padded(scenario.hop_cost * hop_detour)
    else:
        detour = padded(np.array([_detours(cost, node, network.carriers is None) for node in range(network.nodes)]))
    return PaddedTables(
        delay=padded(network.delay_table),
        cost_from=padded(cost),
        cost_to=padded(cost.T),
        detour=detour,
        hops=hops,
        hop_detour=hop_detour,
        inverse_bandwidth=padded(1 / network.bandwidth[None]),
        padding=padded(np.zeros((1, network.nodes)), fill=np.inf),
        weights=model.weights,
        service_size=model.service_size,
        transfer=model.transfer,
        max_services=model.max_services[: 0 if network.max_services is None else None],
        migration_delay=float(model.migration_delay),
        sharing=float(model.sharing),
    )


def _detours(cost: NDArray[np.float64], node: int, one_node_a_cell: bool) -> NDArray[np.float64]:
    more = cost[:, [node]] - cost
    if one_node_a_cell:  # nothing moves from j to j
        np.fill_diagonal(more, 0.0)
    return np.asarray(more.max(axis=0))
