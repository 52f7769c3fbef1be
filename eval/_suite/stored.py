"""What ships with the suite: each task's reference and bound, and the leaderboard's rows.

`benchmarks/leaderboard.py` writes these files.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from mec_gym.eval._episode.episode import Episode

VERSION = 1
FOLDER = Path(__file__).with_name("results")
OPENING_SLOTS = 25


@dataclass(frozen=True)
class Anchors:
    """The objectives that score 0 and 100 on a task, by episode."""

    digest: str
    """Of the task's test episodes."""
    V: float
    """The reference is `best-response` at this V."""
    reference: list[float]
    bound: list[float]
    opening: float
    """The reference's; see `opening_of`."""
    fixed_rules: dict[str, float | None] = field(default_factory=dict)
    """The mean objective of agents that learn nothing; None for one that is over a limit."""

    def score(self, objective: float) -> float:
        """Return the score of a mean objective."""
        return 100 * (fmean(self.reference) - objective) / (fmean(self.reference) - fmean(self.bound))


@dataclass(frozen=True)
class TaskResult:
    """What a method did on one task."""

    digest: str
    status: str
    """As in a comparison's summary. Only "ranked" has a score."""
    objective: dict[str, list[float]]
    """By training run, or by the one agent: each test episode's."""
    decision_ms: float
    opening: float
    V: float | None = None
    """What `V=auto` chose for the first run."""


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
    check: str = ""


def opening_of(episode: Episode) -> float:
    """Return the mean latency of the first slots: a figure that is quick to compute again, to see if it is stale."""
    return float(episode.curves["latency"][:OPENING_SLOTS].mean())


def stored_anchors() -> dict[str, Anchors]:
    """Return each task's anchors."""
    content = json.loads((FOLDER / "anchors.json").read_bytes())
    return {name: Anchors(**anchors) for name, anchors in content["tasks"].items()}


def stored_methods() -> list[MethodResult]:
    """Return the leaderboard's rows."""
    methods = []
    for file in sorted(FOLDER.glob("*/*.json")):
        content = json.loads(file.read_bytes())["method"]
        tasks = {name: TaskResult(**result) for name, result in content["tasks"].items()}
        methods.append(MethodResult(**content | {"tasks": tasks}))
    return methods
