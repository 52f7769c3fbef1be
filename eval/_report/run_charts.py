"""The figures of a comparison and of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mec_gym.eval._plan.points import AGENT_PREFIX, describe
from mec_gym.eval._report.chart import Chart, Legend, log_scale, short_label
from mec_gym.eval._report.frontier import frontier_chart
from mec_gym.eval._report.groups import Group, groups_of, objective_name, running_mean, spread_slots
from mec_gym.eval._report.looks import Looks
from mec_gym.eval._report.marks import BOUND, BOUND_LINE, BUDGET_LINE, COST, LATENCY, QUEUE, curves, legend_of
from mec_gym.eval._report.user_shares import fairness_table, walking_limit
from mec_gym.eval._results.columns import value_of
from mec_gym.eval._results.results import Results

MOST_SLICES = 6
_UNITS = {
    "budget": "units per slot",
    "capacity": "GHz",
    "bitrate": "Mbit/s",
    **dict.fromkeys(("walk_speed", "drive_speed"), "m/s"),
    **dict.fromkeys(("cell_size", "agent.metres"), "m"),
    **dict.fromkeys(("slot_seconds", "wait_seconds", "warm_up_seconds", "hop_delay", "migration_delay"), "s"),
}
_SWEPT = ("latency", "latency_ci", "cost", "cost_ci", "budget", "bound", "objective", "objective_ci")
INTERVALS = "Error bars are 95% confidence intervals; a short one is hidden by its marker."


def comparison_charts(results: Results, looks: Looks) -> list[Chart]:
    """Return the figures of a run in which nothing varies."""
    groups = groups_of(results)
    caption = f"Each agent's mean over the seeds. Lower and further left is better. {INTERVALS}"
    return [
        frontier_chart(groups, looks, groups[0].row["budget"], caption),
        _over_time(groups, looks),
        *(
            _over_time(groups, looks, name, number)
            for number, name in enumerate(groups[0].records[0].episode.limits, 1)
        ),
        users_chart(results, looks),
    ]


def sweep_charts(results: Results, looks: Looks) -> list[Chart]:
    """Return figures along the key with the most values, one for each combination of the others, up to a limit."""
    key = max(reversed(results.vary), key=lambda key: len(results.vary[key]))
    slices: dict[str, list[Group]] = {}
    for group in groups_of(results):
        slices.setdefault(describe({name: value for name, value in group.vary.items() if name != key}), []).append(
            group
        )
    omitted = f" The first {MOST_SLICES} of {len(slices)} combinations are drawn." * (len(slices) > MOST_SLICES)
    charts = [
        _along(f"sweep-{number}", key, results.vary[key], where, groups, looks, omitted)
        for number, (where, groups) in enumerate(list(slices.items())[:MOST_SLICES], start=1)
    ]
    # Only these leave the episodes as they are, so that one curve through the points means something.
    if len(slices) == 1 and (key in ("budget", "V") or key.startswith(AGENT_PREFIX)):
        [groups] = slices.values()
        budget = None if key == "budget" else groups[0].row["budget"]
        charts.append(frontier_chart(groups, looks, budget, f"Each agent's curve as {key} varies."))
    return charts


def users_chart(results: Results, looks: Looks) -> Chart:
    """Tail latency, and walkers beside drivers, with a row for each agent."""
    tails = results.summary[["label", "status", "latency", "latency_p95", "latency_p99"]]
    data = tails.merge(fairness_table(results), on="label")
    names = [
        short_label(looks[label].text, 28) + ("" if status == "ranked" else f"\n({status})")
        for label, status in zip(data["label"], data["status"], strict=True)
    ]
    tail_marks = {"latency": ("mean", "o"), "latency_p95": ("p95", "d"), "latency_p99": ("p99", "|")}
    pace_marks = {"walkers": ("walkers", "s"), "drivers": ("drivers", ">")}

    def draw(panels: Sequence[Axes]) -> Legend:
        colours = [looks[label].colour for label in data["label"]]
        rows = np.arange(len(data))
        for axes, marks in zip(panels, (tail_marks, pace_marks), strict=True):
            axes.hlines(rows, data[list(marks)].min(axis=1), data[list(marks)].max(axis=1), colours, lw=1)
            for column, (_, marker) in marks.items():
                axes.scatter(data[column], rows, 50 if marker == "|" else 22, colours, marker=marker, zorder=3)
            axes.set(
                ylim=(len(data) - 0.5, -0.5), xlim=(0, 1.05 * np.nanmax(data[list(marks)].to_numpy(), initial=0) or 1)
            )
        panels[0].set_yticks(rows, names, linespacing=0.9, fontsize=7.5)
        panels[1].set_yticks(rows, [""] * len(rows))
        panels[0].set(title="over all users and slots", xlabel="latency (s)")
        panels[1].set(title="by how users travel", xlabel=LATENCY)
        marks = tail_marks | pace_marks
        return [(text, {"marker": marker, "color": "#333333", "linestyle": "none"}) for text, marker in marks.values()]

    caption = f"Drivers are the users whose mean pace between slots is above {walking_limit(results):g} m/s."
    height = 0.75 + len(data) * (0.14 + 0.12 * max(1, *(name.count("\n") for name in names)))
    return Chart("tail-fairness", "Tail latency and fairness", caption, data, draw, columns=2, height=height)


def _over_time(groups: Sequence[Group], looks: Looks, constraint: str | None = None, number: int = 0) -> Chart:
    """Draw the cost and Q, or else the usage and the queue of one constraint."""
    if constraint is None:
        used, queued, limit, word = "cost", "queue", groups[0].row["budget"], "budget"
        used_label, queue_label = COST, QUEUE
    else:
        used, queued, word = f"usage.{constraint}", f"queue.{constraint}", "limit"
        limit = value_of(groups[0].records, f"limits.{constraint}")
        used_label, queue_label = f"usage of {short_label(constraint)}", "queue Z"
    pieces = []
    for group in groups:
        usage, queue = running_mean(group.curve(used)), group.curve(queued)
        slots = spread_slots(len(usage))
        pieces.append(pd.DataFrame({"label": group.label, "slot": slots, used: usage[slots], queued: queue[slots]}))
    data, limited = pd.concat(pieces, ignore_index=True), bool(limit < np.inf)

    def draw_queue(axes: Axes) -> None:
        shown = data.assign(**{queued: data[queued].where(data[queued] >= (1.0 if constraint else 0.1 * limit))})
        levels = data.groupby("label")[queued].max().loc[lambda level: level > 0]
        spread = limit > 0 and shown[queued].notna().any() and levels.max() > 30 * levels.min()
        curves(axes, shown if spread else data, "slot", queued, looks)
        if spread:
            log_scale(axes, "y")
        axes.set(xlabel="slot", ylabel=queue_label + ", log scale" * bool(spread))

    def draw(panels: Sequence[Axes]) -> Legend:
        curves(panels[0], data, "slot", used, looks)
        # The first slots can use many times the limit, and would flatten the rest.
        later = data[data["slot"] >= 0.05 * data["slot"].max()][used]
        top = 1.15 * max(later.max(), limit if limited else 0) or 1.0
        panels[0].set(xlabel="slot", ylabel=f"{used_label},\nmean so far", ylim=(-0.03 * top, top))
        if limited:
            panels[0].axhline(limit, zorder=4, **BUDGET_LINE)
            draw_queue(panels[1])
        return [*legend_of(data["label"], looks), *[(word, BUDGET_LINE)] * limited]

    caption = "Means over the seeds." + f" A queue that keeps growing is a {word} that is not kept." * limited
    title = f"{f'Usage of {constraint}' if constraint else 'Cost'}{' and queue' * limited} over time"
    return Chart(f"over-time-{number}" if number else "over-time", title, caption, data, draw, columns=1 + limited)


def _along(
    name: str, key: str, values: Sequence[object], where: str, groups: Sequence[Group], looks: Looks, note: str
) -> Chart:
    data = pd.DataFrame([group.keys | {column: group.row[column] for column in _SWEPT} for group in groups])
    numbers = [float(value) for value in values if isinstance(value, Real) and not isinstance(value, bool)]
    is_numeric = len(numbers) == len(values) and bool(np.isfinite(numbers).all())
    places = dict(zip(values, numbers if is_numeric else range(len(values)), strict=True))
    placed = data.assign(x=[places[group.vary[key]] for group in groups])
    shared = placed.groupby("x")[["budget", "bound"]].first()
    has_bound = bool(shared["bound"].notna().any())
    objective, has_budget = objective_name(groups), bool(np.isfinite(shared["budget"]).any())

    def draw(panels: Sequence[Axes]) -> Legend:
        for axes, column, label in zip(
            panels, (objective, "cost"), (f"mean {objective} (s)", f"mean {COST}"), strict=True
        ):
            curves(axes, placed, "x", column, looks)
            axes.set(xlabel=f"{key} ({_UNITS[key]})" if key in _UNITS else key, ylabel=label)
            if not is_numeric:
                texts = [short_label(value, 20) for value in values]
                slanted = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 36 else {}
                axes.set_xticks(range(len(values)), texts, **slanted)  # type: ignore[arg-type]
            elif 0 < 30 * min(numbers) <= max(numbers):
                log_scale(axes, "x")
        panels[1].plot(shared.index, shared["budget"], zorder=4, **BUDGET_LINE)
        if has_bound:
            panels[0].plot(shared.index, shared["bound"], marker="_", **BOUND_LINE)
        return [
            *legend_of(data["label"], looks),
            *[("budget", BUDGET_LINE)] * has_budget,
            *[(BOUND, BOUND_LINE)] * has_bound,
        ]

    title = f"{objective.capitalize()} and cost against {key}" + (f", at {where}" if where else "")
    return Chart(name, title, INTERVALS + note, data, draw, columns=2, height=2.4 if is_numeric else 2.9)
