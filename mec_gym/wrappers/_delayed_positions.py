"""Positions that are reported late."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._setting_types import Whole, checked
from mec_gym.wrappers._base import Env, PlacementWrapper


class DelayedPositions(PlacementWrapper):
    """The agent sees `x`, `y` and `cell` as they were some slots ago. Latency is still that of the true position.

    A user that appeared more recently is shown where it first appeared.

    Args:
        env: The environment.
        slots: The delay.
        true_cell: Leave `cell` as it is, as for an operator who always knows the serving node.
    """

    preserves_dynamics = True

    def __init__(self, env: Env, *, slots: int = 1, true_cell: bool = False) -> None:
        self._slots: int = checked("slots", slots, Whole)
        true_cell = checked("true_cell", true_cell, bool)
        super().__init__(env, slots=self._slots, true_cell=true_cell)
        self._refuse_inner_readers("positions")
        self._keys = ("x", "y") if true_cell else ("x", "y", "cell")

    def _allocate(self, num_envs: int) -> None:
        self._depth, users = min(self._slots, self.network.slots) + 1, self.network.users
        # A ring of the last `_depth` slots, in which the next row to be written is the oldest.
        shape = (num_envs, self._depth, users)
        self._history = {key: np.zeros(shape, self._inner_spaces[key].dtype) for key in self._keys}
        self._count = np.zeros(num_envs, np.int64)
        self._seen = np.zeros((num_envs, users), np.bool_)

    def _begin_episode(self, env: int, np_random: np.random.Generator) -> None:
        self._count[env], self._seen[env] = 0, False

    def _advance(self, obs: Obs, envs: NDArray[np.intp]) -> None:
        active, count = np.atleast_2d(obs["active"])[envs] != 0, self._count[envs]
        rows, users = np.nonzero((active & ~self._seen[envs]) | (count == 0)[:, None])  # those without a past
        for key, history in self._history.items():
            values = np.atleast_2d(obs[key])[envs]
            history[envs[rows], :, users] = values[rows, users, None]
            history[envs, count % self._depth] = values
        self._seen[envs] |= active
        self._count[envs] += 1

    def _shown(self, obs: Obs) -> Obs:
        oldest = np.arange(len(self._count)), self._count % self._depth
        return obs | {key: history[oldest].reshape(obs[key].shape) for key, history in self._history.items()}
