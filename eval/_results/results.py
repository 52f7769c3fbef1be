"""The outcome of a comparison or a sweep."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mec_gym.eval._episode.auto_v import AutoV
from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._plan.plan import Row
from mec_gym.eval._plan.points import at_point
from mec_gym.eval._plan.tasks import Bracket, Fault, Outcome

if TYPE_CHECKING:
    import pandas as pd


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


@dataclass(eq=False)
class Results:
    """What `compare` and `sweep` return. Printing it shows the table."""

    records: list[Record] = field(repr=False)
    """Every finished episode, by point, agent and seed."""
    failures: list[Failure] = field(default_factory=list)
    """Every episode that did not finish."""
    vary: dict[str, list[Any]] = field(default_factory=dict)
    """The values of each varied key; empty for a comparison."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The settings that differ from the paper's, before any is varied."""
    versions: dict[str, str] = field(default_factory=dict)
    command: str = ""
    """The command that repeats the run; empty if it was started from Python."""
    notes: list[str] = field(default_factory=list)
    """What was chosen or left out on the way. A warning begins with `Warning:`."""
    folder: Path | None = None
    """Where the files were written."""
    reused: int = 0
    """How many of the episodes came from the store."""

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """The table in `episodes.csv`: a row for each record."""
        from mec_gym.eval._results.summary import episode_table

        return episode_table(self)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table in `summary.csv`: a row for each point and label, the ranked agents first."""
        from mec_gym.eval._results.summary import summary_table

        return summary_table(self)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> Results:
        """Read back the results that were written into a folder."""
        from mec_gym.eval._store.run_folder import read_run

        return read_run(Path(folder).expanduser())

    def __str__(self) -> str:
        from mec_gym.eval._results.console import as_text

        return as_text(self)


def records_of(rows: Iterable[Row], outcomes: Mapping[str, Outcome]) -> list[Record]:
    """Return a record for each row whose episode finished."""
    records = []
    for row in rows:
        outcome, chosen, bracket = (outcomes.get(key or "") for key in (row.key, row.auto_v, row.bound))
        if isinstance(outcome, Episode | Bracket):
            records.append(
                Record(
                    row.label,
                    row.agent,
                    row.seed,
                    row.vary,
                    outcome.schedule if isinstance(outcome, Bracket) else outcome,
                    chosen.V if isinstance(chosen, AutoV) else None,
                    bracket.bound if isinstance(bracket, Bracket) else None,
                    bracket.slope if isinstance(bracket, Bracket) else None,
                    clairvoyant=isinstance(outcome, Bracket),
                )
            )
    return records


def failures_of(rows: Iterable[Row], outcomes: Mapping[str, Outcome]) -> list[Failure]:
    """Return a failure for each row whose episode did not."""
    return [
        Failure(row.agent, row.seed, row.vary, fault.slot, fault.message, fault.traceback, row.label, fault.bad_input)
        for row in rows
        if isinstance(fault := outcomes[row.key], Fault)
    ]
