"""The suite's versions and tasks. A task is the named scenario of its name, with test episodes that never change."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym import agents
from mec_gym._data.resolve import resolve_geography
from mec_gym._errors import InputError, suggest
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Whole, checked
from mec_gym.eval._episode.episode import BUDGET_TOLERANCE
from mec_gym.eval._episode.play import make_env, run_episode
from mec_gym.eval._plan.training_part import FIRST_VALIDATION_SEED

TASK = "task"  # the key that a suite's results vary
Download = str | os.PathLike[str]
VERSIONS = ("v1", "v2")

WHERE_THE_DATA_IS = (
    "The San Francisco tasks need --data: the cabspotting traces, which CRAWDAD publishes as epfl/mobility. "
    "Cite Piorkowski, Sarafijanovic-Djukic and Grossglauser, COMSNETS 2009."
)


@dataclass(frozen=True)
class Task:
    """A named scenario, whose test episodes are those of `episodes` seeds in a row, from `first_seed` on."""

    name: str
    episodes: int
    positions: str = ""
    """On real data: the `positions_digest` of the right download."""
    bound_sweeps: int = 40
    """On `paper`, 80 raise the bound by 0.004%, and 10 lower it by 0.1%."""
    first_seed: int = 0
    shares: str = ""
    """The task whose movement its episodes replay, so that luck on one is luck on both."""
    agent_wrappers: tuple[str, ...] = ()
    """For its reference, for training runs, and for the shipped agents that need them."""

    @property
    def version(self) -> str:
        return self.name.rpartition("-")[2]

    @property
    def is_real(self) -> bool:
        return bool(self.positions)

    @property
    def bound(self) -> dict[str, Any]:
        """The arguments of its `episode_bound`. Those of v1 price no limit on energy."""
        priced = {} if self.version == "v1" else {"of_limit": BUDGET_TOLERANCE}
        return {"sweeps": self.bound_sweeps, "schedule": False, **priced}

    def seeds(self, secret_seed: int | None = None, validation: bool = False) -> list[int]:
        """Return the test seeds, the validation seeds, or as many others that follow from a referee's secret seed."""
        first = self.first_seed + FIRST_VALIDATION_SEED * validation
        if secret_seed is not None:
            first += 2**20 + int(np.random.SeedSequence(secret_seed).generate_state(1)[0]) % 2**29
        return list(range(first, first + self.episodes))

    def scenario(self, data: Download | None = None) -> Scenario:
        """Return the task's scenario. Raises `InputError` if it needs `data`, and that is not the right download."""
        if not self.is_real:
            return Scenario.load(self.name)
        if data is None:
            raise InputError(f"{self.name} has no data. {WHERE_THE_DATA_IS}")
        wrong = f"{data} is not the San Francisco download that {self.name} is defined on"
        try:
            scenario = Scenario.load(self.name, trace=data)
            found = positions_digest(scenario)
        except InputError as error:
            raise InputError(f"{wrong}: {error}") from None
        if found != self.positions:
            raise InputError(
                f"{wrong}: its positions from 17 to 31 May 2008 have the digest {found}, not {self.positions}. "
                "It may be cut short, or lack some cabs."
            )
        return scenario


TASKS = {
    task.name: task
    for task in (
        Task("paper-v1", 3),
        Task("tight-budget-v1", 3, shares="paper-v1"),
        Task("rush-hour-v1", 3),
        Task("outages-v1", 3, shares="paper-v1"),
        Task("highway-v1", 3),
        Task("late-positions-v1", 3, shares="paper-v1"),
        Task("metro-v1", 2, bound_sweeps=16),
        Task("augmented-reality-v1", 3, shares="paper-v1"),
        Task("vehicular-v1", 3),
        Task("paper-v2", 5, first_seed=100),
        Task("rush-hour-v2", 5, first_seed=200),
        Task("highway-v2", 5, first_seed=300),
        Task("routines-v2", 5, first_seed=400),
        Task("silent-outages-v2", 5, first_seed=500, agent_wrappers=("mec_gym.wrappers:EstimatedCapacity",)),
        Task("car-servers-v2", 5, first_seed=600),
        Task("augmented-reality-v2", 5, bound_sweeps=100, first_seed=700),
        Task("vehicular-v2", 5, first_seed=800),
        Task("sf-day-v1", 5, "745ac30262327f60"),
        Task("sf-downtown-v1", 5, "ccfe48f90934b399", shares="sf-day-v1"),
    )
}


