"""The observation as a graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym.wrappers._base import Env, PlacementWrapper
from mec_gym.wrappers._features import CITY_FEATURES, NODE_FEATURES, USER_FEATURES, Features, feature_space


class Graph:
    """The encoding itself."""

    def __init__(self, network: Network) -> None:
        self.features = Features(network)
        self._links = np.concatenate([network.links, network.links[:, ::-1]]).T.copy()
        self._users = np.arange(network.users, dtype=np.int64)

    def encode(self, obs: Observation) -> Obs:
        """Return the observation, or batch, with the graph's keys added."""
        envs = obs["cell"].shape[:-1]
        node_features, user_features = self.features.of_nodes_and_users(obs)
        return {
            **obs,
            "node_features": node_features,
            "user_features": user_features,
            "city_features": self.features.of_city(obs),
            "link_index": np.broadcast_to(self._links, (*envs, *self._links.shape)).copy(),
            "cell_index": self._edges(obs["cell"]),
            "placement_index": self._edges(obs["placement"]),
        }

    def _edges(self, nodes: NDArray[Any]) -> NDArray[np.int64]:
        edges = np.empty((*nodes.shape[:-1], 2, len(self._users)), np.int64)
        edges[..., 0, :], edges[..., 1, :] = self._users, nodes
        return edges


def graph_encoder(network: Network) -> Callable[[Observation], Obs]:
    """Return the function that turns an observation, or a batch of them, into what `GraphObservation` shows."""
    return Graph(network).encode


class GraphObservation(PlacementWrapper):
    """Adds node and user features, and edge lists in the layout of PyTorch Geometric. The other keys stay.

    | key | shape | holds |
    | --- | --- | --- |
    | `node_features` | (nodes, 6) | the columns `node_feature_names` |
    | `user_features` | (users, 11) | the columns `user_feature_names` |
    | `city_features` | (2 + constraints,) | `city_feature_names` |
    | `link_index` | (2, 2 x links) | node to node, each link in both directions |
    | `cell_index` | (2, users) | user to the node that it is attached to |
    | `placement_index` | (2, users) | user to the node that its service is on |

    Features are float32 and edges int64. The shapes are fixed: an absent user keeps its row and its edges, and
    `obs["active"]` masks them.

    Args:
        env: The environment.
    """

    preserves_dynamics = True
    _reads = ("positions", "capacities")

    node_feature_names = NODE_FEATURES
    """The columns of `node_features`."""
    user_feature_names = USER_FEATURES
    """The columns of `user_features`."""
    city_feature_names: tuple[str, ...] = CITY_FEATURES
    """The entries of `city_features`."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        users, nodes, links = self.network.users, self.network.nodes, self.network.links
        self._graph = Graph(self.network)
        self.city_feature_names = self._graph.features.city_names
        self._show_also(
            node_features=feature_space(nodes, len(NODE_FEATURES)),
            user_features=feature_space(users, len(USER_FEATURES)),
            city_features=feature_space(len(self.city_feature_names)),
            link_index=_edge_space(nodes, nodes, 2 * len(links)),
            cell_index=_edge_space(users, nodes, users),
            placement_index=_edge_space(users, nodes, users),
        )

    def _shown(self, obs: Obs) -> Obs:
        return self._graph.encode(obs)


def _edge_space(sources: int, targets: int, edges: int) -> spaces.Box:
    high = np.repeat([[max(sources - 1, 1)], [max(targets - 1, 1)]], edges, axis=1)
    return spaces.Box(np.zeros_like(high), high, dtype=np.int64)
