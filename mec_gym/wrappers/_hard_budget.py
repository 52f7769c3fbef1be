"""A budget that cannot be overdrawn."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._model.actions import node_indexes
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import checked
from mec_gym._vector_env import Info
from mec_gym.wrappers._base import Env, PlacementWrapper
from mec_gym.wrappers._episode_rng import rng_beside
from mec_gym.wrappers._recoded_action import require_node_actions


class HardBudget(PlacementWrapper):
    """Drops the moves that cannot be paid for: after t slots, at most t x budget has been spent.

    When an action costs too much, its moves are taken in a random order that follows the seed, and each is kept if
    what is left covers it. The observation gains `balance`, the most that this slot may cost, and `info["metrics"]`
    gains `dropped_moves`. `action_masks()` rules out each move that alone costs more than the balance.

    Args:
        env: The environment.
        carry_over: Whether unspent budget is saved for later slots. If not, no slot costs more than the budget.
    """

    def __init__(self, env: Env, *, carry_over: bool = True) -> None:
        self._carry_over: bool = checked("carry_over", carry_over, bool)
        super().__init__(env, carry_over=self._carry_over)
        require_node_actions(env, "HardBudget")
        if math.isinf(self.network.budget):
            raise InputError("HardBudget needs a finite 'budget', and this scenario's is inf")
        self._show_also(balance=spaces.Box(0.0, (self.network.slots + 1) * self.network.budget + 1, (1,), np.float64))

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which nodes each user can move to and pay for, one user after another."""
        return self._open_moves(self._shown(dict(self._present())))

    def _allocate(self, num_envs: int) -> None:
        self._rngs: dict[int, np.random.Generator] = {}
        self._slots, self._spent = np.zeros(num_envs, np.int64), np.zeros(num_envs)

    def _begin_episode(self, env: int, np_random: np.random.Generator) -> None:
        self._slots[env], self._spent[env] = 0, 0.0
        self._rngs[env] = rng_beside(np_random, "HardBudget")

    def _reset_entries(self, obs: Obs, info: Info) -> Info:
        return {"metrics": {"dropped_moves": np.zeros_like(obs["cell"]).sum(axis=-1)}}

    def _inner_action(self, obs: Obs, action: Any) -> NDArray[np.int64]:
        wanted = node_indexes(action, self.network.nodes, "action", obs["cell"].shape)
        cost = self.network._play_without_terms(self.network._shapes.slots(obs), wanted).user_cost
        dropped = np.zeros(cost.shape, np.bool_)
        for env, (granted, spent) in enumerate(zip(self._granted().tolist(), self._spent.tolist(), strict=True)):
            if not _can_pay(cost[env], spent, granted):
                _drop_moves(
                    cost[env], self._rngs[env].permutation(np.flatnonzero(cost[env])), spent, granted, dropped[env]
                )
        stays = dropped.reshape(wanted.shape)
        self._dropped = stays.sum(axis=-1)
        return np.where(stays, obs["placement"], wanted)

    def _played(self, before: Obs, after: Obs, reward: Any, info: Info) -> tuple[Any, Info]:
        if self._carry_over:
            self._slots += 1
            self._spent += info.get("cost", 0.0)
        return reward, {"metrics": {"dropped_moves": self._dropped}}

    def _shown(self, obs: Obs) -> Obs:
        obs["balance"] = np.maximum(self._granted() - self._spent, 0.0).reshape(obs["queue"].shape)
        return obs

    def _granted(self) -> NDArray[Any]:
        return (self._slots + 1) * self.network.budget


@kernel(_nrt=False)
def _can_pay(cost: NDArray[np.float64], spent: float, granted: float) -> bool:
    """It adds the costs in the order of the users, as the step does, and so rounds alike."""
    total = 0.0
    for k in range(len(cost)):
        total += cost[k]
    return spent + total <= granted


@kernel(_nrt=False)
def _drop_moves(
    cost: NDArray[np.float64], movers: NDArray[np.int64], spent: float, granted: float, dropped: NDArray[np.bool_]
) -> None:
    """Go through the movers and pay for each that the balance still covers. Mark the others, and zero their cost."""
    balance = granted - spent
    for k in movers:
        if cost[k] <= balance:
            balance -= cost[k]
        else:
            dropped[k], cost[k] = True, 0.0
    for k in movers[::-1]:  # in the users' order, the same costs can round to just past the balance
        if not dropped[k]:
            if _can_pay(cost, spent, granted):
                return
            dropped[k], cost[k] = True, 0.0
