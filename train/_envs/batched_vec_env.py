"""Gymnasium's vector environment behind the interface of Stable-Baselines3."""

import os
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvObs, VecEnvStepReturn

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError
from mec_gym._fixed_settings import FixedSettings, check_changeable
from mec_gym._scenario.settings import Scenario


class SharedVecEnv(FixedSettings, VecEnv):
    """A `VecEnv` around `envs`, whose sub-environments are not separate objects, so that `_owners` answer for them."""

    envs: VectorEnv[Any, Any, Any]

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def close(self) -> None:
        self.envs.close()

    def _owners(self, indices: VecEnvIndices) -> list[Any]:
        raise NotImplementedError

    def action_masks(self) -> NDArray[np.bool_]:
        raise NotImplementedError

    def has_attr(self, attr_name: str) -> bool:
        return attr_name == "action_masks" or super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(owner, attr_name) for owner in self._owners(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for owner in self._owners(indices):
            if not hasattr(owner, attr_name):  # a researcher's wrapper would take it, to no effect
                check_changeable(attr_name)
            setattr(owner, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":  # how sb3-contrib asks for them
            return list(self.action_masks()[list(self._get_indices(indices))])
        owners = self._owners(indices)
        distinct = {id(owner): owner for owner in owners}
        results = {key: getattr(owner, method_name)(*args, **kwargs) for key, owner in distinct.items()}
        return [results[id(owner)] for owner in owners]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [isinstance(owner, gym.Env) and is_wrapped(owner, wrapper_class) for owner in self._owners(indices)]


class BatchedVecEnv(SharedVecEnv):
    """`gym.make_vec("MECPlacement-v0", ...)` as a Stable-Baselines3 `VecEnv`, for stock single-agent algorithms.

    All the environments step in one compiled call, unless the scenario has wrappers. It keeps to training episodes:
    after `seed(s)`, which SB3 calls with a model's seed, environment `i` starts with episode 2^31 + s + i.

    Args:
        num_envs: How many environments.
        scenario: A name, a TOML file or a `Scenario`.
        **keywords: `reward`, `threads`, `render_mode`, or any setting of `Scenario`, `wrappers` among them.

    Attributes:
        envs: The Gymnasium vector environment.
    """

    def __init__(self, num_envs: int, scenario: Scenario | str | os.PathLike[str] = "paper", **keywords: Any) -> None:
        if "wrappers" in keywords:  # gym.make_vec would take that keyword for its own
            scenario = Scenario.load(scenario, wrappers=keywords.pop("wrappers"))
        self.envs = gym.make_vec(
            "MECPlacement-v0", num_envs, scenario=scenario, autoreset_mode=AutoresetMode.SAME_STEP, **keywords
        )
        super().__init__(self.envs.num_envs, self.envs.single_observation_space, self.envs.single_action_space)

    def reset(self) -> VecEnvObs:
        """Begin an episode in every environment."""
        if any(options != self._options[0] for options in self._options):
            raise InputError("the environments of a batch take the same reset options")
        seeds: Any = [None if seed is None else FIRST_TRAINING_SEED + seed for seed in self._seeds]
        obs, info = self.envs.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _by_env(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return cast(VecEnvObs, obs)

    def step_wait(self) -> VecEnvStepReturn:
        """Play a slot in every environment, and begin the next episode in those where one ends."""
        obs, rewards, terminated, truncated, info = self.envs.step(self._actions)
        done = terminated | truncated
        infos = _by_env(info, self.num_envs)
        for env in np.flatnonzero(done):
            self.reset_infos[env] = fresh = infos[env]
            infos[env] = {**fresh.pop("final_info", {}), "terminal_observation": fresh.pop("final_obs")}
        for own, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            own["TimeLimit.truncated"] = cut_short
        return obs, rewards.astype(np.float32), done, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Return a row of masks for each environment, for MaskablePPO."""
        envs: Any = self.envs
        return np.stack(envs.call("action_masks") if isinstance(envs, SyncVectorEnv) else envs.action_masks())

    def get_images(self) -> list[Any]:
        """Return each environment's picture, if it was made with `render_mode="rgb_array"`."""
        return list(self.envs.render() or ())

    def _owners(self, indices: VecEnvIndices) -> list[Any]:
        envs = self.envs
        return [envs.envs[env] if isinstance(envs, SyncVectorEnv) else envs for env in self._get_indices(indices)]


def _by_env(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Turn Gymnasium's dict of batches, each with a mask `_key`, into a dict for each environment."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, batch in info.items():
        if f"_{key}" not in info:
            continue
        values = _by_env(batch, count) if isinstance(batch, dict) else batch.tolist() if batch.ndim == 1 else batch
        for own, value, present in zip(infos, values, info[f"_{key}"].tolist(), strict=True):
            if present:
                own[key] = value
    return infos
