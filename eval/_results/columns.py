"""The value of a table's column over some records."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np

from mec_gym.eval._episode.episode import latency_quantile, share_of
from mec_gym.eval._results.records import Record

MEANS = ("objective", "latency", "compute_delay", "comm_delay", "cost", "queue", "migrations", "decision_ms")
QUANTILES = {"latency_p95": 0.95, "latency_p99": 0.99}


def named_columns(records: Iterable[Record]) -> list[str]:
    """Return the columns of the records' constraints and metrics."""
    episodes = [record.episode for record in records]
    limits = [f"{kind}.{name}" for episode in episodes for name in episode.limits for kind in ("usage", "of_limit")]
    metrics = [name for episode in episodes for name in episode.curves if name.startswith("metrics.")]
    return list(dict.fromkeys([*limits, *metrics]))


def value_of(records: Sequence[Record], column: str) -> float:
    """Return a column's mean over the records that have it, or NaN. Quantiles and shares are of the records pooled."""
    episodes = [record.episode for record in records]
    if column in QUANTILES:
        return latency_quantile(np.sum([episode.latency_counts for episode in episodes], axis=0), QUANTILES[column])
    kind, dot, name = column.partition(".")
    if kind == "of_limit":
        return share_of(value_of(records, f"usage.{name}"), value_of(records, f"limits.{name}"))
    values = [getattr(episode, kind).get(name, math.nan) if dot else getattr(episode, kind) for episode in episodes]
    known = [value for value in values if not math.isnan(value)]
    if not known:
        return math.nan
    return fmean(known) if all(map(math.isfinite, known)) else float(sum(known))


def interval_column(column: str) -> str:
    """Return the name of a column's interval: `latency_ci`, `usage_ci.energy`."""
    kind, dot, name = column.partition(".")
    return f"{kind}_ci{dot}{name}"


def runs_of(records: Iterable[Record]) -> list[list[Record]]:
    """Split a label's records by training run."""
    runs: defaultdict[str, list[Record]] = defaultdict(list)
    for record in records:
        runs[record.agent].append(record)
    return list(runs.values())
