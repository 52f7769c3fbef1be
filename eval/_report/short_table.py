"""The table for a paper: the columns, rows and scenarios that its author chooses, with the best in bold."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from mec_gym._errors import InputError, suggest
from mec_gym.eval._plan.points import describe
from mec_gym.eval._report.table import COLUMN_POINTS, Bold, ReportTable
from mec_gym.eval._results.columns import interval_column
from mec_gym.eval._results.console import DELAYS, TimeUnit, with_caveats, with_interval
from mec_gym.eval._results.results import Group, Results, by_point, groups_of, objective_name
from mec_gym.eval._results.summary import RANKED

Run = Results | str | os.PathLike[str]
_TIMES = (*DELAYS, "bound")


def make_table(
    results: Run | Mapping[str, Run],
    *,
    columns: Iterable[str] | Mapping[str, str] | None = None,
    labels: Iterable[str] | Mapping[str, str] | None = None,
    width: float = COLUMN_POINTS,
) -> ReportTable:
    """Make a table with a row for each agent, and with scenarios or the points of a sweep side by side.

    The lowest ranked value is bold in each column of delays, and in the one that ranks. A value that is not ranked,
    such as one over budget, is in brackets.

    Args:
        results: A comparison or a sweep, or its folder. A mapping gives several, each under its heading.
        columns: Numeric columns of `Results.summary`; a mapping also gives their headings. By default the column that
            ranks, and for a single scenario also `cost` and `latency_p99`.
        labels: The rows to show, in order; a mapping also renames them. By default all.
        width: The points that its LaTeX may take. An IEEE column has 252, and the page 516.
    """
    points: dict[str, list[Group]] = {}
    for name, given in (results if isinstance(results, Mapping) else {"": results}).items():
        run = given if isinstance(given, Results) else Results.load(given)
        points |= {f"{name} {describe(here[0].vary)}".strip(): here for here in by_point(groups_of(run))}
    if not (groups := [group for here in points.values() for group in here]):
        raise InputError("there is no finished episode to make a table of")
    ranking = objective_name(groups) if run.rank_by == "objective" else run.rank_by
    default = [ranking, "cost", "latency_p99"] if len(points) == 1 else [ranking]
    numeric = [key for group in groups for key, value in group.row.items() if isinstance(value, float)]
    headings, names = _chosen("column", columns, numeric, default), _chosen("label", labels, [g.label for g in groups])
    heads, cells = ["agent"], [[_name(label, name, groups) for label, name in names.items()]]
    for title, here in points.items():
        rows = {group.label: group.row for group in here if group.label in names}
        unit = TimeUnit.fitting(group.row["latency"] for group in here)
        for column, heading in headings.items():
            text = DELAYS.get(column, column) if heading is None else heading
            heads.append(f"{title} {text}{f' ({unit.symbol})' if column in _TIMES else ''}".strip())
            ranked = (row.get(column, math.nan) for row in rows.values() if row["status"] == RANKED)
            best = min(filter(math.isfinite, ranked), default=None) if column in (*DELAYS, ranking) else None
            cells.append([_cell(rows.get(label, {}), column, unit, best) for label in names])
    caption = "± is a 95% confidence interval. The best is bold. In brackets: not ranked, as when over a limit."
    return ReportTable("results-short", "In short", caption, heads, list(zip(*cells, strict=True)), 1, points=width)


def _chosen(kind: str, asked: Any, known: list[str], default: Iterable[str] = ()) -> dict[str, str | None]:
    """Return the names that were asked for, each with the text that was given for it."""
    names = [asked] if isinstance(asked, str) else (default or known) if asked is None else asked
    chosen = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    for name in chosen:
        if name not in known:
            raise InputError(f"the results have no {kind} {name!r}. {suggest(str(name), known)}")
    return chosen


def _name(label: str, name: str | None, groups: list[Group]) -> str:
    rows = [group.row for group in groups if group.label == label]
    seen, caveats = any(row["trained_on"] for row in rows), (caveat for row in rows for caveat in row["caveats"])
    return with_caveats({"label": label, "trained_on": seen, "caveats": dict.fromkeys(caveats)}, name)


def _cell(row: Mapping[str, Any], column: str, unit: TimeUnit, best: float | None) -> str:
    if math.isnan(value := row.get(column, math.nan)) or (column == "bound" and not row["within_budget"]):
        return ""
    width = math.nan if column == "cost" else row.get(interval_column(column), math.nan)
    if column == "gap" or column.startswith("of_limit."):
        text = f"{value:.1%}"
    else:
        text = unit.text(value, width) if column in _TIMES else with_interval(value, width)
    return f"({text})" if row["status"] != RANKED else Bold(text) if value == best else text
