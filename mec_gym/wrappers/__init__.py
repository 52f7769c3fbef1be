"""Wrappers for other observations, other actions, a hard budget, and what is known of positions and capacities.

Each wraps a single or a vector environment, and works in Python, in a scenario's `wrappers`,
and as `--wrapper mec_gym.wrappers:Name:key=value`.
"""

from mec_gym._model.network import action_masks
from mec_gym.wrappers._delayed_positions import DelayedPositions
from mec_gym.wrappers._episode_rng import episode_rng
from mec_gym.wrappers._flat_info import FlatInfo
from mec_gym.wrappers._forecast import Forecast
from mec_gym.wrappers._frozen import freeze, load_frozen
from mec_gym.wrappers._graph_observation import GraphObservation, graph_encoder
from mec_gym.wrappers._hard_budget import HardBudget
from mec_gym.wrappers._hidden_capacity import EstimatedCapacity, HiddenCapacity
from mec_gym.wrappers._nearest_nodes_action import NearestNodesAction
from mec_gym.wrappers._noisy_positions import NoisyPositions
from mec_gym.wrappers._one_hot_observation import OneHotObservation, one_hot_encoder
from mec_gym.wrappers._per_user import per_user_encoder
from mec_gym.wrappers._price_action import PriceAction
from mec_gym.wrappers._recoded_action import as_nodes

__all__ = [
    "DelayedPositions",
    "EstimatedCapacity",
    "FlatInfo",
    "Forecast",
    "GraphObservation",
    "HardBudget",
    "HiddenCapacity",
    "NearestNodesAction",
    "NoisyPositions",
    "OneHotObservation",
    "PriceAction",
    "action_masks",
    "as_nodes",
    "episode_rng",
    "freeze",
    "graph_encoder",
    "load_frozen",
    "one_hot_encoder",
    "per_user_encoder",
]
