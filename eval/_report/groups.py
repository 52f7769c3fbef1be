"""The records behind each row of a summary."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym.eval._results.records import Record
from mec_gym.eval._results.results import Results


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
    records: defaultdict[tuple[Any, ...], list[Record]] = defaultdict(list)
    for record in results.records:
        records[(*record.vary.values(), record.label)].append(record)
    keys = [*(f"vary.{key}" for key in results.vary), "label"]
    return [Group(row, records[tuple(row[key] for key in keys)]) for row in results.summary.to_dict("records")]


def by_point(groups: list[Group]) -> Iterator[list[Group]]:
    """Yield the groups of each point."""
    for point in dict.fromkeys(group.point for group in groups):
        yield [group for group in groups if group.point == point]


def objective_name(groups: Iterable[Group]) -> str:
    """Return "latency" where that is all of the objective, and else "objective"."""
    return "objective" if any(group.records[0].episode.cost_weight for group in groups) else "latency"


def running_mean(curve: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return, for each slot, the mean up to and including it."""
    return np.cumsum(curve) / np.arange(1, len(curve) + 1)


def spread_slots(slots: int, most: int = 400) -> NDArray[np.int64]:
    """Return at most `most` evenly spread slots, the first and the last among them."""
    return np.unique(np.linspace(0, slots - 1, most).round().astype(np.int64))
