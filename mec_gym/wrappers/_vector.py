"""One of this package's wrappers around a vector environment: it calls the hooks on batches, and follows autoresets."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._vector_env import HasSubEnvs, Info, StandIn, final_observations, with_entries

_FINAL_KEYS = ("final_obs", "_final_obs", "final_info", "_final_info")


class VectorPlacementWrapper(HasSubEnvs, VectorWrapper):
    """Returns what `SyncVectorEnv` would over wrapped single environments, in every autoreset mode.

    The wrapper's own attributes, such as `candidates` and `action_masks`, are reached through this one.

    Args:
        env: The vector environment.
        wrap: Puts the wrapper around a single environment.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], wrap: Callable[[gym.Env[Any, Any]], Any]) -> None:
        super().__init__(env)
        self._wrapper = wrapper = wrap(one_of(env))
        self._saved_kwargs: dict[str, Any] = getattr(env, "_saved_kwargs", {}) | wrapper._saved_kwargs
        self.single_observation_space, self.single_action_space = wrapper.observation_space, wrapper.action_space
        if wrapper.observation_space is not env.single_observation_space:
            self.observation_space = batch_space(wrapper.observation_space, self.num_envs)
        if wrapper.action_space is not env.single_action_space:
            self.action_space = batch_space(wrapper.action_space, self.num_envs)
        self.autoreset_mode: AutoresetMode = env.metadata["autoreset_mode"]
        self._every = np.arange(self.num_envs)
        self._playing = np.ones(self.num_envs, np.bool_)  # in the next step; the others then begin an episode
        wrapper._allocate(self.num_envs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._wrapper.get_wrapper_attr(name)

    def __repr__(self) -> str:
        return f"<{type(self._wrapper).__name__}, {self.env}>"

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Begin an episode in every environment, or in those of the option `reset_mask`."""
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_))
        obs, info = self.env.reset(seed=seed, options=options)
        begun = np.array(mask)
        info = self._begin(obs, info, self._kept(info), begun)
        self._wrapper._advance(obs, np.flatnonzero(begun))
        self._playing = self._playing | begun
        return self._show(obs), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Play a slot in every environment."""
        wrapper, playing, before = self._wrapper, self._playing, self._wrapper._present()
        obs, rewards, terminated, truncated, inner = self.env.step(wrapper._inner_action(before, actions))
        ended, info = terminated | truncated, self._kept(inner)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            rewards, info = self._end_and_begin(before, obs, rewards, inner, ended)
            return self._show(obs), rewards, terminated, truncated, info
        rewards, entries = wrapper._played(before, obs, rewards, inner)
        info = with_entries(info, entries, playing)
        if not playing.all():
            rewards[~playing] = 0
            info = self._begin(obs, inner, info, ~playing)
        wrapper._advance(obs, self._every)
        self._playing = ~ended
        return self._show(obs), rewards, terminated, truncated, info

    def _end_and_begin(
        self, before: Obs, obs: Obs, rewards: Any, inner: Info, ended: NDArray[np.bool_]
    ) -> tuple[Any, Info]:
        """In a step that also resets, the hooks first see the slot as it ended, and then the new episodes."""
        wrapper, last = self._wrapper, {key: array.copy() for key, array in obs.items()}
        for env in np.flatnonzero(ended):
            for key, array in last.items():
                array[env] = inner["final_obs"][env][key]
        own = {key: value for key, value in inner.items() if key not in _FINAL_KEYS}
        rewards, entries = wrapper._played(before, last, rewards, with_entries(own, inner["final_info"], ended))
        wrapper._advance(last, self._every)
        final_obs = final_observations(wrapper._shown(last), ended)
        final_info = with_entries(self._kept(inner["final_info"]), entries, ended)
        info = self._begin(obs, own, with_entries(self._kept(own), entries, ~ended), ended)
        wrapper._advance(obs, np.flatnonzero(ended))
        return rewards, info | dict(zip(_FINAL_KEYS, (final_obs, ended.copy(), final_info, ended.copy()), strict=True))

    def _begin(self, obs: Obs, inner: Info, info: Info, begun: NDArray[np.bool_]) -> Info:
        bare: Any = self.unwrapped
        for env in np.flatnonzero(begun).tolist():
            np_random = bare.envs[env].np_random if isinstance(bare, SyncVectorEnv) else bare._generators[env]
            self._wrapper._begin_episode(env, np_random)
        return with_entries(info, self._wrapper._reset_entries(obs, inner), begun)

    def _kept(self, info: Info) -> Info:
        return {} if self._wrapper._replaces_info else info

    def _show(self, obs: Obs) -> Any:
        self._wrapper._latest = obs
        return self._wrapper._shown(dict(obs))


def one_of(envs: VectorEnv[Any, Any, Any]) -> gym.Env[Any, Any]:
    """Return a single environment in the same wrappers, by which a further wrapper checks its place in the order."""
    if isinstance(envs, VectorPlacementWrapper):
        return envs._wrapper  # type: ignore[no-any-return]
    if isinstance(envs, SyncVectorEnv):
        return envs.envs[0]
    if not isinstance(envs, VectorWrapper):
        return StandIn(envs)
    env: gym.Env[Any, Any] = gym.Wrapper(one_of(envs.env))
    env.observation_space, env.action_space = envs.single_observation_space, envs.single_action_space
    return env
