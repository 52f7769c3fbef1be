"""The network of `value-net`, written once for NumPy, in which it acts, and for torch, in which it learns.

One part scores a pair of a user and a node from relative features, and fits any map. The user's own features shift
and weigh its hidden units. A second part, which only weights for one map have, adds a number for each of that map's
nodes from where on the map the user is.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel
from mec_gym.agents._value_net.features import MAP_FEATURES, PAIR_FEATURES, USER_FEATURES, Inputs

_Floats = NDArray[np.float32]
_USER_UNITS, _PAIR_UNITS, _MAP_UNITS = 48, 24, 160


def layer_sizes(nodes: int | None) -> dict[str, tuple[int, int]]:
    """Return each layer's inputs and outputs: for a map of so many nodes, or for any map."""
    any_map = {
        "user1": (USER_FEATURES, _USER_UNITS),
        "user2": (_USER_UNITS, _USER_UNITS),
        "pair": (PAIR_FEATURES, _PAIR_UNITS),
        "shift": (_USER_UNITS, _PAIR_UNITS),
        "unit_weights": (_USER_UNITS, _PAIR_UNITS),
        "feature_weights": (_USER_UNITS, PAIR_FEATURES),
    }
    if nodes is None:
        return any_map
    return any_map | {
        "map1": (MAP_FEATURES, _MAP_UNITS),
        "map_user": (_USER_UNITS, _MAP_UNITS),
        "map2": (_MAP_UNITS, _MAP_UNITS),
        "map3": (_MAP_UNITS, _MAP_UNITS),
        "map_weights": (_MAP_UNITS, _PAIR_UNITS),
        "by_node": (_MAP_UNITS, nodes),
    }


def ahead(weights: Mapping[str, Any], inputs: Inputs, score: Callable[..., Any]) -> tuple[Any, Any]:
    """Return what a node will cost beyond what this slot shows, as two parts: by candidate, and by node or None.

    `score` is `score_pairs`, or the same with a gradient.
    """

    def layer(name: str, values: Any) -> Any:
        return values @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def relu(values: Any) -> Any:
        return values.relu() if hasattr(values, "relu") else values.clip(min=0)

    user = relu(layer("user2", relu(layer("user1", inputs.user))))
    unit_weights, by_node = layer("unit_weights", user), None
    if "by_node.weight" in weights:
        on_map = relu(layer("map1", inputs.on_map) + layer("map_user", user))
        on_map = relu(layer("map3", relu(layer("map2", on_map))))
        unit_weights, by_node = unit_weights + layer("map_weights", on_map), layer("by_node", on_map)
    shift = layer("shift", user) + weights["pair.bias"]
    return score(inputs.pair, weights["pair.weight"], shift, unit_weights, layer("feature_weights", user)), by_node


@kernel(fastmath=True)
def score_pairs(
    pair: _Floats, weight: _Floats, shift: _Floats, unit_weights: _Floats, feature_weights: _Floats
) -> _Floats:
    """For each row: feature_weights @ pair + unit_weights @ relu(weight.T @ pair + shift).

    It never stores the hidden units, which takes most of the time in NumPy or torch.
    """
    scores = np.zeros((len(pair), pair.shape[2]), np.float32)
    for row in range(len(pair)):
        features, out = pair[row], scores[row]
        for feature in range(PAIR_FEATURES):
            for j in range(len(out)):
                out[j] += feature_weights[row, feature] * features[feature, j]
        for unit in range(_PAIR_UNITS):
            for j in range(len(out)):
                out[j] += unit_weights[row, unit] * hidden_unit(features, weight, shift[row, unit], unit, j)
    return scores


@kernel(forceinline=True, fastmath=True)
def hidden_unit(features: _Floats, weight: _Floats, shift: Any, unit: int, j: int) -> Any:
    total = shift
    for feature in range(PAIR_FEATURES):
        total += weight[feature, unit] * features[feature, j]
    return max(total, np.float32(0))
