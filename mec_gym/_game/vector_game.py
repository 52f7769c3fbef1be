"""The game in many environments at once. `vector_game` is its manual page."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from mec_gym._game.game import Game, with_truth
from mec_gym._scenario.settings import Scenario
from mec_gym._vector_env import make_vector_env
from mec_gym._vector_info import Info
from mec_gym.wrappers._vector import VectorPlacementWrapper, one_of


class VectorGame(VectorPlacementWrapper):
    """`Game` around a vector environment. It has the game's `state()`, `state_space` and `action_masks()`."""

    def __init__(
        self,
        num_envs: int,
        scenario: Scenario,
        reward: str,
        objective: str,
        nearest: int | None,
        autoreset_mode: AutoresetMode | str,
        threads: int | None,
    ) -> None:
        inner = with_truth(scenario, reward, objective)
        envs = make_vector_env(num_envs, inner, reward=objective, autoreset_mode=autoreset_mode, threads=threads)
        stacks = envs.envs if isinstance(envs, SyncVectorEnv) else [one_of(envs)]
        super().__init__(envs, partial(Game, stacks=stacks, reward=reward, objective=objective, nearest=nearest))
        self.scenario = scenario

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Play a slot in every environment. `actions` is (environments, users); an absent user's is ignored."""
        obs, rewards, *ends, info = super().step(actions)
        terminated, truncated = (np.repeat(flags[:, None], rewards.shape[1], axis=1) for flags in ends)
        return obs, rewards, terminated, truncated, info
