"""The tables of a comparison and of a sweep."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from typing import Any

from mec_gym.eval._plan.methods import TO_BEAT
from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.columns import QUANTILES, interval_column, named_columns, runs_of, value_of
from mec_gym.eval._results.console import (
    DELAYS,
    MINUS,
    TimeUnit,
    number,
    of_budget,
    result_cells,
    usage_cells,
    with_caveats,
    with_interval,
)
from mec_gym.eval._results.fairness import fairness, walking_limit
from mec_gym.eval._results.intervals import difference, interval_of
from mec_gym.eval._results.paired import CASE, gains, pairs
from mec_gym.eval._results.results import Group, Results, by_point, groups_of, objective_name


def results_table(results: Results) -> ReportTable:
    """Rank, latency and cost."""
    groups, unit = groups_of(results), TimeUnit.fitting(results.summary["latency"])
    weighted = objective_name(groups) == "objective"
    rows = [_where(group) | result_cells(group.row, unit, weighted, results.rank_by, wide=True) for group in groups]
    seeds = len({record.seed for record in results.records})
    caption = f"Means over {seeds} seeds; ± is a 95% confidence interval." if seeds > 1 else "One seed."
    if seeds > 1 and (results.summary["runs"] > 1).any():
        caption += " For a group it counts the spread of the training runs too."
    caption += f" Ranked by {results.rank_by}, among the agents that are within 1.01 times the budget and every limit."
    if results.summary["bound"].notna().any():
        caption += " No policy at that cost has an objective below the bound; the gap is the excess over it."
    return ReportTable.of("results", "Latency and cost", caption, rows, numbers=len(rows[0]) - len(results.vary) - 2)


def runs_table(results: Results) -> ReportTable | None:
    """Each training run of each group."""
    rows, unit = [], TimeUnit.fitting(results.summary["latency"])
    for group in (group for group in groups_of(results) if group.row["runs"] > 1):
        for run in runs_of(group.records):
            values = {column: value_of(run, column) for column in ("latency", "cost", *named_columns(results.records))}
            rows.append(
                {
                    **_where(group),
                    "group": with_caveats(group.row),
                    "run": run[0].agent,
                    unit.heading("latency"): unit.text(values["latency"], interval_of(run, "latency")),
                    "cost per slot": number(values["cost"]),
                    "of budget": of_budget(values["cost"], group.row["budget"]),
                    **usage_cells(values),
                }
            )
    caption = "The runs behind each group; ± is a 95% confidence interval over the seeds."
    if not rows:
        return None
    return ReportTable.of("runs", "Training runs", caption, rows, numbers=len(rows[0]) - len(results.vary) - 2)


def differences_table(results: Results, reference: str | None) -> ReportTable | None:
    """Each agent minus the reference."""
    if not (paired := pairs(results, reference)):
        return None
    unit, objective = TimeUnit.fitting(results.summary["latency"]), objective_name(groups_of(results))
    ranking = objective if results.rank_by == "objective" else results.rank_by
    usages = [column for column in named_columns(results.records) if column.startswith("usage.")]
    columns = dict.fromkeys([ranking, objective, "latency", "gain", "cost", *usages, "latency_p99"])
    reference = with_caveats(paired[0][1].row)
    rows = [
        _where(group)
        | {"agent": with_caveats(group.row), f"{ranking} against {reference}": _reading(group, base, ranking)}
        | dict(_difference_cell(group, base, column, unit) for column in columns)
        for group, base in paired
    ]
    caption = (
        f"Each agent minus {reference}, paired by seed, with 95% confidence intervals that are not "
        f"corrected for the number of rows. Gain is the share of that agent's {objective} that is saved."
    )
    return ReportTable.of("differences", "Paired differences", caption, rows, numbers=len(columns))


def users_table(results: Results) -> ReportTable:
    """Tail latency and fairness."""
    unit = TimeUnit.fitting(results.summary["latency"])
    rows = [
        {
            **_where(group),
            "agent": with_caveats(group.row),
            f"mean ({unit.symbol})": unit.text(group.row["latency"]),
            **{unit.heading(tail): unit.text(group.row[tail], group.row[f"{tail}_ci"]) for tail in QUANTILES},
            f"worst 5% of users ({unit.symbol})": unit.text(row["worst_users"]),
            "Jain's index": "" if math.isnan(row["jain"]) else f"{row['jain']:.4f}",
            f"walkers ({unit.symbol})": unit.text(row["walkers"]),
            f"drivers ({unit.symbol})": unit.text(row["drivers"]),
        }
        for group, row in zip(groups_of(results), fairness(results).to_dict("records"), strict=True)
    ]
    caption = (
        "p95 and p99 are over all users and slots. The rest are of each user's mean latency: Jain's index is 1 when "
        f"all are equal, and drivers are those whose mean pace between slots is above {walking_limit(results):g} m/s."
    )
    return ReportTable.of("tail-fairness", "Tail latency and fairness", caption, rows, numbers=7)


def metrics_table(results: Results) -> ReportTable | None:
    """A row for each number in `info["metrics"]`, and a column for each agent that has any."""
    metrics = [column for column in results.summary if column.startswith("metrics.")]
    groups = [group for group in groups_of(results) if any(record.episode.metrics for record in group.records)]
    labels = {group.label: with_caveats(group.row) for group in groups}
    rows = [
        [*_where(here[0]).values(), metric.removeprefix("metrics."), *(cells.get(label, "") for label in labels)]
        for here in by_point(groups)
        for metric in metrics
        for cells in [{each.label: with_interval(each.row[metric], each.row[interval_column(metric)]) for each in here}]
    ]
    caption = "The mean of each number that a wrapper or an agent reported, with its 95% confidence interval."
    columns = [*results.vary, "metric", *labels.values()]
    return ReportTable("metrics", "Metrics", caption, columns, rows, len(results.vary) + 1) if rows else None


def percent(share: float) -> str:
    """Format a share; empty for NaN."""
    return "" if math.isnan(share) else f"{share + 0.0:.1%}".replace("-", MINUS)


def _where(group: Group) -> dict[str, str]:
    return {key: str(value) for key, value in group.vary.items()}


def _difference_cell(group: Group, base: Group, column: str, unit: TimeUnit) -> tuple[str, str]:
    if column == "gain":
        return column, percent(difference(group.records, base.records, "objective").gain)
    heading = f"{DELAYS[column]} difference ({unit.symbol})" if column in DELAYS else f"{column} difference"
    return heading, unit.signed(column, difference(group.records, base.records, column))


def _reading(group: Group, base: Group, column: str) -> str:
    """Say in words what the interval shows, and whether the two spent alike."""
    found = difference(group.records, base.records, column)
    words = {None: "not resolved", True: "lower", False: "higher"}[found.is_lower]
    if found.mean == 0 and not found.half_width > 0:
        words = "the same"
    if group.row["status"] != "ranked":
        return f"{words} ({group.row['status']})"
    return words if base.row["status"] == "ranked" else f"{words} (reference {base.row['status']})"


def gains_table(results: Results) -> ReportTable:
    """Return the gains with a row for each agent and a column for each case."""
    table, cases = gains(results), results.vary[CASE]
    cells: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for row in table.to_dict("records"):
        cells[row["label"]][row[CASE]] = _gain_cell(row)
    for failure in results.failures:
        cells[failure.label][failure.vary[CASE]] = "failed"
    caption = (
        f"Gain in the mean objective over {TO_BEAT} on the same episodes, in percent; a loss is negative. "
        "± is a 95% confidence interval. In brackets: over budget, so the gain does not count."
    )
    if loose := table.loc[~table["reference_within_budget"].astype(bool), CASE].unique().tolist():
        caption += f" {TO_BEAT} is itself over budget in: {', '.join(loose)}."
    names = {row["label"]: with_caveats(row) for row in results._rows}
    rows = [[names.get(label, label), *(row.get(case, "n/a") for case in cases)] for label, row in cells.items()]
    return ReportTable("generalisation", "Gain over the paper's controller", caption, ["agent", *cases], rows, words=1)


def gains_text(results: Results) -> str:
    """Return the table of gains for a terminal."""
    table = gains_table(results)
    return f"{table.text()}\n\n{textwrap.fill(table.caption, 110)}"


def _gain_cell(row: dict[str, Any]) -> str:
    text = f"{100 * row['gain']:+.1f}" + ("" if math.isnan(row["gain_ci"]) else f" ±{100 * row['gain_ci']:.1f}")
    return text if row["status"] == "ranked" else f"({text})"
