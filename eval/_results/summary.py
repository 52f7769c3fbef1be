"""From records to the two tables: a row for each episode, and a row for each agent."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

from mec_gym.eval._episode.episode import BUDGET_TOLERANCE, is_within_budget
from mec_gym.eval._results.columns import MEANS, QUANTILES, interval_column, named_columns, runs_of, value_of
from mec_gym.eval._results.intervals import interval_of
from mec_gym.eval._results.records import Failure, Record

if TYPE_CHECKING:
    import pandas as pd

RANKED, NO_VALUE, OVER_BUDGET, OVER_LIMIT, SEES_THE_FUTURE, INCOMPLETE = _STATUSES = (
    "ranked",
    "no value",
    "over budget",
    "over limit",
    "sees the future",
    "incomplete",
)

_EPISODE_COLUMNS = ("agent", "seed", "latency", "cost", "budget", "within_budget", "queue", "decision_ms", "bound")
_EPISODE_DETAILS = (
    *("label", "compute_delay", "comm_delay", "migrations", "latency_p95", "latency_p99", "V_auto", "reward"),
    *("slots", "objective", "within_limits"),
)
_WITH_INTERVALS = ("latency", "cost", "objective", *QUANTILES)
_SUMMARY_COLUMNS = (
    *("label", "rank", "status", "latency", "latency_ci", "compute_delay", "comm_delay", "cost", "cost_ci", "budget"),
    *("within_budget", "queue", "migrations", "decision_ms", "latency_p95", "latency_p99", "V_auto", "bound", "gap"),
    *("seeds", "runs", "runs_over_budget", "reward", "objective", "objective_ci", "within_limits"),
    *("latency_p95_ci", "latency_p99_ci", "trained_on"),
)


def episode_table(records: Sequence[Record], vary: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each record."""
    named = named_columns(records)
    rows = [
        {
            "agent": record.agent,
            "label": record.label,
            "seed": record.seed,
            **{name: getattr(record.episode, name) for name in ("budget", "within_budget", "within_limits", "slots")},
            "bound": _or_nan(record.bound),
            "V_auto": _or_nan(record.V),
            "reward": _reward(record),
            **{column: value_of([record], column) for column in (*MEANS, *QUANTILES, *named)},
            **_prefixed("vary", record.vary),
        }
        for record in records
    ]
    return _frame(rows, [*_EPISODE_COLUMNS, *_prefixed("vary", vary), *named, *_EPISODE_DETAILS])


def summary_rows(records: Sequence[Record], failures: Sequence[Failure], rank_by: str) -> list[dict[str, Any]]:
    """Return a row for each point and label. Its keys `records` and `caveats` are no columns of the table."""
    points: defaultdict[tuple[Any, ...], defaultdict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        points[tuple(record.vary.values())][record.label].append(record)
    failed = {(tuple(failure.vary.values()), failure.label) for failure in failures}
    named, rows = named_columns(records), []
    for point, by_label in points.items():
        unranked = [_summary_row(own, named, (point, label) in failed) for label, own in by_label.items()]
        rows += _ranked(unranked, rank_by)
    return rows


def summary_table(rows: list[dict[str, Any]], records: Sequence[Record], vary: Mapping[str, Any]) -> pd.DataFrame:
    """Return the `summary_rows` of some records as a table."""
    named = named_columns(records)
    table = _frame(rows, [*_prefixed("vary", vary), *_SUMMARY_COLUMNS, *named, *map(interval_column, named)])
    return table.astype({"rank": "Int64"})


def status_of(records: Sequence[Record]) -> str:
    """Say whether the means over some records are within every limit, or else which kind they pass."""
    if not is_within_budget(value_of(records, "cost"), records[0].episode.budget):
        return OVER_BUDGET
    shares = (value_of(records, f"of_limit.{name}") for name in records[0].episode.limits)
    return OVER_LIMIT if any(share > BUDGET_TOLERANCE for share in shares) else RANKED


def _summary_row(records: Sequence[Record], named: Sequence[str], incomplete: bool) -> dict[str, Any]:
    row: dict[str, Any] = {column: value_of(records, column) for column in (*MEANS, *QUANTILES, *named)}
    runs, limits = runs_of(records), status_of(records)
    sees_future = any(record.clairvoyant or record.episode.sees_future for record in records)
    status = SEES_THE_FUTURE if sees_future else INCOMPLETE if incomplete else limits
    bound = fmean(_or_nan(record.bound) for record in records)
    return {
        **row,
        **_prefixed("vary", records[0].vary),
        **{interval_column(column): interval_of(records, column) for column in (*_WITH_INTERVALS, *named)},
        "label": records[0].label,
        "status": status,
        "budget": records[0].episode.budget,
        "within_budget": limits != OVER_BUDGET,
        "within_limits": limits == RANKED,
        "V_auto": _or_nan(records[0].V) if len({record.V for record in records}) == 1 else math.nan,
        "reward": fmean(map(_reward, records)),
        "bound": bound,
        "gap": row["objective"] / bound - 1 if status == RANKED and bound > 0 else math.nan,
        "seeds": len({record.seed for record in records}),
        "trained_on": any(record.trained_on for record in records),
        "records": records,
        "caveats": records[0].caveats,
        "runs": len(runs),
        "runs_over_budget": sum(status_of(run) != RANKED for run in runs),
    }


def _ranked(rows: list[dict[str, Any]], column: str) -> list[dict[str, Any]]:
    for row in rows:
        if row["status"] == RANKED and math.isnan(row.get(column, math.nan)):
            row["status"] = NO_VALUE
    values = [row[column] for row in rows if row["status"] == RANKED]
    for row in rows:
        row["rank"] = 1 + sum(other < row[column] for other in values) if row["status"] == RANKED else None
    return sorted(rows, key=lambda row: (_STATUSES.index(row["status"]), row["rank"] or 0, row["objective"]))


def _reward(record: Record) -> float:
    """The schedule is replayed at the default V and without wrappers, so its reward is not on the agents' scale."""
    return math.nan if record.clairvoyant else record.episode.reward


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{key}": value for key, value in values.items()}


def _frame(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    import pandas as pd  # the terminal's table is printed without waiting for it

    table = pd.DataFrame(rows, columns=columns)
    for column in columns:
        values = [row.get(column) for row in rows]
        if column.startswith("vary.") and len(set(map(type, values))) > 1:
            table[column] = pd.Series(values, dtype=object)  # 100 stays 100 beside 202.5, as it was typed
    return table
