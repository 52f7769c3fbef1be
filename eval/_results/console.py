"""What a run shows in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from statistics import median
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mec_gym._data.parsing.reading import counted
from mec_gym.eval._plan.methods import CLAIRVOYANT
from mec_gym.eval._plan.points import at_point, describe
from mec_gym.eval._results.columns import QUANTILES, interval_column
from mec_gym.eval._results.intervals import Difference, difference
from mec_gym.eval._results.records import Failure

MINUS = "\N{MINUS SIGN}"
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

    def signed(self, column: str, found: Difference) -> str:
        """Format a difference in any column, of which only the delays have this unit."""
        scale = self.per_second if column in DELAYS else 1
        return signed(scale * found.mean, scale * found.half_width)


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


def signed(mean: float, width: float) -> str:
    """Format a difference, to the digit at which its interval begins to matter."""
    if math.isnan(mean):
        return ""
    size = width if width > 0 else abs(mean) / 10
    digits = min(max(1 - math.floor(math.log10(size)), 0), 4) if 0 < size < math.inf else 0
    text = f"{mean:+,.{digits}f}".replace("-", MINUS)
    return text if math.isnan(width) else f"{text} ± {width:,.{digits}f}"


def with_runs(row: Mapping[str, Any]) -> str:
    """Return a summary row's label, with how many runs a group has, and its caveats."""
    limit = "a limit" if constraints_in(row) else "budget"
    over = f", {row['runs_over_budget']} over {limit}" if row["runs_over_budget"] else ""
    return with_caveats(row, f"{row['label']} ({row['runs']} runs{over})" if row["runs"] > 1 else None)


def with_caveats(row: Mapping[str, Any], label: str | None = None) -> str:
    """Return a summary row's label, or another for it, with whatever makes the row other than it seems."""
    caveats = [*(["trained on these slots"] if row["trained_on"] else []), *row["caveats"]]
    return (label or str(row["label"])) + (f" ({'; '.join(caveats)})" if caveats else "")


def verdict(rows: Sequence[Mapping[str, Any]], unit: TimeUnit, rank_by: str) -> str:
    """Say whether the lead of a point's first row over the next is resolved; nothing if fewer than two are ranked."""
    if len(rows) < 2 or rows[1]["status"] != "ranked":
        return ""
    leader, second = rows[:2]
    found = difference(leader["records"], second["records"], rank_by)
    measure = "latency" if rank_by == "objective" and leader["objective"] == leader["latency"] else rank_by
    gap = unit.signed(rank_by, found).replace(MINUS, "-") + (f" {unit.symbol}" if rank_by in DELAYS else "")
    outcome = "resolved" if found.is_lower else "not resolved" if found.seeds > 1 else "not resolved by one seed"
    lead = f"The lead of {leader['label']} over {second['label']}{at_point(leader['records'][0].vary)}"
    return f"{lead} is {outcome}: {gap} in {measure}, paired by seed."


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


def as_text(summary: Sequence[dict[str, Any]], seeds: int, rank_by: str, reference: str | None) -> str:
    """Return the table of each point, and what its marks mean."""
    if not summary:
        return "No episode finished."
    unit = TimeUnit.fitting(row["latency"] for row in summary)
    legend = f"Means over {counted(seeds, 'seed')}; delays in {unit.word}."
    if rank_by != "objective":
        legend += f" Ranked by {rank_by}."
    if seeds > 1:
        runs = ", and a group's runs" if any(row["runs"] > 1 for row in summary) else ""
        legend += f" ± is a 95% confidence interval over the seeds{runs}."
    marks = [text for status, text in _LEGEND.items() if any(row["status"] == status for row in summary)]
    points = groupby(summary, lambda row: describe(row["records"][0].vary))
    tables = [_point_text(title, list(rows), unit, rank_by, reference) for title, rows in points]
    return "\n\n".join([*tables, "\n".join([legend, *marks])])


def _point_text(title: str, rows: list[dict[str, Any]], unit: TimeUnit, rank_by: str, reference: str | None) -> str:
    weighted = any(row["objective"] != row["latency"] for row in rows)
    cells = [result_cells(row, unit, weighted, rank_by, wide=False) for row in rows]
    for row, own in zip(rows, cells, strict=True):
        for base in (each for each in rows if each["label"] == reference):
            gap = unit.signed(rank_by, difference(row["records"], base["records"], rank_by))
            own[f"minus {reference}"] = "" if row is base else gap.replace(MINUS, "-")
    headers = [header for header in cells[0] if any(row[header] for row in cells)]
    facts = [budget_text(rows[0]["budget"])]
    for name in constraints_in(rows[0]):
        limits = (row[f"usage.{name}"] / row[f"of_limit.{name}"] for row in rows if row[f"of_limit.{name}"] > 0)
        facts += [f"limit of {name} {number(limit)} per slot" for limit in list(limits)[:1]]
    if bounds := [row["bound"] for row in rows if row["status"] != "incomplete" and not math.isnan(row["bound"])]:
        facts.append(f"lower bound on {'the objective' if weighted else 'latency'} {unit.text(bounds[0])}")
    table = text_table(headers, [[row[header] for header in headers] for row in cells], left=2)
    return f"{title}{': ' if title else ''}{', '.join(facts)}\n{table}\n{verdict(rows, unit, rank_by)}".rstrip()


def result_cells(row: Mapping[str, Any], unit: TimeUnit, weighted: bool, rank_by: str, *, wide: bool) -> dict[str, str]:
    """Return a row of the results table by heading: the terminal's, or if `wide` the report's."""
    delays = dict.fromkeys([rank_by if rank_by in QUANTILES else None, "objective" if weighted else None, "latency"])
    status = row["status"] if wide else MARKS.get(row["status"], "")
    columns = [  # the heading in the terminal, that in the report, and the cell
        ("rank", "rank", str(row["rank"]) if row["status"] == "ranked" else status),
        ("agent", "agent", with_runs(row)),
        *((key, unit.heading(key), unit.text(row[key], row[interval_column(key)])) for key in delays if key),
        (None, f"bound ({unit.symbol})", unit.text(row["bound"]) if row["within_budget"] else ""),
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
