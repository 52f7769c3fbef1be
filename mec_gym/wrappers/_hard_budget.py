"""A budget that cannot be overdrawn."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._errors import InputError
from mec_gym._model.actions import node_indexes
from mec_gym._model.batches import each_env
from mec_gym._model.network import Observation
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import checked
from mec_gym._vector_info import Info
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
        allowed = wanted.copy()
        for env, (index, own) in enumerate(each_env(obs)):
            if not self._can_pay(env, own, wanted[index]):
                allowed[index] = self._trimmed(env, own, wanted[index])
        self._dropped = (allowed != wanted).sum(axis=-1)
        return allowed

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

    def _can_pay(self, env: int, obs: Observation, action: NDArray[np.int64]) -> bool:
        return bool(self._spent[env] + self.network.evaluate(obs, action).cost <= self._granted()[env])

    def _trimmed(self, env: int, obs: Observation, wanted: NDArray[np.int64]) -> NDArray[np.int64]:
        cost = self.network.options(obs, wanted[:, None]).cost[:, 0]
        movers = self._rngs[env].permutation(np.flatnonzero(cost))
        paid = _paid_for(cost[movers], self._granted()[env] - self._spent[env])
        allowed = wanted.copy()
        allowed[movers[~paid]] = obs["placement"][movers[~paid]]
        # The step adds the same costs in another order, which can round to just past the balance.
        for user in movers[paid][::-1]:
            if self._can_pay(env, obs, allowed):
                break
            allowed[user] = obs["placement"][user]
        return allowed


@kernel
def _paid_for(cost: NDArray[np.float64], balance: float) -> NDArray[np.bool_]:
    """Go through the costs, and pay each one that the balance still covers."""
    paid = np.zeros(len(cost), np.bool_)
    for move in range(len(cost)):
        if cost[move] <= balance:
            paid[move] = True
            balance -= cost[move]
    return paid
