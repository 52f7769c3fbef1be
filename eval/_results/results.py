"""The result of a comparison or a sweep, and the records behind each row of its summary."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym.eval._results.console import as_text
from mec_gym.eval._results.records import Failure, Record, records_of
from mec_gym.eval._results.summary import episode_table, summary_rows, summary_table
from mec_gym.eval._store.manifest import read_manifest, store_of
from mec_gym.eval._store.store import read_result

if TYPE_CHECKING:
    import pandas as pd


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
    """What was chosen or left out on the way. A warning prints with `Warning:` before it."""
    folder: Path | None = None
    """Where the files were written."""
    reused: int = 0
    """How many of the episodes came from the store."""
    rank_by: str = "objective"
    """The column of `summary` by which agents within every limit are ranked, lowest first."""
    reference: str | None = None
    """The label that the others are paired with, if one was asked for."""

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """The table in `episodes.csv`: a row for each record."""
        return episode_table(self.records, self.vary)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table in `summary.csv`: a row for each point and label, the ranked agents first."""
        return summary_table(self._rows, self.records, self.vary)

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        return summary_rows(self.records, self.failures, self.rank_by)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> Results:
        """Read back the results that were written into a folder."""
        folder = Path(folder).expanduser()
        manifest, rows = read_manifest(folder)
        store = store_of(folder, manifest)
        failures = [Failure(**failure) for failure in manifest["failures"]]
        keys = {key for row in rows for key in (row.key, row.auto_v, row.bound) if key}
        records = records_of(rows, {key: result for key in keys if (result := read_result(store, key)) is not None})
        if lost := max(len(rows) - len(records) - len(failures), 0):
            raise InputError(f"{store} lacks {lost} of the episodes of {folder}; repeat the run to compute them again")
        described = {name: manifest[name] for name in ("vary", "settings", "versions", "command", "notes")}
        described |= {name: manifest[name] for name in ("rank_by", "reference") if name in manifest}
        return Results(records, failures, folder=folder, reused=len(records), **described)

    def __str__(self) -> str:
        return as_text(self._rows, len({record.seed for record in self.records}), self.rank_by, self.reference)


@dataclass(frozen=True, eq=False)
class Group:
    """One label at one point: its row of `Results.summary`, and its episodes."""

    row: Mapping[str, Any]
    records: list[Record]

    @property
    def label(self) -> str:
        return self.records[0].label

    @property
    def vary(self) -> dict[str, Any]:
        return self.records[0].vary

    @property
    def point(self) -> tuple[Any, ...]:
        return tuple(self.vary.values())

    @property
    def keys(self) -> dict[str, Any]:
        """The columns that say which row of a table this is."""
        return {**{f"vary.{key}": value for key, value in self.vary.items()}, "label": self.label}

    def curve(self, name: str) -> NDArray[np.float64]:
        """Return a curve by slot, averaged over the episodes as far as all of them go."""
        slots = min(record.episode.slots for record in self.records)
        return np.asarray(np.mean([record.episode.curves[name][:slots] for record in self.records], axis=0))


def groups_of(results: Results) -> list[Group]:
    """Return a group for each row of the summary, in its order."""
    return [Group(row, row["records"]) for row in results._rows]


def by_point(groups: list[Group]) -> Iterator[list[Group]]:
    """Yield the groups of each point, which follow each other in the summary."""
    return (list(here) for _, here in groupby(groups, lambda group: group.point))


def objective_name(groups: Iterable[Group]) -> str:
    """Return "latency" where that is all of the objective, and else "objective"."""
    return "objective" if any(group.records[0].episode.cost_weight for group in groups) else "latency"


def running_mean(curve: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return, for each slot, the mean up to and including it."""
    return np.cumsum(curve) / np.arange(1, len(curve) + 1)


def spread_slots(slots: int, most: int = 400) -> NDArray[np.int64]:
    """Return at most `most` evenly spread slots, the first and the last among them."""
    return np.unique(np.linspace(0, slots - 1, most).round().astype(np.int64))
