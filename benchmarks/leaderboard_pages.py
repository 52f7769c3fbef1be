"""The tables, the figure and the shell script that leaderboard.py writes from the stored results."""

import math
import shlex
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from mec_gym._spec.spec import Spec
from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.console import TimeUnit
from mec_gym.eval._suite.scores import REFUSED, score_over
from mec_gym.eval._suite.stored import stored_anchors, stored_methods
from mec_gym.eval._suite.tables import leaderboard_table, ranked, training_cells
from mec_gym.eval._suite.tasks import Suite

ROOT = Path(__file__).resolve().parents[1]
SCRIPT = ROOT / "benchmarks" / "leaderboard.sh"
FIGURE = ROOT / "docs" / "img" / "leaderboard.png"
V1, V2 = Suite("v1"), Suite("v2")
ALSO_IN_THE_HEADLINE = ("myopic", "best-response:V=auto")
HEADLINE_ROWS = 8
LOOKS = (("o", "#0072B2"), ("s", "#D55E00"))  # of an agent that is not trained, and of one that is
ANCHORS = ("tuned", "reference", "bound", "gap")


def anchors_of(suite):
    return {task.name: stored_anchors()[task.name] for task in suite.tasks()}


def rows_of(suite):
    """Return each row, best first, with its cells by column."""
    anchors = anchors_of(suite)
    rows = ranked(stored_methods(suite.version), anchors, suite)
    if not rows:
        return []
    table = leaderboard_table(rows, anchors, suite)
    cells = [dict(zip(table.columns, line, strict=True)) for line in table.rows]
    return [(row, own | effort(row, suite)) for row, own in zip(rows, cells, strict=True)]


def effort(row, suite):
    """What a row took to train, and takes to decide."""
    results = [result for name, result in row.tasks.items() if name in suite.groups["generated"]]
    once = row.training or row.training_minutes
    runs = min((len(result.objective) for result in results), default=0)
    cells = {"trained": f"per task, {runs} run{'s' * (runs != 1)}" if row.per_task else "once" if once else ""}
    cells |= training_cells(results) | ({"CPU-minutes": f"{row.training_minutes:g}"} if row.training_minutes else {})
    cells |= {"training slots": f"{row.training_slots:,}"} if row.training_slots else {}
    return cells | {
        "decision time": "" if row.decision_time is None else f"{row.decision_time:.{int(row.decision_time < 10)}f}",
        "secret seed": row.check.partition("secret seed: ")[2],
    }


def markdown(cells, columns, words=1):
    rows = [{column: each.get(column, "") for column in columns} for each in cells]
    return replace(ReportTable.of("", "", "", rows, numbers=0), words=words).markdown() if rows else ""


def pages_text():
    """Return each generated block of the docs, by its file and name."""
    rows, first = rows_of(V2), [cells for _, cells in rows_of(V1)]
    cells = [cells for _, cells in rows]
    scored = [own for row, own in rows if own.get("overall") and not row.forecast and " without " not in row.label]
    headline = [own for at, own in enumerate(scored) if at < HEADLINE_ROWS or own["agent"] in ALSO_IN_THE_HEADLINE]
    overall = ["agent", "trained", "overall", "real data", "training slots", "CPU-minutes", "decision time"]
    tasks = [name.removesuffix("-v2") for name in V2.groups["generated"]]
    lowest = [own["agent"] for own in cells if own["overall"].startswith("-100.0")]
    results, earlier = ROOT / "docs/explanation/results.md", ROOT / "docs/reference/suite-v1.md"
    return {
        (ROOT / "README.md", "headline"): markdown(headline, ["agent", "overall", "real data", *overall[-2:]]),
        (results, "overall"): markdown(cells, [*overall, "secret seed"], words=2),
        (results, "tasks"): markdown([own for own in cells if own["agent"] not in lowest], ["agent", *tasks])
        + f"\nThese score -100 on every task: {', '.join(lowest)}.\n",
        (ROOT / "docs/reference/suite.md", "anchors"): anchors_text(V2.groups["generated"], *ANCHORS),
        (earlier, "overall"): markdown([own for own in first if own["overall"]], ["agent", "overall"]),
        (earlier, "anchors"): anchors_text(anchors_of(V1), "reference", "bound"),
    }


