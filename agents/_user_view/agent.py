"""A policy for one user, as an agent for all of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import Count, Positive, checked
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing, drop_moves
from mec_gym.agents._policies.policy_agent import reset_policy
from mec_gym.agents._user_view.features import CANDIDATES, PASSES, Policy, UserFeatures

_CREDIT = 0.05  # of the episode's budget, that may be spent ahead of time


class UserViewAgent(Agent):
    """Plays a policy that was trained on `mec_gym.train.UserView`, and keeps it within the budget.

    Users decide in turn, and each sees the plans of the others. The price of migration that they see is steered
    by `BudgetPrice`. Should the policy overspend at any price, the moves that would put the episode more than 5% of
    its budget ahead, or over its budget in all, are dropped. Each constraint has a paced price too.

    A recurrent policy is asked about a user several times in a slot, so a call must leave its state as it is. If it has
    a parameter `users`, it is told whose the rows are. Its `advance(rows)` is called once per slot, with every user's
    final row, and its `reset()` for each episode.

    Args:
        network: The scenario's static description.
        policy: Takes (any number, numbers in a row) float32 rows, and returns a candidate's index for each.
        candidates: As given to the view.
        passes: How often each user may revise its plan in a slot.
        price: The first price, in multiples of the one at which a typical hop costs one unit.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        *,
        candidates: int = CANDIDATES,
        passes: int = PASSES,
        price: float = 1.0,
    ) -> None:
        super().__init__(network)
        if not callable(policy):
            raise InputError(f"'policy' should be a function from rows to candidates, not {policy!r}")
        self.policy = policy
        self.passes: int = checked("passes", passes, Count)
        self._rows = UserFeatures(network, 1, candidates)
        start = checked("price", price, Positive) * self._rows.usual_price
        self._pacing = Pacing(network, BudgetPrice(network, start=start, trust=40))
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode."""
        super().reset(seed)
        reset_policy(self.policy, self.rng)
        self._rows.reset()
        self._pacing.reset()
        self._slots_played, self._last_cost, self._last_active = 0, 0.0, 0
        self._last_usage: Mapping[str, float] = {}

    def act(self, obs: Observation) -> NDArray[np.int64]:
        """Return the node for each user's service."""
        network, slot, rows = self.network, self.network._slot(obs), self._rows
        if "x" not in obs or "y" not in obs:
            raise InputError("the observation has no positions 'x' and 'y'; a wrapper may have replaced it")
        if self._slots_played:
            self._pacing.update(self._last_cost, self._last_usage, self._last_active)
        usage_prices = np.array([[paced.price for paced in self._pacing.constraints.values()]])
        rows.begin(obs, np.array([self._pacing.migration.price]), usage_prices)
        rows.plan_in_turn(self.policy, self.passes)
        if advance := getattr(self.policy, "advance", None):
            advance(rows.rows[0])
        action, cost = rows.plan[0], rows.score()[1][0]
        self._slots_played += 1
        if network.budget < np.inf and cost.sum() > (spendable := self._spendable()):
            drop_moves(network, slot, action, cost, self.rng.permutation(len(cost)), spendable)
        self._last_cost, self._last_active = float(cost.sum()), int(np.count_nonzero(slot.active))
        if network.constraints:
            self._last_usage = network.evaluate(obs, action).usage
        return np.asarray(action)

    def observe(self, obs: Any, action: Any, reward: float, next_obs: Any, info: Mapping[str, Any]) -> None:
        """Steer by the slot's real figures, which differ from the plan's only under a wrapper. It is optional."""
        self._last_cost, self._last_usage = (
            float(info.get("cost", self._last_cost)),
            info.get("usage", self._last_usage),
        )

    def _spendable(self) -> float:
        network = self.network
        held_back = max((1 - _CREDIT) * network.slots - self._slots_played, 0.0) * network.budget
        return max(self._pacing.migration.allowance - held_back, 0.0)
