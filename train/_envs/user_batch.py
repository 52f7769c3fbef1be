"""The users of one scenario's batch of environments, each with its own observation and reward."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import NDArray

from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Slot, each_env
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._baselines import NeverMigrate
from mec_gym.agents._budget_price import ConstraintPrice
from mec_gym.agents._user_view.candidates import LIMIT
from mec_gym.agents._user_view.features import FeatureRows, Policy, UserFeatures
from mec_gym.eval._episode.play import EpisodeError, make_env, network_of, run_episode
from mec_gym.train._trainer import training_slots
from mec_gym.wrappers._recoded_action import note_of

_STEERING_RATE = 0.01  # the rise of the price's logarithm after a slot that costs twice the budget
_PRICE_RANGE = (0.01, 30.0)
_USAGE_RATE = 0.05  # the same for a constraint, most of whose usage may not answer a price at all
_USAGE_PRICE_RANGE = (1e-3, 100.0)  # over the first price


class UserBatch:
    """Environments of one scenario that begin and end their episodes together.

    Attributes:
        prices: By environment, in multiples of the usual price. They outlast episodes, as the policy does.
        usage_prices: By environment and constraint: seconds per unit of usage. They too outlast episodes.
        budgets: By environment: the mean cost towards which its price is steered.
        info: The vector environment's, of the last slot.
        planned_cost: By environment: what that slot would have cost had no user departed from its plan to explore.
    """

    def __init__(
        self, scenario: Scenario, budget_shares: NDArray[np.float64], candidates: int, first_user: int
    ) -> None:
        num_envs = len(budget_shares)
        self.envs = gym.make_vec("MECPlacement-v0", num_envs, scenario=scenario, autoreset_mode=AutoresetMode.DISABLED)
        bare: Any = self.envs.envs[0].unwrapped if isinstance(self.envs, SyncVectorEnv) else self.envs.unwrapped
        _check_spaces(self.envs, bare, scenario)
        if scenario.wrappers:
            _try_wrappers(scenario)
        self.network: Network = bare.network
        self.users = UserFeatures(self.network, num_envs, candidates, first_user)
        self.prices, self.budgets = np.ones(num_envs), self.network.budget * budget_shares
        first_prices = [ConstraintPrice(self.network, each).price for each in self.network.constraints.values()]
        self._first_usage_prices = self.usage_prices = np.tile(first_prices, (num_envs, 1))
        self.info: dict[str, Any] = {}
        self.planned_cost = np.zeros(num_envs)
        self._trace_slots = None if scenario.trace is None else training_slots(resolve_scenario(scenario))
        self._rng = np.random.default_rng()

    def reset(self, seed: int | None) -> None:
        """Begin the episodes: on a trace at a random slot, so that short stretches cover all of it."""
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        options, self._slots_left = None, self.network.slots
        if slots := self._trace_slots:
            slots = slots[self._rng.integers(len(slots)) :]
            options, self._slots_left = {"start": slots.start}, len(slots)
        self.users.reset()
        self._take_in(self.envs.reset(seed=seed, options=options)[0])

    def show(self, policy: Policy | None, passes: int) -> FeatureRows:
        """Return every user's row, after the users have made their plans by `policy`. `step` may overwrite them."""
        self._planned_in_turn = policy is not None
        if policy is None:
            self.users.refresh()
        else:  # each row stays as it was at the user's last turn, so that picking as planned gives the plan
            self.users.plan_in_turn(policy, passes)
        return self.users.rows.reshape(-1, self.users.rows.shape[2])

    def step(self, picks: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.bool_] | None]:
        """Play a slot. Return the rewards and, if the episode is over, whether each environment's was terminated."""
        users = self.users
        picks = picks.reshape(users.plan.shape)
        planned_cost = users.score()[1]
        planned = users.plan.copy()
        users.adopt(picks)
        if not self._planned_in_turn:  # no move was announced, so a user answers for the load that it really meets
            users.refresh()
        burden = users.burden()
        latency, cost = users.score()
        obs, _, terminated, truncated, self.info = self.envs.step(users.plan)
        # What a wrapper does to a user's latency, or hides from its observation, is the user's to learn from.
        surprise = (self.info.get("user_latency", latency) - latency) / users.unit
        if np.isnan(surprise).any():
            raise InputError("a wrapper made info['user_latency'] NaN")
        picked = cost.sum(axis=1)
        charged = np.divide(self.info.get("cost", picked), picked, out=np.ones(len(picked)), where=picked > 0)
        self.planned_cost = charged * (planned_cost.sum(axis=1) if self._planned_in_turn else picked)
        self._steer(self.planned_cost)
        if self.network.constraints:
            self._steer_usage_prices(planned if self._planned_in_turn else users.plan)
        self._take_in(obs)
        rewards = np.clip(-(burden + surprise), -LIMIT, LIMIT).astype(np.float32).ravel()
        self._slots_left -= 1
        return rewards, terminated if (terminated | truncated).any() or not self._slots_left else None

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
        for env, obs in each_env(self._obs):
            usage, active = network.evaluate(obs, plan[env]).usage, np.count_nonzero(obs["active"])
            excess[env] = [each.excess(usage[name], active, network) for name, each in network.constraints.items()]
        prices = self.usage_prices * np.exp(_USAGE_RATE * np.minimum(excess / (network.mean_active or 1.0), 2.0))
        self.usage_prices = np.clip(prices, *(end * self._first_usage_prices for end in _USAGE_PRICE_RANGE))

    def _take_in(self, obs: Mapping[str, NDArray[Any]]) -> None:
        for _, own in each_env(obs) if isinstance(self.envs, SyncVectorEnv) else ():
            self.network._slot(own)  # names what a researcher's wrapper has spoiled
        self._obs = obs
        self.users.begin(obs, self.migration_prices, self.usage_prices)


def _try_wrappers(scenario: Scenario) -> None:
    """Play a slot as the harness would, which names a wrapper's mistakes where a vector environment only trips."""
    with closing(make_env(scenario)) as env:
        try:
            run_episode(env, NeverMigrate(network_of(env)), seed=FIRST_TRAINING_SEED, on_step=lambda *_: True)
        except EpisodeError as error:
            if error.bad_input:
                raise InputError(str(error)) from None
            raise error.__cause__ or error from None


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
