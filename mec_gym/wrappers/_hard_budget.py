"""A budget that cannot be overdrawn."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._env import Obs
from mec_gym._model.actions import node_indexes
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import checked
from mec_gym.wrappers._base import Env, PlacementWrapper, Step
from mec_gym.wrappers._episode_rng import episode_rng
from mec_gym.wrappers._recoded_action import require_node_actions


class HardBudget(PlacementWrapper):
    """Drops the moves that cannot be paid for: after t slots, at most t x budget has been spent.

    When an action costs too much, its moves are taken in a random order that follows the seed, and each is kept if
    what is left covers it. The observation gains `balance`, the most that this slot may cost, and `info["metrics"]`
    gains `dropped_moves`.

    Args:
        env: The environment.
        carry_over: Whether unspent budget is saved for later slots. If not, no slot costs more than the budget.
    """

    def __init__(self, env: Env, *, carry_over: bool = True) -> None:
        self._carry_over: bool = checked("carry_over", carry_over, bool)
        super().__init__(env, carry_over=self._carry_over)
        require_node_actions(env, "HardBudget")
        self._show_also(balance=spaces.Box(0.0, (self.network.slots + 1) * self.network.budget + 1, (1,), np.float64))
        self._slots, self._spent = 0, 0.0

    def step(self, action: Any) -> Step:
        obs, network = self._present(), self.network
        wanted = node_indexes(action, network.nodes, "action", (network.users,))
        allowed = wanted if self._can_pay(obs, wanted) else self._trimmed(obs, wanted)
        self._latest, reward, terminated, truncated, info = self.env.step(allowed)
        if self._carry_over:
            self._slots += 1
            self._spent += info["cost"]
        metrics = {**info.get("metrics", {}), "dropped_moves": int(np.count_nonzero(allowed != wanted))}
        return self._shown(dict(self._latest)), reward, terminated, truncated, {**info, "metrics": metrics}

    def _begin_episode(self) -> None:
        self._slots, self._spent = 0, 0.0
        self._rng = episode_rng(self.env, "HardBudget")

    def _shown(self, obs: Obs) -> Obs:
        obs["balance"] = np.array([max(self._granted() - self._spent, 0.0)])
        return obs

    def _granted(self) -> float:
        return (self._slots + 1) * self.network.budget

    def _can_pay(self, obs: Obs, action: NDArray[np.int64]) -> bool:
        return bool(self._spent + self.network.evaluate(obs, action).cost <= self._granted())

    def _trimmed(self, obs: Obs, wanted: NDArray[np.int64]) -> NDArray[np.int64]:
        cost = self.network.options(obs, wanted[:, None]).cost[:, 0]
        movers = self._rng.permutation(np.flatnonzero(cost))
        paid = _paid_for(cost[movers], self._granted() - self._spent)
        allowed = wanted.copy()
        allowed[movers[~paid]] = obs["placement"][movers[~paid]]
        # The step adds the same costs in another order, which can round to just past the balance.
        for user in movers[paid][::-1]:
            if self._can_pay(obs, allowed):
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
