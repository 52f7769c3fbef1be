"""The per-user environment behind the interface of Stable-Baselines3."""

import copy
import io
import math
import time
import traceback
import warnings
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import iterate
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError, InputWarning
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Whole, checked
from mec_gym._spec.annotations import Pickler
from mec_gym.agents._baselines import NeverMigrate
from mec_gym.agents._user_view.actions import ActionName
from mec_gym.agents._user_view.env import Source, UserVectorEnv, checked_wrappers, layers_of
from mec_gym.agents._user_view.features import CANDIDATES, PASSES
from mec_gym.eval._episode.play import EpisodeError, make_env, network_of, run_episode
from mec_gym.train._envs.batched_vec_env import SharedVecEnv
from mec_gym.wrappers._frozen import Frozen, is_unfrozen
from mec_gym.wrappers._recoded_action import add_note

_MOST_BYTES, _MOST_UPDATES = 5e8, 10_000  # of a learner's buffer, and of its gradient steps on one rollout


class UserVecEnv(SharedVecEnv):
    """A `UserVectorEnv`, perhaps wrapped, as a `VecEnv`. The step that ends an episode also begins the next."""

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        self.envs = envs
        self._bare: Any = envs.unwrapped
        self._seed: int | None = None
        super().__init__(envs.num_envs, envs.single_observation_space, copy.copy(envs.single_action_space))

    def reset(self) -> Any:
        """Begin an episode in every city."""
        seed, self._seed = self._seed, None
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self._began = time.time()
        return self.envs.reset(seed=seed)[0]

    def step_wait(self) -> VecEnvStepReturn:
        """Play a slot. A user's info is empty until its episode ends, and then holds the return, as `Monitor`'s."""
        obs, rewards, terminated, truncated, _ = self.envs.step(self._actions)
        done = terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        self._returns += rewards
        self._lengths += 1
        if done.any():
            last = list(iterate(self.envs.observation_space, obs))
            for user in np.flatnonzero(done).tolist():
                episode = {"r": self._returns[user], "l": self._lengths[user], "t": time.time() - self._began}
                infos[user] = {"terminal_observation": last[user], "TimeLimit.truncated": not terminated[user]}
                infos[user]["episode"] = episode
            self._returns[done] = self._lengths[done] = 0
            self._bare._restarts_only = True
            try:
                obs = self.envs.step(self._actions)[0]
            finally:
                self._bare._restarts_only = False
        return obs, np.asarray(rewards, np.float32), done, infos

    def _owners(self, indices: VecEnvIndices) -> list[Any]:
        batches = np.searchsorted([part.stop for part in self._bare._parts], list(self._get_indices(indices)), "right")
        return [self._bare._batches[index].envs for index in batches]


def _passed_on(name: str) -> Any:
    return property(lambda view: getattr(view._bare, name), lambda view, value: setattr(view._bare, name, value))


class UserView(UserVecEnv):
    """`UserVectorEnv` as a Stable-Baselines3 `VecEnv`. A model that is trained on it is an agent once it is saved.

    It takes that environment's arguments, but its default action is "node", and it has the same `OWN_STATE`, `TERMS`,
    `split`, `networks`, `policy`, `prices`, `last_slot` and `action_masks`. After `seed(s)`, which SB3 calls with a
    model's seed, the cities play episodes from 2^31 + s on.

    Args:
        user_wrappers: Gymnasium vector wrappers to put around it, innermost first: classes, `functools.partial`s or
            specs. A saved model holds them, with any running statistics of the observation.

    Attributes:
        envs: The outermost wrapper; `envs.unwrapped` is the `UserVectorEnv`.
    """

    OWN_STATE, TERMS, split = UserVectorEnv.OWN_STATE, UserVectorEnv.TERMS, staticmethod(UserVectorEnv.split)
    policy, prices, last_slot, action_masks = map(_passed_on, ("policy", "prices", "last_slot", "action_masks"))

    def __init__(
        self,
        scenario: Source | Sequence[Source] = "paper",
        *,
        action: ActionName = "node",
        cities: int = 1,
        candidates: int = CANDIDATES,
        passes: int = PASSES,
        budget_spread: float = 0.0,
        user_wrappers: Sequence[Any] = (),
        **settings: Any,
    ) -> None:
        wrappers = checked_wrappers(user_wrappers, action)
        sizes: dict[str, Any] = {"cities": cities, "candidates": candidates, "passes": passes}
        env = UserVectorEnv(scenario, action=action, budget_spread=budget_spread, **sizes, **settings)
        for batch in env._batches:
            if batch.scenario.wrappers:
                _try_wrappers(batch.scenario)
        self.networks, layers = env.networks, layers_of(env, wrappers)
        super().__init__(layers[-1])
        if action != "node":  # whose models are known by their spaces
            width = candidates if env._batches[0].action.summarises else env._batches[0].users.width
            trained = wrappers and _TrainedWrappers(wrappers, layers[1:])
            add_note(self.action_space, "UserView", {"action": action, "candidates": width, "user_wrappers": trained})

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the episodes of the next `reset`, and return the seed of each city."""
        self._seed = None if seed is None else FIRST_TRAINING_SEED + checked("seed", seed, Whole)
        return [None if self._seed is None else self._seed + city for city in range(len(self.prices))]

    def reset(self) -> Any:
        """Begin an episode in every city."""
        # SB3 tells an environment nothing of its learner, but it resets it from the learner's own methods.
        callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
        if learner := next((caller for caller in callers if isinstance(caller, BaseAlgorithm)), None):
            _warn_of_buffer(learner)
        return super().reset()


class _TrainedWrappers:
    """A view's `user_wrappers`. They are pickled as they stand when a model is saved, into bytes that load anywhere."""

    def __init__(self, given: Sequence[Any], built: Sequence[Any]) -> None:
        self._pairs = list(zip(given, built, strict=True))

    def __reduce__(self) -> Any:
        content = io.BytesIO()
        with suppress(Exception):  # the model must be saved even so; its agent will ask for them
            Pickler(content).dump([Frozen(built) if is_unfrozen(built) else given for given, built in self._pairs])
        return bytes, (content.getvalue(),)


def _warn_of_buffer(learner: Any) -> None:
    """SB3's defaults are for a few environments, and here each user is one."""
    if (samples := getattr(learner, "buffer_size", None)) is not None:
        updates, copies, advice = 0, 2, "buffer_size=200_000"
    else:
        samples, copies, advice = learner.n_steps * learner.n_envs, 1, "n_steps=16 and batch_size=1008"
        updates = getattr(learner, "n_epochs", 1) * math.ceil(samples / getattr(learner, "batch_size", samples))
    size = 4 * copies * samples * spaces.flatdim(learner.observation_space)
    if size > _MOST_BYTES or updates > _MOST_UPDATES:
        work = f", and makes {updates:,} gradient steps on each rollout" * bool(updates)
        message = (
            f"each of the {learner.n_envs:,} users is an environment, so {type(learner).__name__} keeps {samples:,} "
            f"samples in {size / 1e6:,.0f} MB{work}. Set {advice}, or use fewer cities"
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _try_wrappers(scenario: Scenario) -> None:
    """Play a slot as the harness would, which names a wrapper's mistakes where a vector environment only trips."""
    with closing(make_env(scenario)) as env:
        try:
            run_episode(env, NeverMigrate(network_of(env)), seed=FIRST_TRAINING_SEED, on_step=lambda *_: True)
        except EpisodeError as error:
            if error.bad_input:
                raise InputError(str(error)) from None
            raise error.__cause__ or error from None
