"""The per-user environment."""

import os
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError
from mec_gym._fixed_settings import FixedSettings
from mec_gym._model.state import Observation, each_env
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, Size, Whole, checked
from mec_gym._spec.spec import Spec
from mec_gym.agents._user_view.actions import ActionName
from mec_gym.agents._user_view.batch import Batch, Step, UserBatch
from mec_gym.agents._user_view.candidates import CANDIDATE_FEATURES
from mec_gym.agents._user_view.features import CANDIDATES, OWN, PASSES, Policy, checked_actions, open_candidates, split

Source = Scenario | str | os.PathLike[str]


class UserVectorEnv(FixedSettings, VectorEnv[Any, Any, Any]):
    """A Gymnasium vector environment with a sub-environment for each user, in which a step is a slot.

    **Action.** How the user values later slots on each of its candidates, which are its service's node and then the
    nodes nearest to it. The users then take turns, each moving to the candidate with the least `congestion` +
    `comm_delay` + `priced_cost` + value. An action of zeros is the greedy rule.

    - `"weights"`: 6 numbers within ±1. The value is twice their product with the features from `moves` on.
    - `"menu"`: 4i + j of 12, for a weight of (0, 1, 3)[i] on `moves` and (0, 0.25, 0.5, 1)[j] on each forecast.
    - `"costs"`: the value of each candidate, in the features' unit.
    - `"node"`: the index of a candidate, with no turns unless `policy` is set.

    **Observation.** For the last two a row: `OWN_STATE`, then each of `TERMS` for every candidate. For the first two,
    26 numbers: `OWN_STATE`, the `TERMS` of staying, and what the greedy rule's best move adds to them, with sign(x)
    log(1 + |x|) of the last 18. An absent user observes zeros, and its reward is 0.

    **Reward.** The difference reward: minus what the user's node adds to the slot's total latency and priced migration
    cost. Each city's price is steered towards its budget. The info holds the user's own `latency` and `cost`.

    **Episodes.** After `reset(seed=s)` the cities play the training episodes from 2^31 + s on, or from s if it is a
    training seed already. On a trace they start at a random slot.

    Args:
        scenario: A name, a TOML file or a `Scenario`; or a list of them, to train on several traces or maps at once.
        action: See above.
        cities: How many of each scenario.
        candidates: Nodes that a user chooses among; all of them on a smaller map.
        passes: The most turns that each user has in a slot.
        budget_spread: Below 1. The cities' budgets range from 1 - this to 1 + this times the scenario's, so that the
            policy meets many prices.
        autoreset_mode: "NextStep", or "Disabled", which TorchRL needs.
        **settings: Any setting of `Scenario`, in place of each scenario's own.

    Attributes:
        networks: The static description of each scenario.
    """

    OWN_STATE = OWN
    """The names of a row's first numbers."""
    TERMS = CANDIDATE_FEATURES  # the released name; these are not a scenario's terms
    """The names of what a row says about each candidate."""
    split = staticmethod(split)

    def __init__(
        self,
        scenario: Source | Sequence[Source] = "paper",
        *,
        action: ActionName = "weights",
        cities: int = 1,
        candidates: int = CANDIDATES,
        passes: int = PASSES,
        budget_spread: float = 0.0,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        sources: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
        if not sources:
            raise InputError("the list of scenarios is empty")
        if (mode := checked("autoreset_mode", autoreset_mode, AutoresetMode)) is AutoresetMode.SAME_STEP:
            raise InputError("'autoreset_mode' should be 'NextStep' or 'Disabled'; UserView resets in the same step")
        cities, passes = checked("cities", cities, Size), checked("passes", passes, Count)
        spread = checked("budget_spread", budget_spread, Annotated[float, Field(ge=0, lt=1)])
        shares = 1 + spread * np.linspace(-1, 1, count := cities * len(sources)) * (count > 1)
        batches: list[UserBatch] = []
        for index, source in enumerate(sources):
            loaded, first_user = Scenario.load(source, **settings), sum(batch.size for batch in batches)
            batches.append(UserBatch(loaded, action, shares[index :: len(sources)], candidates, passes, first_user))
        if len({batch.users.width for batch in batches}) > 1:
            fewest = min(batch.network.nodes for batch in batches)
            raise InputError(f"one of the scenarios has only {fewest} nodes, so 'candidates' should be at most that")
        self._join(batches, mode)

    @classmethod
    def _of(cls, batches: Sequence[Batch]) -> Self:
        """Return the same environment over users of another kind: an agent's, or those of `ScoringTrainer`."""
        env = cls.__new__(cls)
        env._join(batches, AutoresetMode.NEXT_STEP)
        return env

    def _join(self, batches: Sequence[Any], mode: AutoresetMode) -> None:
        self._batches, self.networks = batches, tuple(batch.network for batch in batches)
        self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(batch.size for batch in batches)])]
        self.num_envs, self.autoreset_mode, self.metadata = self._parts[-1].stop, mode, {"autoreset_mode": mode}
        self.single_observation_space, self.single_action_space = batches[0].observation_space, batches[0].action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._shown: list[Any] = [None] * len(batches)
        self._ended = [False] * len(batches)
        self._restarts_only = False  # if so, a step leaves the batches whose episodes go on as they are

    @property
    def rows(self) -> NDArray[np.float32]:
        """Each user's row, whatever the action."""
        return np.concatenate([users.table for users in self._in_slot()])

    @property
    def candidates(self) -> NDArray[np.int64]:
        """(users, candidates): the node that each of a user's candidates is, in the present slot."""
        return np.concatenate([users.candidates.reshape(-1, users.width) for users in self._in_slot()])

    @property
    def city_observations(self) -> list[Observation]:
        """Each city's own observation of the present slot. The sub-environments are their users, in this order."""
        return [obs for users in self._in_slot() for _, obs in each_env(users.obs)]

    def _in_slot(self) -> list[Any]:
        if self._shown[0] is None:
            raise gym.error.ResetNeeded("there are no rows, candidates or observations before reset()")
        return [batch.users for batch in self._batches]

    @property
    def policy(self) -> Policy | None:
        """For the action "node": None, or the learner's present choice as a function from rows to actions. Settable.

        With it, the users first make plans in turn, as `UserViewAgent` has them do, and each then sees the others at
        their plans. If it has a parameter `users`, it is told the index of each row's sub-environment.
        """
        return self._batches[0].policy  # type: ignore[no-any-return]

    @policy.setter
    def policy(self, policy: Policy | None) -> None:
        if policy is not None and (action := self._batches[0].action.name) != "node":
            raise InputError(f"'policy' is for the action 'node'; on {action!r} the users take turns without it")
        for batch in self._batches:
            batch.policy = policy

    @property
    def prices(self) -> NDArray[np.float64]:
        """Each city's price of migration, over the one at which a typical hop costs one unit. Settable."""
        return np.concatenate([batch.prices for batch in self._batches])

    @prices.setter
    def prices(self, prices: ArrayLike) -> None:
        table = np.full(len(self.prices), prices, np.float64).reshape(len(self._batches), -1)
        if not (np.isfinite(table).all() and (table > 0).all()):
            raise InputError("prices should be finite, and above 0")
        for batch, own in zip(self._batches, table, strict=True):
            batch.prices = own

    def price_state(self) -> dict[str, NDArray[np.float64]]:
        """Return all the prices, the constraints' too. They outlast episodes, so a checkpoint has to keep them."""
        usage = {f"prices.{index}": batch.usage_prices for index, batch in enumerate(self._batches)}
        return {"prices": self.prices, **{key: prices for key, prices in usage.items() if prices.size}}

    def restore_prices(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take up what `price_state` returned. Other arrays are ignored."""
        self.prices = arrays["prices"]
        for index, batch in enumerate(self._batches):
            batch.usage_prices = arrays.get(f"prices.{index}", batch.usage_prices)

    def last_slot(self) -> dict[str, float]:
        """Return the last slot's figures, as means over the cities.

        They are `latency`, `cost`, `budget`, `price`, `usage/NAME`, `metrics/NAME` and `planned_cost`, which is the
        cost before any user departs from the plan of `policy`, and the one that is steered to the budget.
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

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which of each user's candidates are neither full nor down. All of the menu is always open."""
        if self._batches[0].action.name == "menu":
            return np.ones((self.num_envs, self._batches[0].action_space.n), np.bool_)
        return open_candidates(self.rows)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode in every city; with the option `reset_mask`, in those of each scenario that it touches."""
        if unknown := (options or {}).keys() - {"reset_mask"}:
            raise InputError(f"unknown reset option {min(unknown)!r}; the only one is 'reset_mask'")
        if seed is not None:
            super().reset(seed=(seed := checked("seed", seed, Whole)))
            seed += FIRST_TRAINING_SEED * (seed < FIRST_TRAINING_SEED)
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_))
        for index, (batch, part) in enumerate(zip(self._batches, self._parts, strict=True)):
            if mask[part].any() or self._shown[index] is None:
                first = None if seed is None else seed + index * batch.size // batch.network.users
                self._shown[index], self._ended[index] = batch.reset(first), False
        return np.concatenate(self._shown), self._info([{}] * len(self._batches))

    def step(self, actions: Any) -> Step:
        """Play a slot. Where an episode ended in the last step, begin the next one instead."""
        if self._shown[0] is None or (any(self._ended) and self.autoreset_mode is AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("call reset() before the first step, and after an episode without autoreset")
        actions = checked_actions(actions, self.single_action_space, self.num_envs, "the actions")
        rewards, infos = np.zeros(self.num_envs, np.float32), []
        terminated, truncated = np.zeros((2, self.num_envs), np.bool_)
        for index, (batch, part) in enumerate(zip(self._batches, self._parts, strict=True)):
            info: dict[str, Any] = {}
            if self._ended[index]:
                self._shown[index] = batch.restart()
            elif not self._restarts_only:
                self._shown[index], rewards[part], terminated[part], truncated[part], info = batch.step(actions[part])
            self._ended[index] = terminated[part.start] or truncated[part.start]
            infos.append(info)
        return np.concatenate(self._shown), rewards, terminated, truncated, self._info(infos)

    def _info(self, by_batch: Sequence[Mapping[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
        """Every step has both keys, with zeros where no slot was played."""
        info = {key: np.zeros(self.num_envs) for key in ("latency", "cost")}
        for own, part in zip(by_batch, self._parts, strict=True):
            for key, values in own.items():
                info[key][part] = values
        return info | {f"_{key}": np.ones(self.num_envs, np.bool_) for key in info}

    def close_extras(self, **_: Any) -> None:
        """Close the cities."""
        for batch in self._batches:
            if batch.envs is not None:
                batch.envs.close()


def checked_wrappers(user_wrappers: Sequence[Any], action: str) -> tuple[Any, ...]:
    """Return the wrappers as callables and specs."""
    if (wrappers := Scenario(wrappers=user_wrappers).wrappers) and action == "node":
        raise InputError(
            "'user_wrappers' cannot be used with the action 'node', whose policy is called several times in a slot. "
            "The action 'costs' has the same rows"
        )
    return wrappers


def layers_of(env: UserVectorEnv, wrappers: Sequence[Any]) -> list[VectorEnv[Any, Any, Any]]:
    """Return the environment, and then each wrapper around the one before."""
    layers: list[VectorEnv[Any, Any, Any]] = [env]
    for wrapper in wrappers:
        if isinstance(wrapper, type) and issubclass(wrapper, gym.Wrapper):
            raise InputError(f"user wrapper {wrapper.__name__} is for one environment; it should be a VectorWrapper")
        layers.append(wrapper.build(layers[-1]) if isinstance(wrapper, Spec) else wrapper(layers[-1]))
    return layers
