"""What a run shows in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mec_gym.eval._plan.methods import CLAIRVOYANT
from mec_gym.eval._plan.points import describe
from mec_gym.eval._results.columns import QUANTILES, interval_column
from mec_gym.eval._results.records import Failure

DELAYS = {"objective": "objective", "latency": "latency", "latency_p95": "p95", "latency_p99": "p99"}
DELAYS |= {"compute_delay": "compute", "comm_delay": "comm."}
MARKS = {"over budget": "over", "over limit": "over", "sees the future": "future", "incomplete": "failed"}
MARKS |= {"no value": "-", "trained on it": "seen"}
_LEGEND = {
    "over budget": "over: mean cost above 1.01 x budget, so not ranked.",
    "over limit": "over: a mean usage above 1.01 x its limit, so not ranked.",
    "no value": "-: has no value in the column that ranks.",
    "sees the future": "future: sees the future, so not ranked. The optimum lies between clairvoyant and the bound.",
    "incomplete": "failed: only some of its episodes finished, so not ranked.",
}


class TimeUnit(NamedTuple):
    """The unit in which a table shows delays. CSV files keep seconds."""

    symbol: str
    word: str
    per_second: float

    @staticmethod
    def fitting(latencies: Iterable[float]) -> TimeUnit:
        """Return milliseconds if most latencies are under a second, and else seconds."""
        return TimeUnit("ms", "milliseconds", 1e3) if 0 < median(latencies) < 1 else TimeUnit("s", "seconds", 1.0)

    def heading(self, column: str) -> str:
        """Return the heading of a delay's column."""
        return f"{DELAYS[column]} ({self.symbol})"

    def text(self, seconds: float, half_width: float = math.nan) -> str:
        """Format a delay and, where there is one, its confidence interval."""
        return with_interval(seconds * self.per_second, half_width * self.per_second)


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


def counted(count: int, noun: str) -> str:
    """Return `1 seed` or `3 seeds`."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def with_interval(mean: float, half_width: float) -> str:
    """Format a mean and, where there is one, its confidence interval."""
    if math.isnan(half_width):
        return number(mean)
    return f"{number(mean)} ± {f'{half_width:.1f}' if 10 <= mean < 1e9 else number(half_width)}"


def with_runs(row: Mapping[str, Any]) -> str:
    """Return a summary row's label, with how many runs a group has, and whether it was trained on its episodes."""
    limit = "a limit" if constraints_in(row) else "budget"
    over = f", {row['runs_over_budget']} over {limit}" if row["runs_over_budget"] else ""
    label = f"{row['label']} ({row['runs']} runs{over})" if row["runs"] > 1 else str(row["label"])
    return f"{label} (trained on these slots)" if row["trained_on"] else label


def constraints_in(row: Mapping[str, Any]) -> list[str]:
    """Return the names of the constraints in a summary row."""
    return [key.removeprefix("usage.") for key in row if key.startswith("usage.")]


def budget_text(budget: float) -> str:
    """Describe a budget."""
    return f"budget {budget:,.6g} per slot" if budget < math.inf else "no budget"


def of_budget(cost: float, budget: float) -> str:
    """Format a cost as a share of the budget, if there is one."""
    return f"{cost / budget:.1%}" if 0 < budget < math.inf else ""


def usage_cells(row: Mapping[str, Any]) -> dict[str, str]:
    """Return each constraint's usage, beside its share of the limit."""
    cells = {}
    for name in constraints_in(row):
        share = row[f"of_limit.{name}"]
        cells[f"usage.{name}"] = number(row[f"usage.{name}"])
        cells[f"of_limit.{name}"] = "" if math.isnan(share) else f"{share:.1%}"
    return cells


