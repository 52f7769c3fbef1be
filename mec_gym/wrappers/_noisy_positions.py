"""Positions that are reported with an error."""

from typing import cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._engine.spaces import box
from mec_gym._env import Obs
from mec_gym._setting_types import NonNegative, checked
from mec_gym.wrappers._base import Env, PlacementWrapper, wrappers_of
from mec_gym.wrappers._episode_rng import rng_beside

DEVIATIONS = 6.0  # the error is cut off here, so that the observation's bounds stay finite


class NoisyPositions(PlacementWrapper):
    """The agent sees `x` and `y` with a Gaussian error, and the `cell` of that point. Latency is still the true one.

    The errors are drawn anew for each user and slot. They follow the seed, and change nothing else in the episode. An
    absent user keeps its last reported position.

    Args:
        env: The environment.
        metres: The standard deviation on each axis.
        true_cell: Leave `cell` as it is, as for an operator who always knows the serving node.
    """

    preserves_dynamics = True

    def __init__(self, env: Env, *, metres: float = 100.0, true_cell: bool = False) -> None:
        self._metres: float = checked("metres", metres, NonNegative)
        self._true_cell: bool = checked("true_cell", true_cell, bool)
        super().__init__(env, metres=self._metres, true_cell=self._true_cell)
        self._refuse_inner_readers("positions")
        self._stream = f"NoisyPositions {sum(isinstance(inner, NoisyPositions) for inner in wrappers_of(env))}"
        margin = np.float32(DEVIATIONS * self._metres)
        boxes = {axis: cast(spaces.Box, self._inner_spaces[axis]) for axis in "xy"}
        self._show_also(**{axis: box(own.low - margin, own.high + margin) for axis, own in boxes.items()})

    def _allocate(self, num_envs: int) -> None:
        self._rngs: dict[int, np.random.Generator] = {}
        self._errors = np.zeros((2, num_envs, self.network.users), np.float32)

    def _begin_episode(self, env: int, np_random: np.random.Generator) -> None:
        self._rngs[env] = rng_beside(np_random, self._stream)
        self._errors[:, env] = 0

    def _advance(self, obs: Obs, envs: NDArray[np.intp]) -> None:
        active = np.atleast_2d(obs["active"]) != 0
        for env in envs.tolist():
            drawn = self._rngs[env].standard_normal((2, self.network.users)).clip(-DEVIATIONS, DEVIATIONS)
            np.copyto(self._errors[:, env], self._metres * drawn, where=active[env])

    def _shown(self, obs: Obs) -> Obs:
        for axis, errors in zip("xy", self._errors, strict=True):
            obs[axis] = obs[axis] + errors.reshape(obs[axis].shape)
        if not self._true_cell:
            obs["cell"] = self.network.locate(obs["x"], obs["y"])
        return obs
