"""The game on arrays with a row for each user, as a wrapper of a single or a vector environment."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._game.charges import PlayedSlot, charges
from mec_gym._model.masks import action_masks
from mec_gym._model.rewards import DRIFT_PLUS_PENALTY, NAMED_REWARDS
from mec_gym._scenario.settings import Scenario
from mec_gym._vector_info import Info
from mec_gym.wrappers._base import Env, PlacementWrapper, own_spaces, wrappers_of
from mec_gym.wrappers._features import FORECAST_KEYS, NODE_FEATURES, USER_FEATURES, Features, feature_space
from mec_gym.wrappers._per_user import UserObservations
from mec_gym.wrappers._recoded_action import require_node_actions

OWN, TEAM, DIFFERENCE = _REWARDS = ("own", "team", "difference")
_TEAM_KEYS = {"team_latency": "latency", "team_cost": "cost", "queue": "queue"}
_SHARED_DICTS = ("usage", "metrics")


class _Truth(PlacementWrapper):
    """Beneath the scenario's wrappers, which may blur positions or drop moves: the slot as it was really played."""

    def _played(self, before: Obs, after: Obs, reward: Any, info: Info) -> tuple[Any, Info]:
        self.slot = PlayedSlot(before, after["placement"], np.array(info["user_latency"]))
        return reward, {}


def with_truth(scenario: Scenario, reward: str, objective: str) -> Scenario:
    """Check the game's keywords, and return the scenario of the environment that `Game` wraps."""
    for name, value, known in (("reward", reward, _REWARDS), ("objective", objective, NAMED_REWARDS)):
        if value not in known:
            raise InputError(f"unknown {name} {value!r}; it is one of {', '.join(map(repr, known))}")
    return scenario.replace(wrappers=(_Truth, *scenario.wrappers))


class Game(PlacementWrapper):
    """Gives each user its own observation, action, reward and info.

    Args:
        env: An environment of the scenario from `with_truth`.
        stacks: Where to find `_Truth`: that environment, or each one of a `SyncVectorEnv`.
    """

    _replaces_info = True

    def __init__(self, env: Env, stacks: Sequence[Env], *, reward: str, objective: str, nearest: int | None) -> None:
        own_spaces(env, "the multi-agent game")
        require_node_actions(env, "the multi-agent game")
        super().__init__(env)
        self._reward, self._is_priced, network = reward, objective == DRIFT_PLUS_PENALTY, self.network
        self._truths = [layer for stack in stacks for layer in wrappers_of(stack) if isinstance(layer, _Truth)]
        self.users, self._features = UserObservations(network, nearest), Features(network)
        forecast = sum(
            cast(Any, self._inner_spaces[key]).shape[0] for key in FORECAST_KEYS if key in self._inner_spaces
        )
        self.user_space = feature_space(self.users.size + forecast)
        self.observation_space = feature_space(network.users, *self.user_space.shape)  # type: ignore[assignment]
        self.action_space = spaces.MultiDiscrete(np.full(network.users, self.users.choices))
        self.state_space = feature_space(
            len(self._features.city_names) + network.nodes * len(NODE_FEATURES) + network.users * len(USER_FEATURES)
        )

    def state(self) -> NDArray[np.float32]:
        """Return the graph's city, node and user features in one row, for a centralised critic."""
        obs = self._present()
        city = self._features.of_city(obs)
        tables = (table.reshape(*city.shape[:-1], -1) for table in self._features.of_nodes_and_users(obs))
        return np.concatenate([city, *tables], axis=-1)

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which choices are open, with a row for each user."""
        obs = self._present()
        return action_masks(self.network, obs, self.users.candidates(obs)).reshape(*obs["cell"].shape, -1)

    def _reset_entries(self, obs: Obs, info: Info) -> Info:
        return self._entries(obs, info, np.zeros(obs["cell"].shape), np.zeros(obs["cell"].shape))

    def _inner_action(self, obs: Obs, action: Any) -> NDArray[np.int64]:
        return self.users.decode(obs, action)

    def _played(self, before: Obs, after: Obs, reward: Any, info: Info) -> tuple[Any, Info]:
        shape = before["cell"].shape
        latency = info["user_latency"] if "user_latency" in info else np.zeros(shape)
        found = [
            charges(self.network, truth.slot, priced=self._is_priced, to_others=self._reward == DIFFERENCE)
            for truth in self._truths
        ]
        cost, crowding, priced = (
            np.reshape(parts if len(parts) > 1 else parts[0], shape) for parts in zip(*found, strict=True)
        )
        rewards = _for_each_user(reward, shape) if self._reward == TEAM else -(latency + crowding + priced)
        return rewards, self._entries(after, info, latency, cost)

    def _shown(self, obs: Obs) -> NDArray[np.float32]:
        return self.users.observe(obs)

    def _entries(self, obs: Obs, info: Info, latency: NDArray[Any], cost: NDArray[Any]) -> Info:
        team = {key: _for_each_user(info.get(source, 0.0), cost.shape) for key, source in _TEAM_KEYS.items()}
        if "refused" in info:
            team["refused"] = _for_each_user(info["refused"], cost.shape).astype(np.int64)
        if "queues" in info:
            team["queues"] = np.repeat(info["queues"][..., None, :], cost.shape[-1], axis=-2)
        shared = {key: info[key] for key in _SHARED_DICTS if key in info}
        return {"active": obs["active"] != 0, "latency": latency, "cost": cost, **team, **shared}


def _for_each_user(value: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    return np.full(shape, np.asarray(value)[..., None], np.float64)
