"""The observation that a stock policy network can learn from."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import OWN_KEYS, Observation
from mec_gym.wrappers._base import Env, PlacementWrapper
from mec_gym.wrappers._features import FORECAST_KEYS, Features, feature_space

_ENCODED = (*OWN_KEYS, "queues")
_MOST_PAIRS = 10_000_000  # of users x nodes: 80 MB an observation


class OneHot:
    """The encoding itself. Saved models depend on it: add, never change."""

    def __init__(self, network: Network) -> None:
        if network.users * network.nodes > _MOST_PAIRS:
            raise InputError(
                f"OneHotObservation is for small cities: {network.users:,} users on {network.nodes:,} nodes would make "
                f"{2 * network.users * network.nodes:,} inputs. GraphObservation suits any size"
            )
        self._network, self._features = network, Features(network)

    def encode(self, obs: Observation) -> Obs:
        """Return the encoded observation, or batch, with the keys of other wrappers as they were."""
        features = self._features
        encoded = {key: value for key, value in obs.items() if key not in _ENCODED}
        encoded["cell_one_hot"] = self._one_hot(obs["cell"], obs["active"])
        encoded["placement_one_hot"] = self._one_hot(obs["placement"], obs["active"])
        by_user = [features.demand(obs), obs["delay_factor"], obs["cost_factor"]]
        encoded["draws"] = np.concatenate(by_user, axis=-1, dtype=np.float32) - 1
        encoded["city"] = np.concatenate([features.of_city(obs), features.capacity(obs) - 1], axis=-1, dtype=np.float32)
        if "balance" in encoded:  # of HardBudget
            encoded["balance"] = np.log1p(obs["balance"] / (self._network.budget or 1.0)).astype(np.float32)
        return encoded | {key: values.astype(np.float32) for key, values in features.forecast(obs).items()}

    def _one_hot(self, nodes: NDArray[Any], active: NDArray[Any]) -> NDArray[np.float32]:
        table = np.zeros((nodes.size, self._network.nodes), np.float32)
        table[np.arange(nodes.size), nodes.ravel()] = active.ravel()
        return table.reshape(*nodes.shape[:-1], -1)


def one_hot_encoder(network: Network) -> Callable[[Observation], Obs]:
    """Return the function that turns an observation, or a batch of them, into what `OneHotObservation` shows."""
    return OneHot(network).encode


class OneHotObservation(PlacementWrapper):
    """Replaces the observation by one-hot nodes and numbers near 0, for Stable-Baselines3's `MultiInputPolicy`.

    | key | length | holds |
    | --- | --- | --- |
    | `cell_one_hot`, `placement_one_hot` | users x nodes | a run of `nodes` for each user; all 0 for an absent one |
    | `draws` | 3 x users | demand over its mean, `delay_factor` and `cost_factor`, each less 1 |
    | `city` | 2 + constraints + nodes | the `city_features` of `GraphObservation`; relative capacity less 1 |

    It keeps no state and no running statistics, so the harness applies it again when it runs a saved model. It is for
    small cities, and goes outside every other wrapper; the keys that those add stay.

    Args:
        env: The environment.
    """

    preserves_dynamics = True

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        users, nodes = self.network.users, self.network.nodes
        self._one_hot = OneHot(self.network)
        parts = {key: space for key, space in self._inner_spaces.items() if key not in _ENCODED}
        parts |= {key: spaces.Box(0.0, 1.0, (users * nodes,)) for key in ("cell_one_hot", "placement_one_hot")}
        parts |= {"draws": feature_space(3 * users), "city": feature_space(2 + len(self.network.constraints) + nodes)}
        parts |= {key: feature_space(*parts[key].shape or ()) for key in ("balance", *FORECAST_KEYS) if key in parts}
        self.observation_space = spaces.Dict(parts)  # type: ignore[assignment]

    def _shown(self, obs: Obs) -> Obs:
        return self._one_hot.encode(obs)
