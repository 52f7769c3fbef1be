"""The best possible latency of an episode, bracketed from both sides."""

from __future__ import annotations

import os
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._env import MECPlacementEnv, make_env
from mec_gym._errors import InputError
from mec_gym._model.network import Observation, read_only
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, NonNegative, Whole, checked
from mec_gym.eval._bounds.future import record
from mec_gym.eval._bounds.planner import Planner
from mec_gym.eval._bounds.refusals import check_boundable
from mec_gym.eval._bounds.search import BestPlan, Progress, find_bound, find_schedule
from mec_gym.eval._bounds.tables import tables_of


@dataclass(frozen=True, eq=False, kw_only=True)
class EpisodeBound:
    """What `episode_bound` found.

    Attributes:
        latency: No policy, even one that knows the future, has a lower mean latency at a mean cost within `budget`.
        budget: The mean cost a slot that this is for.
        slope: Seconds by which the bound falls for each further unit of budget; see `at`.
        seed: The episode.
        schedule: (slots, users) actions that were chosen with knowledge of the future, and that cost at most `budget`
            on average. None if none was asked for.
    """

    latency: float
    budget: float
    slope: float
    seed: int
    schedule: NDArray[np.int16] | None = field(repr=False)

    def at(self, cost: ArrayLike) -> Any:
        """Return a lower bound on latency at any mean cost, or at an array of them. It is tightest at `budget`."""
        return self.latency - self.slope * (np.asarray(cost, dtype=np.float64) - self.budget)

    def agent(self) -> Any:
        """Return an agent that replays the schedule, for the episode of `seed` only. It sees the future."""
        if self.schedule is None:
            raise InputError("there is no schedule to replay: this bound was computed with schedule=False")
        return _Replay(self.schedule, self.seed)


class _Replay:
    def __init__(self, schedule: NDArray[np.int16], seed: int) -> None:
        self._schedule, self._seed, self._slot = schedule, seed, 0

    def reset(self, seed: int | None = None) -> None:
        if seed not in (None, self._seed):
            raise InputError(f"this schedule was made for the episode of seed {self._seed}, not {seed}")
        self._slot = 0

    def act(self, obs: Observation) -> NDArray[np.int64]:
        self._slot += 1
        return np.array(self._schedule[self._slot - 1], dtype=np.int64)


def episode_bound(
    scenario: gym.Env[Any, Any] | Scenario | str | os.PathLike[str] = "paper",
    *,
    seed: int,
    budget: float | None = None,
    schedule: bool = True,
    sweeps: int = 80,
    progress: Progress | None = None,
) -> EpisodeBound:
    """Return a proven lower bound on an episode's mean latency, and a clairvoyant schedule that comes close to it.

    Args:
        scenario: A scenario, its name or file, or an environment, which is left as it is.
        seed: The episode that `reset(seed=seed)` gives.
        budget: Mean cost a slot; by default the scenario's. Agents count as within budget up to 1.01 times that.
        schedule: Whether to search for the schedule too, which takes half as long again.
        sweeps: How often each user's path is solved for the bound. It is valid at any number, and tighter with more.
        progress: Is told the share of the work that is done.

    Raises:
        InputError: A wrapper does not declare `preserves_dynamics = True`, or the episode is too large.
    """
    seed, sweeps = checked("seed", seed, Whole), checked("sweeps", sweeps, Count)
    report = progress or (lambda _: None)
    with closing(_own_env(scenario)) as env:
        network = env.network
        budget = network.budget if budget is None else float(checked("budget", budget, NonNegative))
        future = record(env, seed)
        planner = Planner(future, tables_of(network, env.scenario), budget * network.slots)

    best, share = BestPlan(planner), 2 / 3 if schedule else 1.0
    total, cost_price = find_bound(planner, sweeps, lambda done: report(share * done))
    if schedule:
        find_schedule(planner, best, -(-sweeps // 2), lambda done: report(share + (1 - share) * done))
    user_slots = max(int(future.active.sum()), 1)
    return EpisodeBound(
        latency=total / user_slots,
        budget=budget,
        slope=cost_price * network.slots / user_slots,
        seed=seed,
        schedule=read_only(np.ascontiguousarray(best.node.T)) if schedule else None,
    )


def _own_env(source: gym.Env[Any, Any] | Scenario | str | os.PathLike[str]) -> MECPlacementEnv:
    """Return a bare environment that nobody else is stepping."""
    if not isinstance(source, gym.Env):
        with closing(make_env(source)) as env:
            return _own_env(env)
    check_boundable(source)
    return MECPlacementEnv(source.unwrapped.scenario)  # type: ignore[attr-defined]
