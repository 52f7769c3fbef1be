"""The per-user view."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from pydantic import Field
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, Size, Whole, checked
from mec_gym.agents._user_view.candidates import CANDIDATE_FEATURES
from mec_gym.agents._user_view.features import (
    CANDIDATES,
    OWN,
    PASSES,
    FeatureRows,
    Policy,
    open_candidates,
    row_space,
    split,
)
from mec_gym.train._envs.batched_vec_env import SharedVecEnv
from mec_gym.train._envs.user_batch import UserBatch

_Source = Scenario | str | os.PathLike[str]


class UserView(SharedVecEnv):
    """A Stable-Baselines3 `VecEnv` with a sub-environment for each user, in which a step is a slot.

    **Action.** `Discrete(candidates)`: 0 leaves the service where it is, and the others are the nodes nearest to the
    user, nearest first.

    **Observation.** A row of float32: the user's own state (`OWN_STATE`), then each of `TERMS` for every candidate.
    `split` takes rows apart. An absent user's row is all zeros, and its reward is 0.

    **Reward.** The difference reward: minus what the user's pick adds to the slot's total latency and priced migration
    cost. Each environment's price is steered towards its budget. The environment's own reward is not used.

    **Episodes.** After `seed(s)`, which SB3 calls with a model's seed, the environments play episodes from 2^31 + s on.
    On a trace they start at a random slot.

    Args:
        scenario: A name, a TOML file or a `Scenario`; or a list of them, to train on several traces or maps at once.
        cities: How many environments of each scenario.
        candidates: Nodes that a user chooses among; all of them on a smaller map.
        passes: How often each user may revise its plan in a slot, when there is a `policy`.
        budget_spread: Below 1. The environments' budgets range from 1 - this to 1 + this times the scenario's, so that
            the policy meets many prices.
        **settings: Any setting of `Scenario`, in place of each scenario's own.

    Attributes:
        policy: None, or the learner's present choice as a function from rows to actions. With it, the users first make
            plans in turn, as `UserViewAgent` has them do, and each then sees the others at their plans. Without it,
            each sees the others where they are, and many may rush to the same node. If it has a parameter `users`,
            it is told the index of each row's sub-environment.
        networks: The static description of each scenario.
    """

    OWN_STATE = OWN
    """The names of a row's first numbers."""
    TERMS = CANDIDATE_FEATURES  # the released name; these are not a scenario's terms
    """The names of what a row says about each candidate."""

    def __init__(
        self,
        scenario: _Source | Sequence[_Source] = "paper",
        *,
        cities: int = 1,
        candidates: int = CANDIDATES,
        passes: int = PASSES,
        budget_spread: float = 0.0,
        **settings: Any,
    ) -> None:
        sources: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
        if not sources:
            raise InputError("the list of scenarios is empty")
        self._envs_each: int = checked("cities", cities, Size)
        self._passes: int = checked("passes", passes, Count)
        spread = checked("budget_spread", budget_spread, Annotated[float, Field(ge=0, lt=1)])
        count = self._envs_each * len(sources)
        shares = 1 + spread * np.linspace(-1, 1, count) * (count > 1)
        self._batches: list[UserBatch] = []
        for index, source in enumerate(sources):
            first_user = sum(batch.network.users for batch in self._batches) * self._envs_each
            own_shares = shares[index :: len(sources)]
            self._batches.append(UserBatch(Scenario.load(source, **settings), own_shares, candidates, first_user))
        self.networks = tuple(batch.network for batch in self._batches)
        width, *others = {batch.users.width for batch in self._batches}
        if others:
            fewest = min(network.nodes for network in self.networks)
            raise InputError(f"one of the scenarios has only {fewest} nodes, so 'candidates' should be at most that")
        self._ends = np.cumsum([self._envs_each * network.users for network in self.networks])
        self.policy: Policy | None = None
        self._seed: int | None = None
        super().__init__(int(self._ends[-1]), row_space(width), spaces.Discrete(width))

    @staticmethod
    def split(rows: Any) -> tuple[Any, Any]:
        """Return the (rows, own state) and the (rows, features, candidates) of a 2-D array or tensor."""
        return split(rows)

    @property
    def prices(self) -> NDArray[np.float64]:
        """Each environment's price of migration, over the one at which a typical hop costs one unit. Settable."""
        return np.concatenate([batch.prices for batch in self._batches])

    @prices.setter
    def prices(self, prices: ArrayLike) -> None:
        table = np.full(len(self._batches) * self._envs_each, prices, np.float64).reshape(-1, self._envs_each)
        if not (np.isfinite(table).all() and (table > 0).all()):
            raise InputError("prices should be finite, and above 0")
        for batch, own in zip(self._batches, table, strict=True):
            batch.prices = own

    def _steering_state(self) -> dict[str, NDArray[np.float64]]:
        """Return all the prices, the constraints' too, as a checkpoint has to keep them."""
        usage = {f"prices.{index}": batch.usage_prices for index, batch in enumerate(self._batches)}
        return {"prices": self.prices, **{key: prices for key, prices in usage.items() if prices.size}}

    def _restore_steering(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take up what `_steering_state` returned. Other arrays are ignored."""
        self.prices = arrays["prices"]
        for index, batch in enumerate(self._batches):
            batch.usage_prices = arrays.get(f"prices.{index}", batch.usage_prices)

    def last_slot(self) -> dict[str, float]:
        """Return the last slot's figures, as means over the environments.

        They are `latency`, `cost`, `budget`, `price`, `usage/NAME`, `metrics/NAME` and `planned_cost`, which is the
        cost without the learner's exploring and the one that is steered to the budget.
        """
        found = {"budget": [batch.budgets for batch in self._batches]}
        found["price"] = [batch.migration_prices / batch.users.usual_price for batch in self._batches]
        found["planned_cost"] = [batch.planned_cost for batch in self._batches]
        for batch in self._batches:
            metrics = batch.info.get("metrics", {})
            for name in batch.network.constraints.keys() & batch.info.get("usage", {}).keys():
                found.setdefault(f"usage/{name}", []).append(batch.info["usage"][name])
            for name in ("latency", "cost"):
                found.setdefault(name, []).extend([batch.info[name]] if name in batch.info else [])
            for name, values in metrics.items():
                if f"_{name}" in metrics and getattr(values, "ndim", 0) == 1 and values.dtype.kind in "biuf":
                    found.setdefault(f"metrics/{name}", []).append(values[metrics[f"_{name}"]])
        return {name: float(np.concatenate(arrays).mean()) for name, arrays in found.items() if arrays}

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the episodes of the next `reset`, and return the seed of each environment."""
        self._seed = None if seed is None else FIRST_TRAINING_SEED + checked("seed", seed, Whole)
        return [None if self._seed is None else self._seed + env for env in range(len(self.prices))]

    def reset(self) -> FeatureRows:
        """Begin an episode in every environment."""
        for index, batch in enumerate(self._batches):
            batch.reset(None if self._seed is None else self._seed + index * self._envs_each)
        self._seed = None
        return np.concatenate([batch.show(self.policy, self._passes) for batch in self._batches])

    def step_async(self, actions: NDArray[Any]) -> None:
        """Check the users' picks, and keep them for `step_wait`."""
        self._picks = self._batches[0].users.checked_picks(actions, self.num_envs, "the actions")

    def step_wait(self) -> VecEnvStepReturn:
        """Play a slot. A user's info is empty, except at the end of an episode; `last_slot` has the figures."""
        rows, rewards, done = [], [], np.zeros(self.num_envs, np.bool_)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for batch, picks, end in zip(self._batches, np.split(self._picks, self._ends[:-1]), self._ends, strict=True):
            reward, terminated = batch.step(picks)
            shown = batch.show(self.policy, self._passes)
            if terminated is not None:
                done[end - len(picks) : end] = True
                for index, row in enumerate(shown):
                    cut_short = not terminated[index // batch.network.users]
                    infos[end - len(picks) + index] = {"terminal_observation": row, "TimeLimit.truncated": cut_short}
                batch.reset(None)
                shown = batch.show(self.policy, self._passes)
            rows.append(shown)
            rewards.append(reward)
        return np.concatenate(rows), np.concatenate(rewards), done, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which candidates are open to each user, for MaskablePPO."""
        return np.concatenate([open_candidates(np.concatenate(batch.users.rows)) for batch in self._batches])

    def close(self) -> None:
        """Close the environments."""
        for batch in self._batches:
            batch.envs.close()

    def _owners(self, indices: VecEnvIndices) -> list[Any]:
        batches = np.searchsorted(self._ends, list(self._get_indices(indices)), side="right")
        return [self._batches[index].envs for index in batches]
