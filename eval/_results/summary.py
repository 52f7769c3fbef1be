"""From records to the two tables: a row for each episode, and a row for each agent."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mec_gym.eval._episode.episode import is_within_budget, latency_quantile
from mec_gym.eval._results.records import Failure, Record

RANKED, OVER_BUDGET, SEES_THE_FUTURE, INCOMPLETE = _STATUSES = (
    "ranked",
    "over budget",
    "sees the future",
    "incomplete",
)

_EPISODE_COLUMNS = ("agent", "seed", "latency", "cost", "budget", "within_budget", "queue", "decision_ms", "bound")
_EPISODE_DETAILS = (
    *("label", "compute_delay", "comm_delay", "migrations", "latency_p95", "latency_p99", "V_auto", "reward"),
    "slots",
)
_MEANS = ("latency", "compute_delay", "comm_delay", "cost", "queue", "migrations", "decision_ms")
_SUMMARY_COLUMNS = (
    *("label", "rank", "status", "latency", "latency_ci", "compute_delay", "comm_delay", "cost", "cost_ci", "budget"),
    *("within_budget", "queue", "migrations", "decision_ms", "latency_p95", "latency_p99", "V_auto", "bound", "gap"),
    *("seeds", "runs", "runs_over_budget", "reward"),
)


def half_width(values: Iterable[float]) -> float:
    """Return half the width of Student's 95% confidence interval of the mean; NaN for fewer than two values."""
    sample = np.fromiter(values, dtype=np.float64)
    if sample.size < 2:
        return math.nan
    return float(stdtrit(sample.size - 1, 0.975) * sample.std(ddof=1) / math.sqrt(sample.size))


def episode_table(records: Sequence[Record], vary: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each record."""
    rows = [
        {
            "agent": record.agent,
            "label": record.label,
            "seed": record.seed,
            "budget": record.episode.budget,
            "within_budget": record.episode.within_budget,
            "bound": _or_nan(record.bound),
            "V_auto": _or_nan(record.V),
            "reward": _reward(record),
            "slots": record.episode.slots,
            **{name: getattr(record.episode, name) for name in _MEANS},
            **_tails([record]),
            **_prefixed("vary", record.vary),
            **_prefixed("metrics", record.episode.metrics),
        }
        for record in records
    ]
    return _frame(rows, [*_EPISODE_COLUMNS, *_prefixed("vary", vary), *_metrics(rows), *_EPISODE_DETAILS])


def summary_table(records: Sequence[Record], failures: Sequence[Failure], vary: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each point and label."""
    points: defaultdict[tuple[Any, ...], defaultdict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        points[tuple(record.vary.values())][record.label].append(record)
    failed = {(tuple(failure.vary.values()), failure.label) for failure in failures}
    rows = []
    for point, by_label in points.items():
        rows += _ranked([_summary_row(own, (point, label) in failed) for label, own in by_label.items()])
    table = _frame(rows, [*_prefixed("vary", vary), *_SUMMARY_COLUMNS, *_metrics(rows)])
    return table.astype({"rank": "Int64"})


def samples_of(records: Sequence[Record]) -> list[list[Record]]:
    """Split a label's records into samples: its seeds or, since the episodes of a run share its luck, its runs."""
    runs = _runs(records)
    return runs if len(runs) > 1 else [[record] for record in records]


def _runs(records: Sequence[Record]) -> list[list[Record]]:
    runs: defaultdict[str, list[Record]] = defaultdict(list)
    for record in records:
        runs[record.agent].append(record)
    return list(runs.values())


def _summary_row(records: Sequence[Record], incomplete: bool) -> dict[str, Any]:
    runs, samples = _runs(records), samples_of(records)
    budget = records[0].episode.budget
    row: dict[str, Any] = {name: _mean(records, name) for name in _MEANS}
    within = is_within_budget(row["cost"], budget)
    if records[0].clairvoyant:
        status = SEES_THE_FUTURE
    else:
        status = INCOMPLETE if incomplete else RANKED if within else OVER_BUDGET
    bound = fmean(_or_nan(record.bound) for record in records)
    metrics = pd.DataFrame([record.episode.metrics for record in records]).mean().to_dict()
    return {
        **row,
        **_prefixed("vary", records[0].vary),
        **_tails(records),
        **_prefixed("metrics", metrics),
        "label": records[0].label,
        "status": status,
        "latency_ci": half_width(_mean(sample, "latency") for sample in samples),
        "cost_ci": half_width(_mean(sample, "cost") for sample in samples),
        "budget": budget,
        "within_budget": within,
        "V_auto": _or_nan(records[0].V) if len({record.V for record in records}) == 1 else math.nan,
        "reward": fmean(map(_reward, records)),
        "bound": bound,
        "gap": row["latency"] / bound - 1 if status == RANKED and bound > 0 else math.nan,
        "seeds": len({record.seed for record in records}),
        "runs": len(runs),
        "runs_over_budget": sum(not is_within_budget(_mean(run, "cost"), budget) for run in runs),
    }


def _ranked(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    latencies = [row["latency"] for row in rows if row["status"] == RANKED]
    for row in rows:
        row["rank"] = 1 + sum(other < row["latency"] for other in latencies) if row["status"] == RANKED else None
    return sorted(rows, key=lambda row: (_STATUSES.index(row["status"]), row["latency"]))


def _mean(records: Iterable[Record], name: str) -> float:
    return fmean(getattr(record.episode, name) for record in records)


def _reward(record: Record) -> float:
    """The schedule is replayed at the default V and without wrappers, so its reward is not on the agents' scale."""
    return math.nan if record.clairvoyant else record.episode.reward


def _tails(records: Iterable[Record]) -> dict[str, float]:
    counts = np.sum([record.episode.latency_counts for record in records], axis=0)
    return {"latency_p95": latency_quantile(counts, 0.95), "latency_p99": latency_quantile(counts, 0.99)}


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{key}": value for key, value in values.items()}


def _metrics(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row if key.startswith("metrics.")))


def _frame(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns)
    for column in columns:
        values = [row.get(column) for row in rows]
        if column.startswith("vary.") and len(set(map(type, values))) > 1:
            table[column] = pd.Series(values, dtype=object)  # 100 stays 100 beside 202.5, as it was typed
    return table
