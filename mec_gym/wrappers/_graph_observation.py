"""The city as a graph."""

import numpy as np
from gymnasium import spaces

from mec_gym._env import Obs
from mec_gym._model.features import CITY_FEATURES, NODE_FEATURES, USER_FEATURES, Features, feature_space
from mec_gym.wrappers._base import Env, PlacementWrapper


class GraphObservation(PlacementWrapper):
    """Adds node and user features, and edge lists in the layout of PyTorch Geometric. The other keys stay.

    | key | shape | holds |
    | --- | --- | --- |
    | `node_features` | (nodes, 6) | the columns `node_feature_names` |
    | `user_features` | (users, 11) | the columns `user_feature_names` |
    | `city_features` | (2,) | `city_feature_names` |
    | `link_index` | (2, 2 x links) | node to node, each link in both directions |
    | `cell_index` | (2, users) | user to the node that it is attached to |
    | `placement_index` | (2, users) | user to the node that its service is on |

    Features are float32 and edges int64. The shapes are fixed: an absent user keeps its row and its edges, and
    `obs["active"]` masks them.

    Args:
        env: The environment.
    """

    preserves_dynamics = True
    _reads_positions = True

    node_feature_names = NODE_FEATURES
    """The columns of `node_features`."""
    user_feature_names = USER_FEATURES
    """The columns of `user_features`."""
    city_feature_names = CITY_FEATURES
    """The entries of `city_features`."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        users, nodes, links = self.network.users, self.network.nodes, self.network.links
        self._features = Features(self.network)
        self._links = np.concatenate([links, links[:, ::-1]]).T
        self._users = np.arange(users, dtype=np.int64)
        self._show_also(
            node_features=feature_space(nodes, len(NODE_FEATURES)),
            user_features=feature_space(users, len(USER_FEATURES)),
            city_features=feature_space(len(CITY_FEATURES)),
            link_index=_edge_space(nodes, nodes, 2 * len(links)),
            cell_index=_edge_space(users, nodes, users),
            placement_index=_edge_space(users, nodes, users),
        )

    def _shown(self, obs: Obs) -> Obs:
        return obs | {
            "node_features": self._features.of_nodes(obs),
            "user_features": self._features.of_users(obs),
            "city_features": self._features.of_city(obs),
            "link_index": self._links.copy(),
            "cell_index": np.stack([self._users, obs["cell"]]),
            "placement_index": np.stack([self._users, obs["placement"]]),
        }


def _edge_space(sources: int, targets: int, edges: int) -> spaces.Box:
    high = np.repeat([[max(sources - 1, 1)], [max(targets - 1, 1)]], edges, axis=1)
    return spaces.Box(np.zeros_like(high), high, dtype=np.int64)
