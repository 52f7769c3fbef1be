"""The suite's tasks. Each is the named scenario of its name, with test episodes that never change."""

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
from mec_gym.eval._episode.play import make_env, run_episode
from mec_gym.eval._plan.training_part import FIRST_VALIDATION_SEED

TASK = "task"  # the key that a suite's results vary
Download = str | os.PathLike[str]

WHERE_THE_DATA_IS = (
    "The San Francisco tasks need --data: the cabspotting traces, which CRAWDAD publishes as epfl/mobility. "
    "Cite Piorkowski, Sarafijanovic-Djukic and Grossglauser, COMSNETS 2009."
)


@dataclass(frozen=True)
class Task:
    """A named scenario, whose test episodes are those of seeds 0 to `episodes` - 1."""

    name: str
    episodes: int
    positions: str = ""
    """On real data: the `positions_digest` of the right download."""
    bound_sweeps: int = 40
    """On `paper`, 80 raise the bound by 0.004%, and 10 lower it by 0.1%."""

    @property
    def is_real(self) -> bool:
        return bool(self.positions)

    def seeds(self, secret_seed: int | None = None) -> list[int]:
        """Return the test seeds, or as many others that follow from a referee's secret seed."""
        if secret_seed is None:
            return list(range(self.episodes))
        first = 2**20 + int(np.random.SeedSequence(secret_seed).generate_state(1)[0]) % (FIRST_VALIDATION_SEED // 2)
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
        Task("tight-budget-v1", 3),
        Task("rush-hour-v1", 3),
        Task("outages-v1", 3),
        Task("highway-v1", 3),
        Task("late-positions-v1", 3),
        Task("metro-v1", 2, bound_sweeps=16),
        Task("augmented-reality-v1", 3),
        Task("vehicular-v1", 3),
        Task("sf-day-v1", 5, "745ac30262327f60"),
        Task("sf-downtown-v1", 5, "ccfe48f90934b399"),
    )
}
# Each overall score is the mean over one of these, and needs all of its tasks.
GROUPS = {
    "generated": [name for name, task in TASKS.items() if not task.is_real],
    "real": [name for name, task in TASKS.items() if task.is_real],
}


def tasks_named(names: str | Iterable[str]) -> list[Task]:
    """Return some tasks, in the suite's order."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in TASKS:
            raise InputError(f"unknown task {name!r}. {suggest(str(name), TASKS)}")
    return [task for name, task in TASKS.items() if name in names]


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