def anchors_text(names, *columns):
    rows = []
    for name in names:
        task = stored_anchors()[name]
        reference, bound = fmean(task.reference), fmean(task.bound)
        unit, params = TimeUnit.fitting([reference]), Spec.parse(task.agent).params
        tuned = [key if value is True else f"{key}={value:,.4g}" for key, value in params.items() if value is not False]
        rows.append(
            {"task": name, "tuned": ", ".join(text for text in tuned if text not in ("distance=0", "congestion=0"))}
            | {"reference": f"{unit.text(reference)} {unit.symbol}", "bound": f"{unit.text(bound)} {unit.symbol}"}
            | {"gap": f"{1 - bound / reference:.1%}"}
        )
    return markdown(rows, ["task", *columns], words=1 + ("tuned" in columns))


def commands_text():
    """Return the shell script that computes every row."""
    lines = ["#!/bin/sh", "# The commands behind each row of the leaderboard. Written by leaderboard.py.", "set -e"]
    for suite, row in [(each, own) for each in (V2, V1) for own, _ in rows_of(each)]:
        grouped = len(row.agents) > 1 or row.label != row.agents[0]
        words = ["mec-eval", "suite", "--suite", suite.version]
        if row.forecast:
            words, grouped = (
                ["python", "benchmarks/leaderboard.py", "--forecast", row.forecast, "--label", row.label],
                0,
            )
        for spec in row.agents:
            words += ("--group", f"{row.label}={spec}") if grouped else ("--agent", spec)
        if not row.tasks.keys() >= set(suite.groups["generated"]):
            words += [word for task in row.tasks for word in ("--task", task)]
        words += ["--data", "cabspottingdata"] * bool(row.tasks.keys() & set(suite.groups["real"]))
        refused = all(result.status == REFUSED for result in row.tasks.values())
        command = shlex.join(words) + " || true  # it refuses every task" * refused
        lines += ["", f"# {suite.version}: {row.label}", *row.training, command]
    return "\n".join(lines) + "\n"


def draw():
    """Draw the overall score against training time and against decision time."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    anchors, points = anchors_of(V2), []  # down to the paper's controller
    for row, cells in rows_of(V2):
        score = score_over(row, V2.groups["generated"], anchors).value
        if not row.forecast and " without " not in row.label:
            minutes = float(cells["CPU-minutes"] or (math.nan if cells["trained"] else 0))
            points.append((row.label, score, minutes, row.decision_time or math.nan, bool(cells["trained"])))
        if row.label == ALSO_IN_THE_HEADLINE[-1]:
            break
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, column in ((left, 2), (right, 3)):
        shown, lowest = [point for point in points if not math.isnan(point[column])], math.inf
        for point in shown:  # best first, so each label goes below the last one
            lowest = min(point[1], lowest - 3)
            marker, colour = LOOKS[point[4]]
            axes.plot(point[column], point[1], marker, color=colour, markersize=5)
            axes.annotate(point[0], (point[column], lowest), (7, 0), textcoords="offset points", va="center", size=8)
        axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
    left.legend([Line2D([], [], ls="", marker=m, color=c) for m, c in LOOKS], ["not trained", "trained"], frameon=False)
    left.set(xlabel="CPU-minutes of one training run", ylabel="overall score", xmargin=0.05)
    left.set_xlim(right=1.45 * left.get_xlim()[1])
    right.set(xscale="log", xlabel="decision time, as a multiple of the reference's")
    right.set_xlim(right=5 * right.get_xlim()[1])
    right.xaxis.set_major_formatter("{x:g}")
    figure.savefig(FIGURE, dpi=130)


def with_block(text, name, block):
    start, end = f"<!-- {name}: written by benchmarks/leaderboard.py -->", f"<!-- end of {name} -->"
    return f"{text[: text.index(start)]}{start}\n\n{block}\n{text[text.index(end) :]}"


def write_pages():
    for (path, name), block in pages_text().items():
        path.write_text(with_block(path.read_text("utf-8"), name, block), "utf-8")
    SCRIPT.write_text(commands_text(), "utf-8")
    draw()
