"""The users' choices of `dqn`, `mappo` and `recurrent-ppo`, as an environment for Stable-Baselines3."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._budget_price import BudgetPrice
from mec_gym.agents._published.choices import LIMIT, UserChoices
from mec_gym.eval._episode.play import make_env, network_for, network_of
from mec_gym.train._envs.batched_vec_env import SharedVecEnv
from mec_gym.wrappers._recoded_action import as_nodes

State = Callable[[Observation], NDArray[np.float32]]

_USERS_AT_ONCE, _MOST_ENVS = 600, 16
_PRICE_SPREAD = 2.0  # a user's price is within this factor of the level, so that the policy learns to answer prices
_STEERING_RATE = 0.02  # the rise of the level's logarithm after a slot that costs twice the budget
_LEVEL_RANGE = (0.02, 10.0)


class _Users:
    """The users of one environment. `price_level` is steered towards the budget, and outlasts episodes."""

    def __init__(self, scenario: Scenario, nearest: int, sees_loads: bool, state: Callable[[Network], State]) -> None:
        self.env = make_env(scenario)
        self.network = network_of(self.env)
        self.choices = UserChoices(self.network, nearest=nearest, sees_loads=sees_loads)
        self._state, self.price_level = state(self.network), 1.0

    def begin(self, seed: int, *, anywhere: bool) -> NDArray[np.float32]:
        """Begin an episode. A round is shorter than one, so it starts `anywhere`, and training meets the whole day."""
        network, self.rng = self.network, np.random.default_rng([seed, 1])
        self._obs, _ = self.env.reset(seed=seed)
        self.choices.reset()
        spread = _PRICE_SPREAD if network.budget < math.inf else 1.0
        self._first_price = BudgetPrice(network).price * spread ** self.rng.uniform(-1, 1, network.users)
        rows = self._rows()  # names a wrapper that has replaced the observation
        for _ in range(self.rng.integers(network.slots) if anywhere else 0):
            self._obs, _, terminated, truncated, _ = self.env.step(as_nodes(self._obs["cell"]))
            if terminated or truncated:
                return self.begin(seed, anywhere=False)
        self.choices.reset()
        return self._rows() if anywhere else rows

    def step(
        self, picks: NDArray[np.int64], exploring: NDArray[np.bool_], difference: bool
    ) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        choices, before = self.choices, self._obs
        action = choices.placement(picks, self.rng)
        met = self.network.options(before, action[:, None], action=action)
        self._obs, _, terminated, truncated, info = self.env.step(as_nodes(action))
        choices.played(info)
        # The usual delay nearby does not depend on the user's choice. Taking it off centres the returns.
        burden = info.get("user_latency", (met.compute_delay + met.comm_delay)[:, 0]) + self._price * met.cost[:, 0]
        burden -= choices.usual(choices.options.compute_delay)[:, 0]
        if difference:
            burden += (met.crowding - choices.usual(choices.options.crowding))[:, 0]
        if 0 < self.network.budget < math.inf:
            excess = min((info.get("cost", met.cost.sum()) - met.cost[exploring].sum()) / self.network.budget - 1, 1.0)
            self.price_level = float(np.clip(self.price_level * math.exp(_STEERING_RATE * excess), *_LEVEL_RANGE))
        return self._rows(), np.clip(-burden / choices.unit, -LIMIT, LIMIT), terminated, truncated, info

    def _rows(self) -> NDArray[np.float32]:
        self._price = np.maximum(self.price_level * self._first_price, self.network.cost_weight)
        rows, state = self.choices.rows(self._obs, self._price), self._state(self._obs)
        return np.hstack([rows, np.broadcast_to(state, (len(rows), len(state)))]) if len(state) else rows


class ChoiceEnv(SharedVecEnv):
    """A `VecEnv` with a sub-environment for each user. A row is that of `UserChoices`, followed by the `state`.

    Attributes:
        next_seed: Of the next episode to begin.
        exploring: By user, for the learner to set: whether its pick is a random one, whose cost raises no price.
        figures: By name, a value for each slot played.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        *,
        nearest: int,
        sees_loads: bool,
        difference: bool,
        state: Callable[[Network], State],
        first_seed: int,
    ) -> None:
        copies = min(math.ceil(_USERS_AT_ONCE / sum(network_for(each).users for each in scenarios)), _MOST_ENVS)
        self._envs = [_Users(each, nearest, sees_loads, state) for each in scenarios for _ in range(copies)]
        self._ends = np.cumsum([env.network.users for env in self._envs])
        self._difference, self.next_seed = difference, first_seed
        self.choices, self.exploring = self._envs[0].choices, np.zeros(self._ends[-1], np.bool_)
        self.figures: defaultdict[str, list[float]] = defaultdict(list)
        size, *others = {env.begin(first_seed, anywhere=False).shape[1] for env in self._envs[::copies]}
        if others:
            raise InputError("this learner needs the same number of nodes on every trace; set 'grid' or 'sites'")
        rows = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        super().__init__(int(self._ends[-1]), rows, spaces.Discrete(self.choices.count))

    @property
    def price_levels(self) -> NDArray[np.float64]:
        """By environment: its price of migration, over `BudgetPrice`'s first."""
        return np.array([env.price_level for env in self._envs])

    @price_levels.setter
    def price_levels(self, levels: NDArray[np.float64]) -> None:
        for env, level in zip(self._envs, levels.tolist(), strict=True):
            env.price_level = level

    def reset(self) -> NDArray[np.float32]:
        self.figures.clear()
        return np.concatenate([self._begin(env, anywhere=True) for env in self._envs])

    def take_turns(self, rows: NDArray[np.float32], choose: Callable[..., Any], turns: int) -> NDArray[np.int64]:
        """Let each environment's users pick in `turns` groups, by `choose(users)`. Their rows are revised in place."""
        picks = []
        for env, users in zip(self._envs, np.split(np.arange(self.num_envs), self._ends[:-1]), strict=True):
            own_rows = rows[users[0] : users[-1] + 1, : env.choices.row_size]
            picks.append(env.choices.take_turns(own_rows, lambda k, users=users: choose(users[k]), turns, env.rng))
        return np.concatenate(picks)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._picks = np.split(actions, self._ends[:-1])

    def step_wait(self) -> VecEnvStepReturn:
        rows, rewards, done = [], [], []
        infos: list[dict[str, Any]] = []
        for env, picks, exploring in zip(
            self._envs, self._picks, np.split(self.exploring, self._ends[:-1]), strict=True
        ):
            shown, reward, terminated, truncated, info = env.step(picks, exploring, self._difference)
            for name, value in {"reward": reward.mean(), "price": env.price_level, **info}.items():
                if name in ("latency", "cost", "reward", "price"):
                    self.figures[name].append(value)
            if terminated or truncated:
                infos += [{"terminal_observation": row, "TimeLimit.truncated": not terminated} for row in shown]
                shown = self._begin(env, anywhere=False)
            else:
                infos += [{} for _ in range(len(shown))]
            rows.append(shown)
            rewards.append(reward)
            done.append(np.full(len(shown), terminated or truncated))
        return np.concatenate(rows), np.concatenate(rewards, dtype=np.float32), np.concatenate(done), infos

    def close(self) -> None:
        for env in self._envs:
            env.env.close()

    def _begin(self, env: _Users, *, anywhere: bool) -> NDArray[np.float32]:
        self.next_seed += 1
        return env.begin(self.next_seed - 1, anywhere=anywhere)

    def _owners(self, indices: VecEnvIndices) -> list[Any]:
        return [self._envs[env].env for env in np.searchsorted(self._ends, list(self._get_indices(indices)), "right")]
