"""The users of one scenario's cities, each with its own observation and reward."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import NDArray

from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.resolved_scenario import training_slots
from mec_gym._errors import InputError, InputWarning
from mec_gym._model.network import Network
from mec_gym._model.state import Slot, each_env
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._budget_price import ConstraintPrice
from mec_gym.agents._user_view.actions import ActionName, UserAction
from mec_gym.agents._user_view.features import FeatureRows, Policy, UserFeatures
from mec_gym.wrappers._recoded_action import note_of

# Observations, rewards, terminated and truncated, each by user; and any further arrays by user.
Step = tuple[FeatureRows, NDArray[np.float32], NDArray[np.bool_], NDArray[np.bool_], dict[str, NDArray[Any]]]

_STEERING_RATE = 0.01  # the rise of the price's logarithm after a slot that costs twice the budget
_PRICE_RANGE = (0.01, 30.0)
_USAGE_RATE = 0.05  # the same for a constraint, most of whose usage may not answer a price at all
_USAGE_PRICE_RANGE = (1e-3, 100.0)  # over the first price


class Batch:
    """A part of a `UserVectorEnv`: `size` users who begin and end their episodes together.

    It has a `network`, the `observation_space` and `action_space` of one user, `reset(seed)` and `step(actions)`.
    """

    envs: Any = None  # what simulates them

    def restart(self: Any) -> Any:
        """`reset`, after an episode has ended."""
        return self.reset(None)


class UserBatch(Batch):
    """Environments of one scenario, each with its own budget and prices.

    Attributes:
        policy: For the action "node": what the users make their plans by, if anything.
        prices: By environment, in multiples of the usual price. They outlast episodes, as the policy does.
        usage_prices: By environment and constraint: seconds per unit of usage. They too outlast episodes.
        budgets: By environment: the mean cost towards which its price is steered.
        info: The vector environment's, of the last slot.
        planned_cost: By environment: what that slot would have cost had no user departed from its plan to explore.
    """

    def __init__(
        self,
        scenario: Scenario,
        action: ActionName,
        budget_shares: NDArray[np.float64],
        candidates: int,
        passes: int,
        first_user: int,
    ) -> None:
        num_envs = len(budget_shares)
        self.envs = gym.make_vec("MECPlacement-v0", num_envs, scenario=scenario, autoreset_mode=AutoresetMode.DISABLED)
        bare: Any = self.envs.envs[0].unwrapped if isinstance(self.envs, SyncVectorEnv) else self.envs.unwrapped
        _check_spaces(self.envs, bare, scenario)
        self.network: Network = bare.network
        self.scenario, self.size = scenario, num_envs * self.network.users
        self.users = UserFeatures(self.network, num_envs, candidates, first_user)
        self.action, self._passes = UserAction(action, self.users.width), passes
        self.observation_space, self.action_space = self.action.observation_space, self.action.space
        self.policy: Policy | None = None
        self.prices, self.budgets = np.ones(num_envs), self.network.budget * budget_shares
        first_prices = [ConstraintPrice(self.network, each).price for each in self.network.constraints.values()]
        self._first_usage_prices = self.usage_prices = np.tile(first_prices, (num_envs, 1))
        self.info: dict[str, Any] = {}
        self.planned_cost = np.zeros(num_envs)
        self._trace_slots = None if scenario.trace is None else training_slots(resolve_scenario(scenario))
        self._rng = np.random.default_rng()

    def reset(self, seed: int | None) -> FeatureRows:
        """Begin the episodes: on a trace at a random slot, so that short stretches cover all of it."""
        if self.action.name == "node" and self.policy is None and not self.info:
            message = (
                'with action="node" and no policy, all users choose at once and rush to the same nodes. Use '
                'action="weights", on which they take turns, or set the attribute `policy` to the learner\'s choice'
            )
            warnings.warn(message, InputWarning, stacklevel=3)
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        options, self._slots_left = None, self.network.slots
        if slots := self._trace_slots:
            slots = slots[self._rng.integers(len(slots)) :]
            options, self._slots_left = {"start": slots.start}, len(slots)
        self.users.reset()
        return self._show(self.envs.reset(seed=seed, options=options)[0])

    def step(self, actions: NDArray[Any]) -> Step:
        users = self.users
        planned = (users.plan.copy(), users.score()[1]) if self._planned_by_policy else None
        self.action.plan(users, actions, self._passes)
        if not planned:  # no move was announced, so a user answers for the load that it really meets
            users.refresh()
        latency, cost = users.score()
        obs, _, terminated, truncated, self.info = self.envs.step(users.plan.copy())
        # What a wrapper does to a user's latency, or hides from its observation, is the user's to learn from.
        met = self.info.get("user_latency", latency)
        rewards = users.rewards(met - latency)

        plan, planned_cost = planned or (users.plan, cost)
        picked = cost.sum(axis=1)
        charged = np.divide(self.info.get("cost", picked), picked, out=np.ones(len(picked)), where=picked > 0)
        self.planned_cost = charged * planned_cost.sum(axis=1)
        self._steer(self.planned_cost)
        if self.network.constraints:
            self._steer_usage_prices(plan)
        self._slots_left -= 1
        over = (terminated | truncated).any() or not self._slots_left
        terminated = terminated.repeat(self.network.users)
        return self._show(obs), rewards, terminated, over & ~terminated, {"latency": met.ravel(), "cost": cost.ravel()}

    @property
    def migration_prices(self) -> NDArray[np.float64]:
        """By environment, in seconds per unit of cost: at least `cost_weight`, and just that without a budget."""
        steered = self.prices * self.users.usual_price * (self.network.budget < np.inf)
        return np.maximum(steered, self.network.cost_weight)

    def _steer(self, cost: NDArray[np.float64]) -> None:
        if self.network.budget == np.inf:
            return
        one_move = self.users.unit / self.users.usual_price
        excess = np.minimum((cost - self.budgets) / (self.budgets + one_move), 2.0)
        prices = np.clip(self.prices * np.exp(_STEERING_RATE * excess), *_PRICE_RANGE)
        self.prices = np.maximum(prices, self.network.cost_weight / self.users.usual_price)

    def _steer_usage_prices(self, plan: NDArray[np.int64]) -> None:
        network, excess = self.network, np.empty_like(self.usage_prices)
        for env, obs in each_env(self.users.obs):
            usage, active = network.evaluate(obs, plan[env]).usage, np.count_nonzero(obs["active"])
            excess[env] = [each.excess(usage[name], active, network) for name, each in network.constraints.items()]
        prices = self.usage_prices * np.exp(_USAGE_RATE * np.minimum(excess / (network.mean_active or 1.0), 2.0))
        self.usage_prices = np.clip(prices, *(end * self._first_usage_prices for end in _USAGE_PRICE_RANGE))

    def _show(self, obs: Mapping[str, NDArray[Any]]) -> FeatureRows:
        for _, own in each_env(obs) if isinstance(self.envs, SyncVectorEnv) else ():
            self.network._slot(own)  # names what a researcher's wrapper has spoiled
        self.users.begin(obs, self.migration_prices, self.usage_prices)
        self._planned_by_policy = self.policy is not None
        if self.policy is None:
            return self.action.observe(self.users)
        # Each row stays as it was at the user's last turn, so that picking as planned gives the plan.
        self.users.plan_in_turn(self.policy, self._passes)
        return self.users.table


def _check_spaces(envs: Any, bare: Any, scenario: Scenario) -> None:
    if envs is bare:
        return
    prefix = "" if isinstance(bare, gym.Env) else "single_"
    observation_space, action_space = (getattr(bare, f"{prefix}{kind}_space") for kind in ("observation", "action"))
    names = ", ".join(getattr(item, "target", None) or getattr(item, "__name__", "?") for item in scenario.wrappers)
    if envs.single_action_space != action_space or note_of(envs.single_action_space) is not None:
        raise InputError(f"the per-user view picks a node for each user, but the wrappers ({names}) change the action")
    given = getattr(envs.single_observation_space, "spaces", {})
    for key in (key for key in (*Slot._fields, "x", "y") if key in observation_space.spaces):
        if key not in given or given[key].shape != observation_space[key].shape:
            raise InputError(f"the per-user view reads {key!r}, which the wrappers ({names}) remove or reshape")
