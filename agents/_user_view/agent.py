"""A policy for one user, as an agent for all of them."""

from collections.abc import Callable, Mapping, Sequence
from contextvars import copy_context
from functools import partial
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import Count, Positive, checked
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing, drop_moves
from mec_gym.agents._policies.policy_agent import reset_policy, takes, warn_of_statistics
from mec_gym.agents._user_view.actions import ActionName, UserAction
from mec_gym.agents._user_view.batch import Batch, Step
from mec_gym.agents._user_view.env import UserVectorEnv, checked_wrappers, layers_of
from mec_gym.agents._user_view.features import CANDIDATES, PASSES, FeatureRows, Policy, UserFeatures, checked_actions

_CREDIT = 0.05  # of the episode's budget, that may be spent ahead of time


class UserViewAgent(Agent):
    """Plays a policy that was trained on `mec_gym.train.UserVectorEnv` or `UserView`, and keeps it within the budget.

    Users decide in turn, and each sees the plans of the others. The price of migration that they see is steered
    by `BudgetPrice`. Should the policy overspend at any price, the moves that would put the episode more than 5% of
    its budget ahead, or over its budget in all, are dropped. Each constraint has a paced price too.

    The policy is called once in a slot, with every user's observation. On the action "node" it is asked about a user
    several times, so a call must leave its state as it is. If it has a parameter `users`, it is told whose the rows
    are. Any `advance(rows)` is called once per slot, with every user's final row, and any `reset()` for each episode.

    Args:
        network: The scenario's static description.
        policy: Takes a batch of observations, and returns an action for each.
        action: As in training.
        user_wrappers: As in training. They are built anew for each episode, so give one that keeps running statistics
            as `wrappers.freeze(trained)`.
        candidates: As in training.
        passes: How often each user may revise its plan in a slot.
        price: The first price, in multiples of the one at which a typical hop costs one unit.
        aim: The multiple of the budget, and of each limit, to spend; the ranking allows 1.01. With any aim but 1,
            it may spend over 5% ahead where there are constraints, since a busy hour may need that to keep them.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        *,
        action: ActionName = "node",
        user_wrappers: Sequence[Any] = (),
        candidates: int = CANDIDATES,
        passes: int = PASSES,
        price: float = 1.0,
        aim: float = 1.0,
    ) -> None:
        super().__init__(network)
        if not callable(policy):
            raise InputError(f"'policy' should be a function from observations to actions, not {policy!r}")
        self.policy = policy
        self.passes: int = checked("passes", passes, Count)
        self._rows = UserFeatures(network, 1, candidates)
        self._action, self._wrappers = UserAction(action, self._rows.width), checked_wrappers(user_wrappers, action)
        start = checked("price", price, Positive) * self._rows.usual_price
        self._pacing = Pacing(network, BudgetPrice(network, start=start, trust=40, aim=aim))
        if self._wrappers:
            warn_of_statistics(self._wrapped())
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode."""
        super().reset(seed)
        reset_policy(self.policy, self.rng if self._action.name == "node" else self.rng.spawn(1)[0])
        self._rows.reset()
        self._pacing.reset()
        self._slots_played, self._last_cost, self._last_active = 0, 0.0, 0
        self._last_usage: Mapping[str, float] = {}
        self._last_latency: Any = None
        self._episode: greenlet | None = None

    def act(self, obs: Observation) -> NDArray[np.int64]:
        """Return the node for each user's service."""
        network, slot, rows = self.network, self.network._slot(obs), self._rows
        if "x" not in obs or "y" not in obs:
            raise InputError("the observation has no positions 'x' and 'y'; a wrapper may have replaced it")
        if self._slots_played:
            self._pacing.update(self._last_cost, self._last_usage, self._last_active)
        outcome = self._outcome() if self._episode else None
        usage_prices = np.array([[paced.price for paced in self._pacing.constraints.values()]])
        rows.begin(obs, np.array([self._pacing.migration.price]), usage_prices)
        if self._action.name == "node":
            rows.plan_in_turn(self.policy, self.passes)
            if advance := getattr(self.policy, "advance", None):
                advance(rows.table)
        else:
            self._action.plan(rows, self._choice(outcome), self.passes)
        action, cost = rows.plan[0], rows.score()[1][0]
        self._slots_played += 1
        if network.budget < np.inf and cost.sum() > (spendable := self._spendable()):
            drop_moves(network, slot, action, cost, self.rng.permutation(len(cost)), spendable)
        self._last_cost, self._last_active = float(cost.sum()), int(np.count_nonzero(slot.active))
        if network.constraints and self._pacing.migration.aim != 1:
            action = self._pacing.within_limits(obs, action)
            played = network.evaluate(obs, action)
            self._last_cost, self._last_usage = float(played.cost), played.usage
        elif network.constraints:
            self._last_usage = network.evaluate(obs, action).usage
        return np.asarray(action)

    def observe(self, obs: Any, action: Any, reward: float, next_obs: Any, info: Mapping[str, Any]) -> None:
        """Steer by the slot's real figures, which differ from the plan's only under a wrapper. It is optional."""
        self._last_cost, self._last_latency = float(info.get("cost", self._last_cost)), info.get("user_latency")
        self._last_usage = info.get("usage", self._last_usage)

    def _choice(self, outcome: Any) -> Any:
        """Return the users' actions. The wrappers run as a coroutine, as those of `PolicyAgent` do."""
        if not self._wrappers:
            answer = _ask(self.policy, self.network.users, self._action.observe(self._rows))
            return checked_actions(answer, self._action.space, self.network.users, "the policy's choice")
        if self._episode:
            self._episode.parent = getcurrent()
            return self._episode.switch(outcome)
        self._episode = greenlet(_play)
        self._episode.gr_context = copy_context()
        ask, seed = partial(_ask, self.policy, self.network.users), int(self.rng.spawn(1)[0].integers(2**31))
        return self._episode.switch(self._wrapped(), ask, seed)

    def _wrapped(self) -> VectorEnv[Any, Any, Any]:
        env = UserVectorEnv._of([_Met(self._rows, self._action, self._pacing.migration)])
        return layers_of(env, self._wrappers)[-1]

    def _outcome(self) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Return the last slot's rewards and info, as training would have had them."""
        rows = self._rows
        rows.adopt(rows.picks())  # moves may have been dropped
        rows.refresh()
        latency, cost = rows.score()
        met = latency[0] if self._last_latency is None else self._last_latency
        self._last_latency = None
        return rows.rewards(met - latency), {"latency": met, "cost": cost[0]}

    def _spendable(self) -> float:
        network = self.network
        credit = 1.0 if network.constraints and self._pacing.migration.aim != 1 else _CREDIT
        held_back = max((1 - credit) * network.slots - self._slots_played, 0.0) * network.budget
        return max(self._pacing.migration.allowance - held_back, 0.0)


class _Met(Batch):
    """The users that an agent meets. A step hands their actions out to the agent, and waits for its next slot."""

    def __init__(self, users: UserFeatures, action: UserAction, pacing: BudgetPrice) -> None:
        self.users, self.action, self._pacing = users, action, pacing
        self.network, self.size = users.network, users.network.users
        self.observation_space, self.action_space = action.observation_space, action.space

    @property
    def prices(self) -> list[float]:
        return [self._pacing.price / self.users.usual_price]

    def reset(self, seed: int | None) -> FeatureRows:
        return self.action.observe(self.users)

    def step(self, actions: NDArray[Any]) -> Step:
        rewards, info = getcurrent().parent.switch(actions)
        over = np.zeros(self.size, np.bool_)
        return self.action.observe(self.users), rewards, over, over, info


def _play(env: VectorEnv[Any, Any, Any], ask: Callable[[Any], Any], seed: int) -> None:
    obs = env.reset(seed=seed)[0]
    while True:
        obs = env.step(ask(obs))[0]


def _ask(policy: Policy, users: int, obs: Any) -> Any:
    answer = policy(obs, users=np.arange(users)) if takes(policy, "users") else policy(obs)
    if advance := getattr(policy, "advance", None):
        advance(obs)
    return answer
