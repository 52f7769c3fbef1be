"""The native vector environment."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from mec_gym._engine import simulator as _cities
from mec_gym._engine import spaces as _spaces
from mec_gym._env import Obs, checked_keywords, make_env
from mec_gym._errors import InputError
from mec_gym._model.actions import in_range, out_of_range, whole_numbers, wrong_shape
from mec_gym._model.equations import TOTALS
from mec_gym._model.network import Network
from mec_gym._model.rewards import DRIFT_PLUS_PENALTY, LATENCY, Reward, checked_reward
from mec_gym._model.scoring import Outcome
from mec_gym._numba.threads import Job, thread_limit
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, checked
from mec_gym._spec.spec import Spec

_USERS_A_THREAD = 25_000  # in a step, over all its cities: fewer do not pay for waking a thread
_MASKS = [f"_{key}" for key in (*TOTALS, "user_latency") if key != "reward"]

Info = dict[str, Any]


class MECPlacementVectorEnv(VectorEnv[Obs, Any, NDArray[Any]]):
    """Many cities of one scenario, stepped in one compiled call. Make it with `gym.make_vec("MECPlacement-v0", n)`.

    It returns what Gymnasium's `SyncVectorEnv` over single environments would, with the same seeds.

    Args:
        num_envs: How many cities.
        scenario: A name, a TOML file or a `Scenario`.
        reward: As for `MECPlacementEnv`; a function is called for each city.
        autoreset_mode: Any of Gymnasium's `AutoresetMode`s.
        threads: The most threads to use; by default one a core. Small batches use one. Results do not depend on it.
        **settings: Any setting of `Scenario`, in place of the scenario's own.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str | os.PathLike[str] = "paper",
        *,
        reward: Reward = DRIFT_PLUS_PENALTY,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = count = checked("num_envs", num_envs, Count)
        self.autoreset_mode: AutoresetMode = checked("autoreset_mode", autoreset_mode, AutoresetMode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self._reward = checked_reward(reward)
        self.scenario = Scenario.load(scenario, **checked_keywords(settings, "autoreset_mode"))
        if self.scenario.wrappers:
            raise InputError("a scenario with 'wrappers' is for gym.make_vec, which applies them")
        world = _cities.resolve_scenario(self.scenario)
        self.network: Network = world.network
        self.notes = world.geography.notes
        self.single_action_space = _spaces.action_space(world)
        self.single_observation_space = _spaces.observation_space(world)
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)

        most = thread_limit(threads)
        stretches = min(most, count, max(count * self.network.users // _USERS_A_THREAD, 1))
        self._stretches = list(pairwise(count * piece // stretches for piece in range(stretches + 1)))
        self._cities = _cities.Simulator(world, count, most)
        self._generators: dict[int, np.random.Generator] = {}
        self._seeds: dict[int, int] = {}
        self._all_true = np.ones((len(_MASKS), count), np.bool_)
        self._ready = False
        self._spare_rows = 0

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed that each city was last given, or drew."""
        return tuple(self._seeds.values())

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, Info]:
        """Begin episodes `seed`, `seed + 1`, ... or those of a list. The options are `start` and `reset_mask`."""
        count, options = self.num_envs, dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(count, np.bool_)))
        if mask.shape != (count,) or mask.dtype != np.bool_:
            raise InputError(f"the reset option 'reset_mask' should be {count} booleans")
        if not (self._ready or mask.all()):
            raise gym.error.ResetNeeded("reset every city once before using 'reset_mask'")
        first = self._cities.first_slot(options)
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + city for city in range(count)]
        if len(seed) != count:
            raise InputError(f"a list of seeds should have one for each of the {count} cities, not {len(seed)}")
        for city in np.flatnonzero(mask).tolist():
            if seed[city] is not None or city not in self._generators:
                self._generators[city], self._seeds[city] = seeding.np_random(seed[city])
        self._restart(mask, first)
        return self._observe(), {}

    def step(self, actions: ArrayLike) -> tuple[Obs, NDArray[Any], NDArray[np.bool_], NDArray[np.bool_], Info]:
        """Play a slot in every city. A bad action in any of them raises `InputError` and changes nothing."""
        cities, network, count = self._cities, self.network, self.num_envs
        if not self._ready:
            raise gym.error.ResetNeeded("call reset() before the first step")
        nodes = np.require(whole_numbers(actions, "actions"), np.int64, ["C", "A", "W"])
        if nodes.shape != (count, network.users):
            raise wrong_shape(nodes, (count, network.users), "actions")
        if not in_range(nodes.ravel(), network.nodes):
            raise out_of_range(nodes, network.nodes, "actions")
        supplied = not self._spare_rows
        played = self._supply() if supplied else self._all_true[0]

        fresh = cities.fresh()
        play = partial(_cities.step, network._model, network.V, network.budget, cities.state, nodes, fresh)
        pieces = self._stretches
        self._spare_rows = min(Job(play, pieces, len(pieces)).finish()) if len(pieces) > 1 else play(0, count)
        if supplied:
            cities.work_ahead()
        obs = self._by_city(fresh)
        rewards, info = self._outcomes(fresh[_cities.USER_LATENCY].reshape(count, -1), played)
        truncated = np.zeros(count, np.bool_)
        if not self._spare_rows:
            truncated = played & self._over()
            obs, info = self._autoreset(obs, info, played, truncated)
        return obs, rewards, np.zeros(count, np.bool_), truncated, info

    def _over(self) -> NDArray[np.bool_]:
        clock = self._cities.state.clock
        return np.asarray(clock[:, _cities.SLOT] == clock[:, _cities.LENGTH])

    def _supply(self) -> NDArray[np.bool_]:
        """Make the next slots, and return which cities play in this step."""
        over = self._over()
        if over.any() and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(f"the episode of city {over.argmax()} is over; reset it with 'reset_mask'")
        self._ready = False  # an episode whose part fails cannot go on
        self._cities.supply()
        self._ready = True
        return ~over

    def _restart(self, mask: NDArray[np.bool_], first: int) -> None:
        self._ready, self._spare_rows = False, 0
        self._cities.reset({city: self._generators[city] for city in np.flatnonzero(mask).tolist()}, first)
        self._ready = True

    def _autoreset(self, obs: Obs, info: Info, played: NDArray[np.bool_], ended: NDArray[np.bool_]) -> tuple[Obs, Info]:
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        restarting = ended if same_step else ~played
        if not restarting.any():
            return obs, info
        self._restart(restarting, 0)
        kept = _only(info, ~restarting)
        if same_step:
            final_obs = np.full(self.num_envs, None, dtype=object)
            for city in np.flatnonzero(ended):
                final_obs[city] = {key: array[city] for key, array in obs.items()}
            kept |= {"final_obs": final_obs, "_final_obs": ended.copy()}
            kept |= {"final_info": _only(info, ended), "_final_info": ended.copy()}
        return self._observe(), kept

    def _outcomes(self, user_latency: NDArray[np.float64], played: NDArray[np.bool_]) -> tuple[NDArray[Any], Info]:
        """The rewards, and the info with a mask `_key` beside each key, as Gymnasium has it."""
        info: Info = dict(zip(TOTALS, self._cities.state.totals.T.copy(), strict=True), user_latency=user_latency)
        info["migrations"] = info["migrations"].astype(np.int64)
        rewards = info["reward"]
        if callable(self._reward):
            for city in np.flatnonzero(played):
                rewards[city] = self._reward(Outcome(**{key: array[city] for key, array in info.items()}))
        elif self._reward == LATENCY:
            rewards = -info["latency"]
        del info["reward"]
        info.update(zip(_MASKS, self._all_true.copy(), strict=True))
        return np.where(played, rewards, 0.0), info

    def _observe(self) -> Obs:
        fresh = self._cities.fresh()
        for city in range(self.num_envs):
            _cities.observe(self._cities.state, fresh, city)
        return self._by_city(fresh)

    def _by_city(self, fresh: _cities.Fresh) -> Obs:
        return {key: array.reshape(self.num_envs, -1) for key, array in _cities.as_observation(fresh).items()}


def _only(info: Info, cities: NDArray[np.bool_]) -> Info:
    """The info of some cities: the others' numbers are 0 and their masks false, and without any it is empty."""
    if not cities.any():
        return {}
    kept = {key: array.copy() for key, array in info.items()}
    for array in kept.values():
        array[~cities] = 0
    return kept


def make_vector_env(
    num_envs: int = 1,
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    reward: Reward = DRIFT_PLUS_PENALTY,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    threads: int | None = None,
    **settings: Any,
) -> VectorEnv[Any, Any, Any]:
    """The entry point of `gym.make_vec`. A researcher's wrappers, and rendering, need single environments."""
    loaded = Scenario.load(scenario, **checked_keywords(settings, "autoreset_mode"))
    if render_mode is not None or not all(map(is_batched, loaded.wrappers)):
        single = partial(make_env, loaded, reward=reward, render_mode=render_mode)
        return SyncVectorEnv([single] * checked("num_envs", num_envs, Count), autoreset_mode=autoreset_mode)
    envs: Any = MECPlacementVectorEnv(
        num_envs, loaded.replace(wrappers=()), reward=reward, autoreset_mode=autoreset_mode, threads=threads
    )
    envs.scenario = loaded
    for wrapper in loaded.wrappers:
        envs = wrapper.build(envs) if isinstance(wrapper, Spec) else wrapper(envs)
    return envs  # type: ignore[no-any-return]


def is_batched(wrapper: Any) -> bool:
    """Whether a scenario's wrapper is one of this package's, which take a batch. A researcher's subclass may not."""
    found = wrapper.load() if isinstance(wrapper, Spec) else wrapper.func if isinstance(wrapper, partial) else wrapper
    return isinstance(found, type) and issubclass(found, gym.Wrapper) and found.__module__.startswith("mec_gym.")
