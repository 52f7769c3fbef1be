"""An episode that finished, and one that did not, each with its labels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from mec_gym._platforms import readable
from mec_gym.eval._episode.auto_v import AutoV
from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._plan.jobs import BoundResult, JobFailure, JobResult
from mec_gym.eval._plan.plan import EpisodeRow
from mec_gym.eval._plan.points import at_point


@dataclass(frozen=True)
class Record:
    """One agent's episode at one point of a sweep."""

    label: str
    """The name of its row in the summary: `agent`, unless it was given another."""
    agent: str
    """The spec as typed, or the name of the class."""
    seed: int
    vary: dict[str, Any]
    """The value of each varied key."""
    episode: Episode
    V: float | None = None
    """What `V=auto` chose."""
    bound: float | None = None
    """The episode's lower bound on latency, at 1.01 x budget."""
    bound_slope: float | None = None
    """At any other mean cost, `bound - bound_slope x (cost - 1.01 x budget)` is a lower bound too."""
    clairvoyant: bool = False
    """True for the schedule that sees the future, which is no agent and is never ranked. It is replayed without
    wrappers and at the default V, so its `reward` does not compare with the agents'."""
    trained_on: bool = False
    """True if `mec-train` trained the agent on some of the slots of this episode's trace."""
    caveats: tuple[str, ...] = ()
    """What tables say beside its label: that a training run is unfinished, or how a group's runs differ."""


@dataclass(frozen=True)
class Failure:
    """An episode that did not finish."""

    agent: str
    seed: int
    vary: dict[str, Any]
    slot: int | None
    """None if it failed outside the episode's slots."""
    message: str
    traceback: str = ""
    """Empty unless Python code raised."""
    label: str = ""
    bad_input: bool = False
    """True if an action, a file or a part's values were refused."""

    def __str__(self) -> str:
        return f"{self.agent} failed{at_point(self.vary)}, seed {self.seed}: {self.message}"


def records_of(rows: Iterable[EpisodeRow], done: Mapping[str, JobResult | JobFailure]) -> list[Record]:
    """Return a record for each row whose episode finished."""
    records = []
    for row in rows:
        result, chosen, bounded = (done.get(key or "") for key in (row.key, row.auto_v, row.bound))
        if isinstance(episode := result.schedule if isinstance(result, BoundResult) else result, Episode):
            V = chosen.V if isinstance(chosen, AutoV) else None
            bound, slope = (bounded.bound, bounded.slope) if isinstance(bounded, BoundResult) else (None, None)
            marks = isinstance(result, BoundResult), row.trained_on, tuple(map(readable, row.caveats))
            records.append(Record(row.label, readable(row.agent), row.seed, row.vary, episode, V, bound, slope, *marks))
    return records


def failures_of(rows: Iterable[EpisodeRow], done: Mapping[str, JobResult | JobFailure]) -> list[Failure]:
    """Return a failure for each row whose episode did not."""
    return [
        Failure(readable(row.agent), row.seed, row.vary, label=row.label, **asdict(failure))
        for row in rows
        if isinstance(failure := done[row.key], JobFailure)
    ]
