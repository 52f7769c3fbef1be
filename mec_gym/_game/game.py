"""The game on arrays with a row for each user, as a wrapper of a single or a vector environment."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mec_gym._env import DRIFT_PLUS_PENALTY, NAMED_REWARDS, Obs
from mec_gym._errors import InputError
from mec_gym._game.user_rewards import added_latency, priced_usage
from mec_gym._model.network import action_masks
from mec_gym._model.state import Played
from mec_gym._scenario.settings import Scenario
from mec_gym._vector_env import Info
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
        played: Played = cast(Any, self.unwrapped)._simulator.played
        if self.network.constraints:  # a reset in the same step has cleared these
            played = played._replace(user_latency=np.array(info["user_latency"], ndmin=2))
        self.obs, self.played = before, played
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
    users: UserObservations

    def __init__(self, env: Env, stacks: Sequence[Env], *, reward: str, objective: str, nearest: int | None) -> None:
        own_spaces(env, "the multi-agent game")
        require_node_actions(env, "the multi-agent game")
        super().__init__(env)
        self._reward, self._is_priced, network = reward, objective == DRIFT_PLUS_PENALTY, self.network
        self._truths = [layer for stack in stacks for layer in wrappers_of(stack) if isinstance(layer, _Truth)]
        vars(self).update(users=UserObservations(network, nearest))
        self._features = Features(network)
        forecasts: list[Any] = [self._inner_spaces[key] for key in FORECAST_KEYS if key in self._inner_spaces]
        self.user_space = feature_space(self.users.size + sum(space.shape[0] for space in forecasts))
        self.observation_space = feature_space(network.users, *self.user_space.shape)  # type: ignore[assignment]
        self.action_space = spaces.MultiDiscrete(np.full(network.users, self.users.choices))
        size = len(self._features.city_names) + network.nodes * len(NODE_FEATURES) + network.users * len(USER_FEATURES)
        self.state_space = feature_space(size + sum(map(len, network._first_values.values())))

    def state(self) -> NDArray[np.float32]:
        """Return the graph's city, node and user features, and any state variables, in one row for a critic."""
        obs = self._present()
        city = self._features.of_city(obs)
        tables = (table.reshape(*city.shape[:-1], -1) for table in self._features.of_nodes_and_users(obs))
        return np.concatenate([city, *tables, *(obs[key] for key in self.network._first_values)], -1, dtype=np.float32)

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
        cost = self._by_user(shape, lambda truth: truth.played.user_cost.copy())
        if self._reward == TEAM:
            return _for_each_user(reward, shape), self._entries(after, info, latency, cost)
        paid, to_others, network = latency, self._reward == DIFFERENCE, self.network
        if to_others:
            paid = paid + self._by_user(shape, lambda truth: added_latency(network, truth.obs, truth.played))
        if self._is_priced:
            paid = paid + self._by_user(shape, lambda truth: priced_usage(network, truth.obs, truth.played, to_others))
        return -paid, self._entries(after, info, latency, cost)

    def _by_user(self, shape: tuple[int, ...], part: Callable[[_Truth], NDArray[np.float64]]) -> NDArray[np.float64]:
        parts = list(map(part, self._truths))
        return np.reshape(parts if len(parts) > 1 else parts[0], shape)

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


def user_names(users: int) -> list[str]:
    """The names of the game's agents."""
    return [f"user_{user}" for user in range(users)]


def one_choice(choice: ArrayLike, choices: int, name: str) -> int:
    """Check one user's action. Libraries hand over an integer, or an array or tensor that holds one."""
    number = np.asarray(choice)
    if number.size != 1 or number.dtype.kind not in "iuf" or number.item() not in range(choices):
        raise InputError(f"the action of {name} should be a whole number from 0 to {choices - 1}, not {choice!r}")
    return int(number.item())