def as_text(summary: Sequence[dict[str, Any]], vary: Mapping[str, Any], seeds: int, rank_by: str) -> str:
    """Return the table of each point, and what its marks mean."""
    points: dict[str, list[dict[str, Any]]] = {}
    for row in summary:
        points.setdefault(describe({key: row[f"vary.{key}"] for key in vary}), []).append(row)
    if not points:
        return "No episode finished."
    unit = TimeUnit.fitting(row["latency"] for row in summary)
    legend = f"Means over {counted(seeds, 'seed')}; delays in {unit.word}."
    if rank_by != "objective":
        legend += f" Ranked by {rank_by}."
    if seeds > 1:
        legend += " ± is a 95% confidence interval over the seeds."
    if any(row["runs"] > 1 for row in summary):
        legend += " For a group, ± is across its runs."
    marks = [text for status, text in _LEGEND.items() if any(row["status"] == status for row in summary)]
    tables = [_point_text(title, rows, unit, rank_by) for title, rows in points.items()]
    return "\n\n".join([*tables, "\n".join([legend, *marks])])


def _point_text(title: str, rows: list[dict[str, Any]], unit: TimeUnit, rank_by: str) -> str:
    weighted = any(row["objective"] != row["latency"] for row in rows)
    cells = [result_cells(row, unit, weighted, rank_by, wide=False) for row in rows]
    headers = [header for header in cells[0] if any(row[header] for row in cells)]
    facts = [budget_text(rows[0]["budget"])]
    for name in constraints_in(rows[0]):
        limits = (row[f"usage.{name}"] / row[f"of_limit.{name}"] for row in rows if row[f"of_limit.{name}"] > 0)
        facts += [f"limit of {name} {number(limit)} per slot" for limit in list(limits)[:1]]
    if bounds := [row["bound"] for row in rows if row["status"] != "incomplete" and not math.isnan(row["bound"])]:
        facts.append(f"lower bound on {'the objective' if weighted else 'latency'} {unit.text(bounds[0])}")
    table = text_table(headers, [[row[header] for header in headers] for row in cells], left=2)
    return f"{title}{': ' if title else ''}{', '.join(facts)}\n{table}"


def result_cells(row: Mapping[str, Any], unit: TimeUnit, weighted: bool, rank_by: str, *, wide: bool) -> dict[str, str]:
    """Return a row of the results table by heading: the terminal's, or if `wide` the report's."""
    delays = dict.fromkeys([rank_by if rank_by in QUANTILES else None, "objective" if weighted else None, "latency"])
    status = row["status"] if wide else MARKS.get(row["status"], "")
    columns = [  # the heading in the terminal, that in the report, and the cell
        ("rank", "rank", str(row["rank"]) if row["status"] == "ranked" else status),
        ("agent", "agent", with_runs(row)),
        *((key, unit.heading(key), unit.text(row[key], row[interval_column(key)])) for key in delays if key),
        (None, f"bound ({unit.symbol})", unit.text(row["bound"])),
        ("gap", "gap", "" if math.isnan(row["gap"]) else f"{row['gap']:.1%}"),
        ("compute", unit.heading("compute_delay"), unit.text(row["compute_delay"])),
        ("comm", unit.heading("comm_delay"), unit.text(row["comm_delay"])),
        ("cost", "cost per slot", with_interval(row["cost"], row["cost_ci"] if wide else math.nan)),
        ("of budget", "of budget", of_budget(row["cost"], row["budget"])),
        *((key, key, cell) for key, cell in usage_cells(row).items()),
        ("queue", "mean Q", number(row["queue"]) if row["budget"] < math.inf else ""),
        ("migrations", None, number(row["migrations"]) if rank_by == "migrations" else ""),
        ("ms/slot", "decision (ms)", "" if row["label"] == CLAIRVOYANT else f"{row['decision_ms']:.3f}"),
        ("auto V", "auto V", "" if math.isnan(row["V_auto"]) else f"{row['V_auto']:.4g}"),
        *((key, None, number(value)) for key, value in row.items() if key.startswith("metrics.")),
    ]
    return {heading: cell for short, long, cell in columns if (heading := long if wide else short)}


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
        more = f" (and likewise in {counted(len(others), 'more episode')})" if others else ""
        lines.append(f"error: {first}{more}")
    return "\n".join(lines)
