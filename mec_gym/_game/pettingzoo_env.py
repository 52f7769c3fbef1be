"""The PettingZoo environment. `parallel_env` is its manual page."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from mec_gym._env import MECPlacementEnv, Obs, make_env
from mec_gym._errors import InputError, suggest
from mec_gym._game.observations import UserObservations, one_choice, user_names
from mec_gym._model.features import CITY_FEATURES, NODE_FEATURES, USER_FEATURES, Features, feature_space
from mec_gym._model.rewards import DRIFT_PLUS_PENALTY, NAMED_REWARDS
from mec_gym._scenario.settings import Scenario
from mec_gym.wrappers._base import PlacementWrapper, Step, own_spaces
from mec_gym.wrappers._recoded_action import require_node_actions

_OWN, _TEAM, _DIFFERENCE = _REWARDS = ("own", "team", "difference")
_ByAgent = dict[str, Any]


class _Truth(PlacementWrapper):
    """Beneath the scenario's wrappers, which may blur positions or drop moves: the slot as it was really played."""

    def step(self, action: Any) -> Step:
        self.played = self._present(), np.asarray(action)
        return super().step(action)


class PlacementGame(ParallelEnv):  # type: ignore[misc]
    """The paper's game, with an agent for each user."""

    metadata = {**MECPlacementEnv.metadata, "name": "mec_placement_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self, scenario: Scenario, reward: str, objective: str, nearest: int | None, render_mode: str | None
    ) -> None:
        for name, value, known in (("reward", reward, _REWARDS), ("objective", objective, NAMED_REWARDS)):
            if value not in known:
                raise InputError(f"unknown {name} {value!r}; it is one of {', '.join(map(repr, known))}")
        self.scenario, self.render_mode = scenario, render_mode
        self._reward, self._objective = reward, objective
        self._env = make_env(scenario, wrappers=(_Truth, *scenario.wrappers), reward=objective, render_mode=render_mode)
        own_spaces(self._env, "parallel_env")
        require_node_actions(self._env, "parallel_env")
        self.network = network = self._env.get_wrapper_attr("network")
        self._users, self._features = UserObservations(network, nearest), Features(network)
        self._obs: Obs | None = None

        self.possible_agents = user_names(network.users)
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, feature_space(self._users.size))
        self.action_spaces = {agent: spaces.Discrete(self._users.choices) for agent in self.possible_agents}
        self.state_space = feature_space(
            len(CITY_FEATURES) + network.nodes * len(NODE_FEATURES) + network.users * len(USER_FEATURES)
        )

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[_ByAgent, _ByAgent]:
        # PettingZoo's API test requires that an unknown option is let through.
        for name in (options or {}).keys() - {"start"}:
            gym.logger.warn("the reset option %r is ignored; the only one is 'start'", name)
        known = {name: value for name, value in (options or {}).items() if name == "start"}
        self._obs, _ = self._env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        infos = [{"active": active} for active in self._present()["active"].astype(bool).tolist()]
        return self._by_agent(self._users.observe(self._present())), self._by_agent(infos)

    def step(self, actions: Mapping[str, Any]) -> tuple[_ByAgent, _ByAgent, _ByAgent, _ByAgent, _ByAgent]:
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() before the first step, and after an episode ends")
        nodes = self._users.decode(self._present(), self._choices(actions))
        self._obs, team_reward, terminated, truncated, info = self._env.step(nodes)
        rewards, cost = self._rewards(float(team_reward), info)
        shared = {"team_latency": info["latency"], "team_cost": info["cost"], "queue": info["queue"]}
        if "metrics" in info:
            shared["metrics"] = info["metrics"]
        by_user = zip(self._present()["active"].tolist(), info["user_latency"].tolist(), cost.tolist(), strict=True)
        infos = [{"active": bool(active), "latency": delay, "cost": paid, **shared} for active, delay, paid in by_user]
        if terminated or truncated:
            self.agents = []
        return (
            self._by_agent(self._users.observe(self._present())),
            self._by_agent(rewards.tolist()),
            dict.fromkeys(self.possible_agents, terminated),
            dict.fromkeys(self.possible_agents, truncated),
            self._by_agent(infos),
        )

    def state(self) -> NDArray[np.float32]:
        obs, features = self._present(), self._features
        return np.concatenate([features.of_city(obs), features.of_nodes(obs).ravel(), features.of_users(obs).ravel()])

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _present(self) -> Obs:
        if self._obs is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self._obs

    def _by_agent(self, values: Any) -> _ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def _choices(self, actions: Mapping[str, Any]) -> list[int]:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions should be a dict from agent to action, not a {type(actions).__name__}")
        for agent in actions.keys() - self.action_spaces.keys():
            raise InputError(f"unknown agent {agent!r}. {suggest(str(agent), self.possible_agents[:10])}")
        choices = []
        for agent, active in zip(self.possible_agents, self._present()["active"], strict=True):
            if active and agent not in actions:
                raise InputError(f"there is no action for {agent}; only an absent user's may be left out")
            choices.append(one_choice(actions[agent], self._users.choices, agent) if active else 0)
        return choices

    def _rewards(self, team: float, info: Mapping[str, Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each user's reward and migration cost."""
        obs, action = self._env.get_wrapper_attr("played")
        chosen = self.network.options(obs, action[:, None], action=action)
        cost = chosen.cost[:, 0]
        if self._reward == _TEAM:
            return np.full(len(cost), team), cost
        price = obs["queue"][0] / self.network.V if self._objective == DRIFT_PLUS_PENALTY else 0.0
        crowding = chosen.crowding[:, 0] if self._reward == _DIFFERENCE else 0.0
        return -(info["user_latency"] + crowding + price * cost), cost
