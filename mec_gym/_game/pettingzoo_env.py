"""The PettingZoo environment. `parallel_env` is its manual page."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from mec_gym._env import MECPlacementEnv, make_env
from mec_gym._errors import InputError, suggest
from mec_gym._fixed_settings import FixedSettings
from mec_gym._game.game import Game, one_choice, user_names, with_truth
from mec_gym._scenario.settings import Scenario

_ByAgent = dict[str, Any]


class PlacementGame(FixedSettings, ParallelEnv):  # type: ignore[misc]
    """The game of `Game`, with a dict by agent in place of each array."""

    metadata = {**MECPlacementEnv.metadata, "name": "mec_placement_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self, scenario: Scenario, reward: str, objective: str, nearest: int | None, render_mode: str | None
    ) -> None:
        env = make_env(with_truth(scenario, reward, objective), reward=objective, render_mode=render_mode)
        self._game = game = Game(env, [env], reward=reward, objective=objective, nearest=nearest)
        self.__dict__.update(scenario=scenario, network=game.network)
        self.render_mode, self.state_space = render_mode, game.state_space
        self.possible_agents = user_names(game.network.users)
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, game.user_space)
        self.action_spaces = {agent: spaces.Discrete(game.users.choices) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[_ByAgent, _ByAgent]:
        # PettingZoo's API test requires that an unknown option is let through.
        for name in (options or {}).keys() - {"start"}:
            gym.logger.warn("the reset option %r is ignored; the only one is 'start'", name)
        known = {name: value for name, value in (options or {}).items() if name == "start"}
        obs, info = self._game.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._by_agent(obs), self._by_agent(_by_user(info))

    def step(self, actions: Mapping[str, Any]) -> tuple[_ByAgent, _ByAgent, _ByAgent, _ByAgent, _ByAgent]:
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() before the first step, and after an episode ends")
        obs, rewards, terminated, truncated, info = self._game.step(self._choices(actions))
        if terminated or truncated:
            self.agents = []
        terminations, truncations = (dict.fromkeys(self.possible_agents, flag) for flag in (terminated, truncated))
        infos = self._by_agent(_by_user(info))
        return self._by_agent(obs), self._by_agent(rewards.tolist()), terminations, truncations, infos

    def state(self) -> NDArray[np.float32]:
        return self._game.state()

    def action_masks(self) -> _ByAgent:
        """Return which of each agent's choices are open."""
        return self._by_agent(self._game.action_masks())

    def render(self) -> Any:
        return self._game.render()

    def close(self) -> None:
        self._game.close()

    def _by_agent(self, values: Any) -> _ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def _choices(self, actions: Mapping[str, Any]) -> list[int]:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions should be a dict from agent to action, not a {type(actions).__name__}")
        for agent in actions.keys() - self.action_spaces.keys():
            raise InputError(f"unknown agent {agent!r}. {suggest(str(agent), self.possible_agents[:10])}")
        choices = []
        for agent, active in zip(self.possible_agents, self._game._present()["active"], strict=True):
            if active and agent not in actions:
                raise InputError(f"there is no action for {agent}; only an absent user's may be left out")
            choices.append(one_choice(actions[agent], self._game.users.choices, agent) if active else 0)
        return choices


class _Numbers(dict[str, Any]):
    """A dict of numbers that also converts to an array, since TorchRL makes a tensor of each entry of an info."""

    def __init__(self, numbers: Mapping[str, Any]) -> None:
        super().__init__({key: x.item() if isinstance(x, np.generic) else x for key, x in numbers.items()})

    def __dlpack__(self, **options: Any) -> Any:
        return np.array(list(self.values()), np.float64).__dlpack__(**options)

    def __dlpack_device__(self) -> Any:
        return np.zeros(0).__dlpack_device__()


def _by_user(info: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return each user's info. They all share the dicts in it, which are the team's."""
    own = {key: values.tolist() for key, values in info.items() if not isinstance(values, Mapping)}
    shared = {key: _Numbers(values) for key, values in info.items() if isinstance(values, Mapping)}
    return [dict(zip(own, row, strict=True), **shared) for row in zip(*own.values(), strict=True)]
