"""What ships with the suite: each task's reference and bound, and the leaderboard's rows.

`benchmarks/leaderboard.py` writes these files.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._suite.tasks import TASKS

VERSION = 2
FOLDER = Path(__file__).with_name("results")
OPENING_SLOTS = 25


@dataclass(frozen=True)
class Anchors:
    """The objectives that score 0 and 100 on a task, by episode."""

    digest: str
    """Of the task's test episodes."""
    agent: str
    """The spec of the reference, as it was tuned on training episodes."""
    reference: list[float]
    bound: list[float]
    opening: float
    """The reference's; see `opening_of`."""
    fixed_rules: dict[str, float | None] = field(default_factory=dict)
    """The mean objective of agents that learn nothing; None for one that is over a limit."""

    @property
    def gap(self) -> float:
        """By how much the bound lies below the reference: 100 points of score."""
        return fmean(self.reference) - fmean(self.bound)

    def score(self, objective: float) -> float:
        """Return the score of a mean objective."""
        return 100 * (fmean(self.reference) - objective) / self.gap


@dataclass(frozen=True)
class TaskResult:
    """What a method did on one task."""

    digest: str
    status: str
    """As in a comparison's summary. Only "ranked" has a score, unless there are `lowest` runs."""
    objective: dict[str, list[float]]
    """By training run, or by the one agent: each test episode's."""
    decision_ms: float
    opening: float
    V: float | None = None
    """What `V=auto` chose for the first run."""
    lowest: dict[str, str] = field(default_factory=dict)
    """On a task of v2: the status of each run that gets the lowest score, since it passed a limit or did not play."""
    training: dict[str, float] = field(default_factory=dict)
    """The mean `slots` and `cpu_seconds` of its training runs, if `mec-train` recorded them."""
    caveats: list[str] = field(default_factory=list)
    """Such as that a run is unfinished."""


@dataclass(frozen=True)
class MethodResult:
    """A row of the leaderboard."""

    label: str
    tasks: dict[str, TaskResult]
    agents: list[str] = field(default_factory=list)
    """The specs of its runs, in which `{task}` stands for a task's name."""
    training: list[str] = field(default_factory=list)
    """The commands that train them."""
    training_minutes: float | None = None
    """CPU time of one training run."""
    training_slots: int | None = None
    check: str = ""
    decision_time: float | None = None
    """As a multiple of the reference's, on a quiet machine."""
    forecast: str = ""
    """The spec of a wrapper that tells it the future. Such a row is not ranked."""

    @property
    def per_task(self) -> bool:
        """Whether each task has training runs of its own, which are named after it."""
        return all(task in run for task, result in self.tasks.items() for run in result.objective)


def opening_of(episode: Episode) -> float:
    """Return the mean latency of the first slots: a figure that is quick to compute again, to see if it is stale."""
    return float(episode.curves["latency"][:OPENING_SLOTS].mean())


def stored_anchors(validation: bool = False) -> dict[str, Anchors]:
    """Return each task's anchors, on its test episodes or its validation episodes."""
    content = json.loads((FOLDER / "anchors.json").read_bytes())
    return {name: Anchors(**anchors) for name, anchors in content["validation" if validation else "test"].items()}


def stored_methods(version: str) -> list[MethodResult]:
    """Return the rows of a version's leaderboard. The San Francisco tasks are v1's, so a row may have them there."""
    earlier = {row.label: row.tasks for row in (() if version == "v1" else stored_methods("v1"))}
    methods = []
    for file in sorted(FOLDER.glob(f"{version}/*.json")):
        content = json.loads(file.read_bytes())["method"]
        tasks = {name: TaskResult(**result) for name, result in content["tasks"].items()}
        real = {name: result for name, result in earlier.get(content["label"], {}).items() if TASKS[name].is_real}
        methods.append(MethodResult(**content | {"tasks": real | tasks}))
    return methods
