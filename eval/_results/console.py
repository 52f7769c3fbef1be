"""What a run shows in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mec_gym.eval._plan.points import describe
from mec_gym.eval._results.records import Failure

if TYPE_CHECKING:
    import pandas as pd

_MARKS = {"over budget": "over", "sees the future": "future", "incomplete": "failed"}
_LEGEND = {
    "over budget": "over: mean cost above 1.01 x budget, so not ranked.",
    "sees the future": "future: sees the future, so not ranked. The best possible lies between it and the bound.",
    "incomplete": "failed: only some of its episodes finished, so not ranked.",
}


def text_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: int) -> str:
    """Lay out cells as they are, never wrapped, cut or read as markup. The first `left` columns are flush left."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index < left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(cell) for cell in row))
    console = Console(width=100_000, color_system=None, force_jupyter=False)
    with console.capture() as captured:
        console.print(table)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def number(value: float) -> str:
    """Format a figure with about four significant digits."""
    if math.isnan(value):
        return ""
    if abs(value) >= 1e9 or 0 < abs(value) < 1:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 1000 or value == 0 else f"{value:.{1 if abs(value) >= 10 else 2}f}"


def with_interval(mean: float, half_width: float) -> str:
    """Format a mean and, where there is one, its confidence interval."""
    if math.isnan(half_width):
        return number(mean)
    return f"{number(mean)} ± {f'{half_width:.1f}' if 10 <= mean < 1e9 else number(half_width)}"


def with_runs(row: Mapping[str, Any]) -> str:
    """Return a summary row's label and, for a group, how many runs it has."""
    over = f", {row['runs_over_budget']} over budget" if row["runs_over_budget"] else ""
    return f"{row['label']} ({row['runs']} runs{over})" if row["runs"] > 1 else str(row["label"])


def as_text(summary: pd.DataFrame, vary: Mapping[str, Any], seeds: int) -> str:
    """Return the table of each point, and what its marks mean."""
    points: dict[str, list[dict[str, Any]]] = {}
    for row in summary.to_dict("records"):
        points.setdefault(describe({key: row[f"vary.{key}"] for key in vary}), []).append(row)
    if not points:
        return "No episode finished."
    legend = [f"Means over {seeds} seed{'s' * (seeds > 1)}; delays in seconds."]
    legend += ["± is a 95% confidence interval over the seeds."] * (seeds > 1)
    legend += ["For a group, ± is across its runs."] * bool((summary["runs"] > 1).any())
    marks = [text for status, text in _LEGEND.items() if (summary["status"] == status).any()]
    tables = [_point_text(title, rows) for title, rows in points.items()]
    return "\n\n".join([*tables, "\n".join([" ".join(legend), *marks])])


def _point_text(title: str, rows: list[dict[str, Any]]) -> str:
    cells = [_cells(row) for row in rows]
    headers = [header for header in cells[0] if any(row[header] for row in cells)]
    facts = [f"budget {number(rows[0]['budget'])} a slot"]
    if bounds := [row["bound"] for row in rows if row["status"] != "incomplete" and not math.isnan(row["bound"])]:
        facts.append(f"lower bound on latency {number(bounds[0])}")
    table = text_table(headers, [[row[header] for header in headers] for row in cells], left=2)
    return f"{title}{': ' if title else ''}{', '.join(facts)}\n{table}"


def _cells(row: Mapping[str, Any]) -> dict[str, str]:
    return {
        "rank": _MARKS.get(row["status"]) or str(row["rank"]),
        "agent": with_runs(row),
        "latency": with_interval(row["latency"], row["latency_ci"]),
        "gap": "" if math.isnan(row["gap"]) else f"{row['gap']:.1%}",
        "compute": number(row["compute_delay"]),
        "comm": number(row["comm_delay"]),
        "cost": number(row["cost"]),
        "of budget": f"{row['cost'] / row['budget']:.1%}" if row["budget"] else "",
        "queue": number(row["queue"]),
        "ms/slot": "" if row["status"] == "sees the future" else f"{row['decision_ms']:.3f}",
        "auto V": "" if math.isnan(row["V_auto"]) else f"{row['V_auto']:.4g}",
        **{key: number(value) for key, value in row.items() if key.startswith("metrics.")},
    }


def failure_text(failures: Iterable[Failure]) -> str:
    """Report failed episodes. One that fails alike in several episodes is told once."""
    alike: dict[tuple[str, str], list[Failure]] = {}
    for failure in failures:
        alike.setdefault((failure.agent, failure.message), []).append(failure)
    lines, told = [], set()
    for first, *others in alike.values():
        if first.traceback and first.traceback not in told:
            told.add(first.traceback)
            lines.append(first.traceback.rstrip())
        more = f" (and likewise in {len(others)} more episode{'s' * (len(others) > 1)})" if others else ""
        lines.append(f"error: {first}{more}")
    return "\n".join(lines)
