"""The users' choices of `dqn`, `mappo` and `recurrent-ppo`, as an environment for Stable-Baselines3."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._budget_price import BudgetPrice, ConstraintPrice
from mec_gym.agents._published.choices import LIMIT, UserChoices
from mec_gym.agents._user_view.batch import Batch, Step
from mec_gym.agents._user_view.env import UserVectorEnv
from mec_gym.eval._episode.play import make_env, network_for, network_of
from mec_gym.train._envs.user_view import UserVecEnv
from mec_gym.wrappers._recoded_action import as_nodes

State = Callable[[Observation], NDArray[np.float32]]
_Choices = Callable[[Network], UserChoices]
_States = Callable[[Network], State]

_USERS_AT_ONCE, _MOST_ENVS = 600, 16
_PRICE_SPREAD = 2.0  # a user's price is within this factor of the level, so that the policy learns to answer prices
_STEERING_RATE = 0.02  # the rise of a level's logarithm after a slot that uses twice the budget or limit
_USAGE_RATE = 0.2  # the same for a `Budget` constraint, most of whose usage may not answer a price
_LEVEL_RANGE = (0.02, 10.0)


class _Users(Batch):
    """The users of one city. `levels` are steered towards the budget and each limit, and outlast episodes."""

    def __init__(self, owner: "ChoiceEnv", scenario: Scenario, choices: _Choices, state: _States) -> None:
        self._owner, self.envs = owner, make_env(scenario)
        self.network = network_of(self.envs)
        self.choices, self._state = choices(self.network), state(self.network)
        paced = [ConstraintPrice(self.network, each) for each in self.network.constraints.values()]
        self._first_usage_prices, self.levels = [each.first for each in paced], np.ones(1 + len(paced))
        self._rates = [_STEERING_RATE, *(_STEERING_RATE if each.is_deadline else _USAGE_RATE for each in paced)]
        self.size, row_size = self._begin(owner.next_seed, anywhere=False).shape
        self.observation_space = spaces.Box(-np.inf, np.inf, (row_size,), np.float32)
        self.action_space = spaces.Discrete(self.choices.count)
        self.exploring = np.zeros(self.size, np.bool_)

    def reset(self, seed: int | None, *, anywhere: bool = True) -> NDArray[np.float32]:
        self._owner.next_seed += 1
        return self._begin(self._owner.next_seed - 1, anywhere=anywhere)

    def restart(self) -> NDArray[np.float32]:
        return self.reset(None, anywhere=False)

    def _begin(self, seed: int, *, anywhere: bool) -> NDArray[np.float32]:
        """Begin an episode. A round is shorter than one, so it starts `anywhere`, and training meets the whole day."""
        network, self.rng = self.network, np.random.default_rng([seed, 1])
        self._obs, _ = self.envs.reset(seed=seed)
        self.choices.reset()
        spread = _PRICE_SPREAD if network.budget < math.inf else 1.0
        self._first_price = BudgetPrice(network).price * spread ** self.rng.uniform(-1, 1, network.users)
        rows = self._rows()  # names a wrapper that has replaced the observation
        for _ in range(self.rng.integers(network.slots) if anywhere else 0):
            self._obs, _, terminated, truncated, _ = self.envs.step(as_nodes(self._obs["cell"]))
            if terminated or truncated:
                return self._begin(seed, anywhere=False)
        self.choices.reset()
        return self._rows() if anywhere else rows

    def step(self, actions: NDArray[np.int64]) -> Step:
        network, choices, before = self.network, self.choices, self._obs
        action = choices.placement(actions, self.rng)
        met = network.options(before, action[:, None], action=action)
        self._obs, _, terminated, truncated, info = self.envs.step(as_nodes(action))
        choices.last_latency = latency = np.array(info.get("user_latency", (met.compute_delay + met.comm_delay)[:, 0]))
        usage = choices.usage[np.arange(self.size), np.where(action == before["placement"], 0, actions)]
        burden = latency + self._price * met.cost[:, 0] + choices.penalty(latency) + usage
        # The usual delay nearby does not depend on the user's choice. Taking it off centres the returns.
        burden -= choices.usual(choices.options.compute_delay)[:, 0]
        if self._owner.difference:
            burden += (met.crowding - choices.usual(choices.options.crowding))[:, 0]
            burden += choices.caused(action, met.compute_delay[:, 0], latency)[1]
        spent = info.get("cost", met.cost.sum()) - met.cost[self.exploring].sum()
        shares, active = [spent / network.budget if 0 < network.budget < math.inf else 1.0], before["active"].sum()
        shares += [each.of_limit(info["usage"][name], active) for name, each in network.constraints.items()]
        self.levels[:] = np.clip(self.levels * np.exp(self._rates * (np.minimum(shares, 2.0) - 1)), *_LEVEL_RANGE)
        rewards = np.clip(-burden / choices.unit, -LIMIT, LIMIT)
        for name, value in {"reward": rewards.mean(), "price": self.levels[0], **info}.items():
            if name in ("latency", "cost", "reward", "price"):
                self._owner.figures[name].append(value)
        return self._rows(), rewards, np.full(self.size, terminated), np.full(self.size, truncated), {}

    def _rows(self) -> NDArray[np.float32]:
        self._price = np.maximum(self.levels[0] * self._first_price, self.network.cost_weight)
        rows = self.choices.rows(self._obs, self._price, self.levels[1:] * self._first_usage_prices)
        state = self._state(self._obs)
        return np.hstack([rows, np.broadcast_to(state, (len(rows), len(state)))]) if len(state) else rows


class ChoiceEnv(UserVecEnv):
    """The per-user environment with other rows: that of `UserChoices`, followed by the `state`.

    Attributes:
        next_seed: Of the next episode to begin.
        price_levels: A row for each city: its price of migration and of each constraint, over the first. Write into it.
        exploring: By user, for the learner to set: whether its pick is a random one, whose cost raises no price.
        figures: By name, a value for each slot played.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], choices: _Choices, state: _States, first_seed: int, *, difference: bool
    ) -> None:
        copies = min(math.ceil(_USERS_AT_ONCE / sum(network_for(each).users for each in scenarios)), _MOST_ENVS)
        self.difference, self.next_seed = difference, first_seed
        self._envs = [_Users(self, each, choices, state) for each in scenarios for _ in range(copies)]
        if len({env.observation_space.shape for env in self._envs}) > 1:
            raise InputError("this learner needs the same number of nodes on every trace; set 'grid' or 'sites'")
        super().__init__(UserVectorEnv._of(self._envs))
        self.choices, self.exploring = self._envs[0].choices, np.zeros(self.num_envs, np.bool_)
        self.price_levels = np.array([env.levels for env in self._envs])
        for env, own in zip(self._envs, self.price_levels, strict=True):
            env.levels = own
        self.figures: defaultdict[str, list[float]] = defaultdict(list)

    def reset(self) -> Any:
        self.figures.clear()
        return super().reset()

    def take_turns(self, rows: NDArray[np.float32], choose: Callable[..., Any], turns: int) -> NDArray[np.int64]:
        """Let each environment's users pick in `turns` groups, by `choose(users)`. Their rows are revised in place."""
        picks = []
        for env, part in zip(self._envs, self._bare._parts, strict=True):
            own_rows, users = rows[part, : env.choices.row_size], np.arange(self.num_envs)[part]
            picks.append(env.choices.take_turns(own_rows, lambda k, users=users: choose(users[k]), turns, env.rng))
        return np.concatenate(picks)

    def step_async(self, actions: NDArray[Any]) -> None:
        for env, part in zip(self._envs, self._bare._parts, strict=True):
            env.exploring = self.exploring[part]
        super().step_async(actions)
