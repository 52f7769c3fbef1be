"""The native vector environment. Each key of its info holds a row for each environment, beside a mask `_key`."""

import copy
import os
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from mec_gym._engine import spaces
from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.simulator import Simulator
from mec_gym._env import DRIFT_PLUS_PENALTY, LATENCY, Obs, Reward, checked_keywords, checked_reward, make_env
from mec_gym._env_spec import HasScenarioSpec
from mec_gym._errors import InputError
from mec_gym._fixed_settings import FixedSettings
from mec_gym._limits import MAX_HELD_VALUES
from mec_gym._model.actions import whole_numbers, wrong_shape
from mec_gym._model.network import Network, action_masks
from mec_gym._model.outcome import Outcome
from mec_gym._model.state import Totals
from mec_gym._numba.threads import thread_limit
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, Size, checked
from mec_gym._spec.spec import Spec

Info = dict[str, Any]


class StandIn(gym.Env[Any, Any]):
    """What a wrapper sees of a native vector environment: the spaces of one environment, and the batch's attributes."""

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self.observation_space, self.action_space = envs.single_observation_space, envs.single_action_space

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_envs"), name)  # no recursion while it is being unpickled


class _SubEnv(FixedSettings, StandIn):
    """One environment of a batch, to read from and to make agents from. Only the whole batch can step."""

    def __init__(self, envs: Any, index: int) -> None:
        super().__init__(envs)
        self._index = index

    unwrapped = property(lambda self: self._envs.unwrapped.envs[self._index])
    episode_slots = property(lambda self: self._envs.unwrapped.episode_slots[self._index])
    np_random = property(lambda self: self._envs.unwrapped._generators[self._index])
    np_random_seed = property(lambda self: self._envs.unwrapped._seeds[self._index])

    def action_masks(self) -> Any:
        return self._envs.action_masks()[self._index]

    def step(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError('the environments of a batch step and reset together; vectorization_mode="sync" parts them')

    reset = step


class HasSubEnvs(FixedSettings):
    """Gives a batch the `envs`, `call`, `get_attr` and `set_attr` of `SyncVectorEnv`."""

    num_envs: int
    call, get_attr, set_attr = SyncVectorEnv.call, SyncVectorEnv.get_attr, SyncVectorEnv.set_attr

    @cached_property
    def envs(self) -> list[gym.Env[Any, Any]]:
        """A view of each environment, which cannot step by itself."""
        return [_SubEnv(self, index) for index in range(self.num_envs)]


class MECPlacementVectorEnv(HasScenarioSpec, HasSubEnvs, VectorEnv[Obs, Any, NDArray[Any]]):
    """Many environments of one scenario in one compiled step. Make it with `gym.make_vec("MECPlacement-v0", n)`.

    It returns what Gymnasium's `SyncVectorEnv` over single environments would, with the same seeds.

    Args:
        num_envs: How many environments.
        scenario: A name, a TOML file or a `Scenario`.
        reward: As for `MECPlacementEnv`; a function is called for each environment.
        autoreset_mode: Any of Gymnasium's `AutoresetMode`s.
        max_episode_steps: Truncate each episode after this many steps, as Gymnasium's `TimeLimit` does.
        threads: The most threads to use; by default one per core. Small batches use one. Results do not depend on it.
        **settings: Any setting of `Scenario`, in place of the scenario's own.
    """

    scenario: Scenario
    network: Network

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str | os.PathLike[str] = "paper",
        *,
        reward: Reward = DRIFT_PLUS_PENALTY,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = count = checked("num_envs", num_envs, Size)
        self.autoreset_mode: AutoresetMode = checked("autoreset_mode", autoreset_mode, AutoresetMode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self._reward, self._step_limit = checked_reward(reward), _checked_limit(max_episode_steps)
        loaded = Scenario.load(scenario, **checked_keywords(settings, "autoreset_mode", "max_episode_steps"))
        if loaded.wrappers:
            raise InputError("a scenario with 'wrappers' is for gym.make_vec, which applies them")
        resolved = resolve_scenario(loaded)
        vars(self).update(scenario=loaded, network=copy.copy(resolved.network))  # the simulator keeps its own
        if count > (most := MAX_HELD_VALUES // max(self.network.users, self.network.nodes)):
            raise InputError(f"'num_envs' is {count:,}, but at most {most:,} environments of this size fit in memory")
        self.notes = resolved.geography.notes
        self.single_action_space = spaces.action_space(resolved)
        self.single_observation_space = spaces.observation_space(resolved)
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)
        self._simulator = Simulator(resolved, count, thread_limit(threads))
        self._generators: dict[int, np.random.Generator] = {}
        self._seeds: dict[int, int] = {}
        self._everywhere = np.ones(count, np.bool_)

    @property
    def episode_slots(self) -> tuple[range, ...]:
        """The slots of the trace that each environment's present episode plays."""
        return tuple(self._simulator.episode_slots)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed that each environment was last given, or drew."""
        return tuple(self._seeds.values())

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, Info]:
        """Begin episodes `seed`, `seed + 1`, ... or those of a list. The options are `start` and `reset_mask`."""
        count, options = self.num_envs, dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(count, np.bool_)))
        if mask.shape != (count,) or mask.dtype != np.bool_:
            raise InputError(f"the reset option 'reset_mask' should be {count} booleans")
        if not (self._simulator.ready or mask.all()):
            raise gym.error.ResetNeeded("reset every environment once before using 'reset_mask'")
        start = self._simulator.check_options(options)
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + env for env in range(count)]
        if len(seed) != count:
            raise InputError(f"a list of seeds should have one for each of the {count} environments, not {len(seed)}")
        for env in np.flatnonzero(mask).tolist():
            if seed[env] is not None or env not in self._generators:
                self._generators[env], self._seeds[env] = seeding.np_random(seed[env])
        self._restart(mask, dict(enumerate(seed)), start)
        return self._simulator.observe(), with_entries({}, self._reset_info(), mask)

    def step(self, actions: ArrayLike) -> tuple[Obs, NDArray[Any], NDArray[np.bool_], NDArray[np.bool_], Info]:
        """Play a slot in every environment. A bad action in any of them raises `InputError` and changes nothing."""
        simulator, count, played = self._simulator, self.num_envs, self._everywhere
        if not simulator.ready:
            raise gym.error.ResetNeeded("call reset() before the first step")
        nodes = np.require(whole_numbers(actions, "actions"), np.int64, ["C", "A", "W"])
        if nodes.shape != (count, self.network.users):
            raise wrong_shape(nodes, (count, self.network.users), "actions")
        if self._step_limit or not simulator.spare_slots:
            played = ~self._over()
            if not played.all() and self.autoreset_mode is AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(f"the episode of environment {played.argmin()} is over; use 'reset_mask'")

        simulator.step(nodes, "actions")
        obs, (rewards, info) = simulator.observe(), self._outcomes(played)
        truncated = np.zeros(count, np.bool_)
        if self._step_limit or not simulator.spare_slots:
            truncated = played & self._over()
            obs, info = self._autoreset(obs, info, played, truncated)
        return obs, rewards, np.zeros(count, np.bool_), truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return a row for each environment of what `MECPlacementEnv.action_masks` gives."""
        if not self._simulator.ready:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return action_masks(self.network, self._simulator.observe())

    def _add_note(self, note: str) -> None:
        self.notes = (*self.notes, note)

    def _over(self) -> NDArray[np.bool_]:
        return self._simulator.over() | (self._simulator.slot >= (self._step_limit or np.inf))

    def _restart(self, mask: NDArray[np.bool_], seeds: dict[int, int | None], start: int | None) -> None:
        self._simulator.reset({env: self._generators[env] for env in np.flatnonzero(mask).tolist()}, seeds, start)

    def _autoreset(self, obs: Obs, info: Info, played: NDArray[np.bool_], ended: NDArray[np.bool_]) -> tuple[Obs, Info]:
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        restarting = ended if same_step else ~played
        if not restarting.any():
            return obs, info
        self._restart(restarting, {}, None)
        kept = with_entries(with_entries({}, info, ~restarting), self._reset_info(), restarting)
        if same_step:
            kept |= {"final_obs": final_observations(obs, ended), "_final_obs": ended.copy()}
            kept |= {"final_info": with_entries({}, info, ended), "_final_info": ended.copy()}
        return self._simulator.observe(), kept

    def _totals(self) -> Info:
        played, network = self._simulator.played, self._simulator.network
        info: Info = dict(zip(Totals._fields, played.totals.T.copy(), strict=True))
        info["migrations"], info["user_latency"] = info["migrations"].astype(np.int64), played.user_latency.copy()
        if network._has_limits:
            info["refused"] = played.refused.flatten()
        if network.constraints:
            info["usage"] = dict(zip(network.constraints, played.usage.T.copy(), strict=True))
            info["queues"] = played.queues.copy()
        return info

    def _reset_info(self) -> Info:
        return {key: value for key, value in self._totals().items() if key != "reward"}

    def _outcomes(self, played: NDArray[np.bool_]) -> tuple[NDArray[Any], Info]:
        info = self._totals()
        rewards = info["reward"]
        if callable(self._reward):
            for env in np.flatnonzero(played).tolist():
                rewards[env] = self._reward(Outcome(**_of_one(info, env)))
        elif self._reward == LATENCY:
            rewards = -info["latency"]
        del info["reward"]
        if "usage" in info:
            info["usage"] = self._with_masks(info["usage"])
        return np.where(played, rewards, 0.0), self._with_masks(info)

    def _with_masks(self, info: Info) -> Info:
        """Add a mask `_key` beside each key, as Gymnasium has it."""
        return info | dict(zip(map("_".__add__, info), np.ones((len(info), self.num_envs), np.bool_), strict=True))


def _of_one(info: Info, env: int) -> Info:
    return {key: _of_one(value, env) if isinstance(value, dict) else value[env] for key, value in info.items()}


def _checked_limit(steps: Any) -> int | None:
    """Gymnasium writes -1 for no limit."""
    limit: int | None = checked("max_episode_steps", None if steps == -1 else steps, Count | None)
    return limit


def _single(scenario: Scenario, limit: int | None, **keywords: Any) -> gym.Env[Any, Any]:
    env = make_env(scenario, **keywords)
    return env if limit is None else gym.wrappers.TimeLimit(env, limit)


def make_vector_env(
    num_envs: int = 1,
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    reward: Reward = DRIFT_PLUS_PENALTY,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    max_episode_steps: int | None = None,
    threads: int | None = None,
    **settings: Any,
) -> VectorEnv[Any, Any, Any]:
    """The entry point of `gym.make_vec`. A researcher's wrappers, and rendering, need single environments."""
    loaded = Scenario.load(scenario, **checked_keywords(settings, "autoreset_mode", "max_episode_steps"))
    if render_mode is not None or not all(map(is_batched, loaded.wrappers)):
        single = partial(_single, loaded, _checked_limit(max_episode_steps), reward=reward, render_mode=render_mode)
        return SyncVectorEnv([single] * checked("num_envs", num_envs, Size), autoreset_mode=autoreset_mode)
    stepping: dict[str, Any] = {"autoreset_mode": autoreset_mode, "max_episode_steps": max_episode_steps}
    envs: Any = MECPlacementVectorEnv(num_envs, loaded.replace(wrappers=()), reward=reward, threads=threads, **stepping)
    vars(envs)["scenario"] = loaded
    for wrapper in loaded.wrappers:
        envs = wrapper.build(envs) if isinstance(wrapper, Spec) else wrapper(envs)
    return envs  # type: ignore[no-any-return]


def is_batched(wrapper: Any) -> bool:
    """Whether a scenario's wrapper is one of this package's, which take a batch. A researcher's subclass may not."""
    found = wrapper.load() if isinstance(wrapper, Spec) else wrapper.func if isinstance(wrapper, partial) else wrapper
    return isinstance(found, type) and issubclass(found, gym.Wrapper) and found.__module__.startswith("mec_gym.")


def with_entries(info: Info, entries: Mapping[str, Any], envs: NDArray[np.bool_]) -> Info:
    """Return `info` with the rows `envs` of each entry. Other rows stay as they were, or are 0 if the key is new."""
    count = np.count_nonzero(envs)
    if not count:
        return info
    merged = dict(info)
    for key, value in entries.items():
        if key.startswith("_") and key[1:] in entries:
            continue
        if isinstance(value, Mapping):
            value = with_entries(info.get(key, {}), value, envs)
        elif count < len(envs):
            rows, value = value[envs], np.array(info[key]) if key in info else np.zeros_like(value)
            value[envs] = rows
        merged[key], merged[f"_{key}"] = value, envs | info[f"_{key}"] if key in info else envs.copy()
    return merged


def final_observations(obs: Any, ended: NDArray[np.bool_]) -> NDArray[Any]:
    """Return Gymnasium's `final_obs`: the observation of each environment that has ended, and None for the others."""
    final = np.full(len(ended), None, dtype=object)
    for env in np.flatnonzero(ended):
        final[env] = {key: array[env] for key, array in obs.items()} if isinstance(obs, Mapping) else obs[env]
    return final