@dataclass(frozen=True)
class Suite:
    """A version of the suite, and which of its episodes are played. The San Francisco tasks belong to every version."""

    version: str = "v1"
    secret_seed: int | None = None
    validation: bool = False

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise InputError(f"unknown suite {self.version!r}; it is {' or '.join(VERSIONS)}")
        object.__setattr__(self, "secret_seed", checked("secret_seed", self.secret_seed, Whole | None))
        if checked("validation", self.validation, bool) and self.secret_seed is not None:
            raise InputError("give either --validation or --secret-seed: each plays episodes of its own")

    @property
    def plays_test_episodes(self) -> bool:
        return self.secret_seed is None and not self.validation

    @property
    def title(self) -> str:
        return f"the mec-gym suite, {self.version}" + ", validation episodes" * self.validation

    @property
    def groups(self) -> dict[str, list[str]]:
        """Each overall score is the mean over one of these lists of tasks, and needs all of them."""
        return {
            "generated": [name for name, task in TASKS.items() if task.version == self.version and not task.is_real],
            "real": [name for name, task in TASKS.items() if task.is_real],
        }

    def seeds(self, task: Task) -> list[int]:
        """Return the seeds of a task's episodes."""
        return task.seeds(self.secret_seed, self.validation)

    def tasks(self, names: str | Iterable[str] | None = None) -> list[Task]:
        """Return some tasks, or all, in the suite's order."""
        own = [name for group in self.groups.values() for name in group]
        names = [names] if isinstance(names, str) else list(names or own)
        for name in (name for name in names if name not in own):
            if name in TASKS:
                raise InputError(f"{name} is no task of suite {self.version}: give --suite {TASKS[name].version}")
            raise InputError(f"unknown task {name!r}. {suggest(str(name), own)}")
        return [TASKS[name] for name in own if name in names]

    def chosen(self, names: str | Iterable[str] | None, data: Download | None) -> tuple[list[Task], list[str]]:
        """Return the tasks to run, and a note on those that are left out."""
        tasks, why = self.tasks(names), WHERE_THE_DATA_IS
        if not self.plays_test_episodes:
            why = "The San Francisco tasks have no other test days, so no secret seed or validation applies to them."
            if names and any(task.is_real for task in tasks):
                raise InputError(why)
        if names or (data is not None and self.plays_test_episodes):
            return tasks, []
        return [task for task in tasks if not task.is_real], [why]


def positions_digest(scenario: Scenario) -> str:
    """Return a digest of who is where, to the metre, in every slot of a trace: training days and test days."""
    trace = resolve_geography(scenario).trace
    assert trace is not None
    digest = hashlib.sha256(np.ascontiguousarray(trace.active).tobytes())
    for metres in (trace.x, trace.y):
        digest.update(np.rint(metres[trace.active]).astype("<i4").tobytes())
    return digest.hexdigest()[:16]


def episodes_digest(scenario: Scenario, seeds: Iterable[int]) -> str:
    """Return a digest of some episodes: what happens in each slot, and what following every user is charged."""
    digest = hashlib.sha256()

    def add(obs: dict[str, Any], *_: Any) -> None:
        digest.update(b"".join(obs[key].tobytes() for key in ("active", "cell", "demand", "capacity")))

    with closing(make_env(scenario)) as env:
        for seed in seeds:
            episode = run_episode(env, agents.make("always-migrate", env), seed=seed, on_step=add)
            figures = (episode.objective, episode.cost, episode.budget, *episode.of_limit.values())
            digest.update(" ".join(f"{figure:.9g}" for figure in figures).encode())
    return digest.hexdigest()[:16]
