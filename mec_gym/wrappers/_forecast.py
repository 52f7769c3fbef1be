"""A forecast of where the users will be."""

from typing import Annotated, Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import Field

from mec_gym._engine.spaces import box
from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._setting_types import Count, NonNegative, checked
from mec_gym.wrappers._base import Env, PlacementWrapper
from mec_gym.wrappers._episode_rng import rng_beside
from mec_gym.wrappers._noisy_positions import DEVIATIONS

_MOST_POSITIONS = 20_000_000  # of slots x users: 160 MB per observation


class Forecast(PlacementWrapper):
    """Adds `forecast_x` and `forecast_y`: each user's true next positions, with an error that grows with the lead.

    Both are (slots, users) metres, and row i is the slot i + 1 from now. The error is a Gaussian random walk over the
    rows, so on each axis its standard deviation is `metres` x sqrt(i + 1). It is drawn anew in each slot, follows the
    seed, and changes nothing else in the episode. Past the episode's end, the true positions stay at their last.

    Args:
        env: The environment.
        slots: How far ahead it reaches.
        metres: The standard deviation one slot ahead. With 0 the forecast is exact.
    """

    preserves_dynamics = True

    def __init__(self, env: Env, slots: int = 5, metres: float = 100.0) -> None:
        self._slots: int = checked("slots", slots, Annotated[Count, Field(le=10_000)])
        self._metres: float = checked("metres", metres, NonNegative)
        super().__init__(env, slots=self._slots, metres=self._metres)
        bare, shape = cast(Any, env.unwrapped), (self._slots, self.network.users)
        if not hasattr(bare, "_simulator"):
            raise InputError("Forecast shows the future, so it is not for one agent: give it in the scenario")
        if "forecast_x" in self._inner_spaces:
            raise InputError("Forecast is applied twice")
        if np.prod(shape) > _MOST_POSITIONS:
            raise InputError(f"a forecast of {slots:,} slots for {shape[1]:,} users is too large; give fewer 'slots'")
        self._simulator = bare._simulator
        self._simulator.look_ahead(self._slots + 1)
        note = f"A forecast was given: positions {slots} slots ahead, with an error of {self._metres:g} m x sqrt(lead)."
        bare._add_note(note)
        self._limit = (DEVIATIONS * self._metres * np.sqrt(np.arange(1.0, self._slots + 1)))[:, None].astype(np.float32)
        boxes = {f"forecast_{axis}": cast(spaces.Box, self._inner_spaces[axis]) for axis in "xy"}
        self._show_also(**{key: box(own.low - self._limit, own.high + self._limit) for key, own in boxes.items()})

    def _allocate(self, num_envs: int) -> None:
        self._rngs: dict[int, np.random.Generator] = {}
        self._is_new = np.zeros(num_envs, np.bool_)
        self._true = np.zeros((num_envs, 2, self._slots + 1, self.network.users), np.float32)
        self._errors = np.zeros((num_envs, 2, self._slots, self.network.users), np.float32)

    def _begin_episode(self, env: int, np_random: np.random.Generator) -> None:
        self._rngs[env], self._is_new[env] = rng_beside(np_random, "Forecast"), True

    def _advance(self, obs: Obs, envs: NDArray[np.intp]) -> None:
        for env in envs.tolist():
            if self._is_new[env] or self._simulator.slot[env]:
                self._true[env] = self._simulator.positions_ahead(env, self._slots + 1)
            else:  # the final observation of an episode that the same step has replaced: the spare row is for this
                self._true[env, :, :-1] = self._true[env, :, 1:]
            self._is_new[env] = False
            if self._metres:
                walk = self._rngs[env].standard_normal(self._errors.shape[1:], np.float32).cumsum(axis=1)
                self._errors[env] = np.clip(self._metres * walk, -self._limit, self._limit)

    def _shown(self, obs: Obs) -> Obs:
        shape = (*obs["x"].shape[:-1], self._slots, self.network.users)
        for index, axis in enumerate("xy"):
            obs[f"forecast_{axis}"] = (self._true[:, index, :-1] + self._errors[:, index]).reshape(shape)
        return obs
