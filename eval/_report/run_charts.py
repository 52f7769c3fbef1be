"""The figures of a comparison and of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mec_gym.eval._episode.episode import latency_quantile
from mec_gym.eval._plan.points import AGENT_PREFIX, describe
from mec_gym.eval._report.chart import Chart, log_scale, short_label
from mec_gym.eval._report.looks import (
    BOUND,
    BOUND_LINE,
    BUDGET_LINE,
    COST,
    HOLLOW,
    LATENCY,
    QUEUE,
    Looks,
    bound_at,
    curves,
    lines,
)
from mec_gym.eval._results.columns import interval_column, value_of
from mec_gym.eval._results.console import DELAYS, MARKS, TimeUnit, with_caveats, with_interval
from mec_gym.eval._results.fairness import fairness, walking_limit
from mec_gym.eval._results.results import Group, Results, groups_of, objective_name, running_mean, spread_slots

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
INTERVALS = "Error bars are 95% confidence intervals; a short one lies within its marker."
_NEAR = 1.25  # the close-up shows the agents whose latency is within this factor of the best at the budget


def comparison_charts(results: Results, looks: Looks) -> list[Chart]:
    """Return the figures of a run in which nothing varies."""
    groups = groups_of(results)
    caption = f"Each agent's mean over the seeds. Lower and further left is better. {INTERVALS}"
    limits = enumerate([None, *groups[0].records[0].episode.limits])
    over_time = [_over_time(groups, looks, name, number) for number, name in limits]
    frontier = frontier_chart(groups, looks, groups[0].row["budget"], caption)
    loads = [_node_load(groups, looks)] if all(each.episode.node_load is not None for each in results.records) else []
    first = _ranking(groups, looks, results.rank_by), _latency_cdf(groups, looks)
    return [*first, frontier, *over_time, users_chart(results, looks), *loads]


def _ranking(groups: Sequence[Group], looks: Looks, rank_by: str) -> Chart:
    """Draw a row for each agent, with its interval and, where it holds, the bound."""
    column = objective_name(groups) if rank_by == "objective" else rank_by
    interval, is_bounded = interval_column(column), column == objective_name(groups)
    data = pd.DataFrame([group.row for group in groups]).reindex(columns=["label", "status", column, interval, "bound"])
    data["bound"] = data["bound"].where([is_bounded and group.row["within_budget"] for group in groups])
    names, unit = [short_label(with_caveats(group.row), 24) for group in groups], TimeUnit.fitting(data[column])
    middle = (data[column].min() + data[column].max()) / 2

    def draw(panels: Sequence[Axes]) -> None:
        [axes], bounded = panels, data["bound"].dropna()
        for place, row in enumerate(data.to_dict("records")):
            mean, reach = row[column], row[interval]
            unnamed: dict[str, Any] = looks[row["label"]].line | {"label": ""}
            axes.errorbar(mean, place, xerr=reach, capsize=2, elinewidth=0.9, **unnamed)
            text = _marked(unit.text(mean, reach) if column in DELAYS else with_interval(mean, reach), row["status"])
            side = 1 if mean <= middle else -1
            end = mean + side * np.nan_to_num(reach), place
            note = axes.annotate(text, end, (6 * side, 0), textcoords="offset points", fontsize=7.5)
            note.set(ha="left" if side > 0 else "right", va="center", in_layout=False)
        axes.grid(visible=False, axis="y")
        if len(bounded):
            axes.vlines(bounded, bounded.index - 0.5, bounded.index + 0.5, **BOUND_LINE)
        _name_rows(axes, names)
        xlabel = f"mean {column}" if is_bounded or column == "latency" else short_label(column)
        if column in DELAYS:
            xlabel += f" ({unit.symbol})"
            axes.xaxis.set_major_formatter(lambda seconds, _: f"{unit.per_second * seconds:,.6g}")
        axes.set(xlabel=xlabel)

    caption = "Best first, with 95% intervals. Agents whose intervals overlap may still differ when paired by seed."
    return Chart("ranking", "The agents in order", caption, data, draw, height=_height_of(names), png=True)


def _latency_cdf(groups: Sequence[Group], looks: Looks) -> Chart:
    shares, pieces = np.linspace(0, 1, 201), []
    for group in groups:
        counts = np.sum([record.episode.latency_counts for record in group.records], axis=0)
        latency = [latency_quantile(counts, share) for share in shares]
        pieces.append(pd.DataFrame({"label": group.label, "latency": latency, "share": shares}))
    data = pd.concat(pieces, ignore_index=True)
    low, high = data[data["share"].between(0.05, 0.995)]["latency"].agg(["min", "max"])
    is_wide = 0 < 30 * low < high
    axis: dict[str, Any] = {"xlim": (low if is_wide else 0, high or 1), "xscale": "log" if is_wide else "linear"}
    draw = lines(data, looks, "latency", "share", "latency (s)", "share of active users and slots", **axis)
    caption = "The share with at most this latency, over all seeds. Further left is better."
    return Chart("latency-cdf", "Distribution of users' latency", caption, data, draw)


def _node_load(groups: Sequence[Group], looks: Looks) -> Chart:
    pieces = []
    for group in groups:
        load = np.mean(np.array([record.episode.node_load for record in group.records]), axis=0)
        nodes, places = np.argsort(-load, kind="stable"), np.arange(1, len(load) + 1)
        pieces.append(pd.DataFrame({"label": group.label, "place": places, "node": nodes, "load": load[nodes]}))
    data = pd.concat(pieces, ignore_index=True)
    draw = lines(data, looks, "place", "load", "nodes, from each agent's busiest", "mean load (active users)")
    caption = "Means over slots and seeds. A flat line is an even load. The CSV file says which node is which."
    return Chart("node-load", "Load by node", caption, data, draw)


def _marked(text: str, status: str) -> str:
    return text if status == "ranked" else f"{text} ({MARKS[status]})"


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), names, linespacing=0.9, fontsize=7.5)
    axes.set_ylim(len(names) - 0.5, -0.5)


def _height_of(names: Sequence[str]) -> float:
    """Return the inches that a panel needs for a row of each name."""
    return 0.75 + len(names) * (0.28 if "\n" in "".join(names) else 0.17)


def sweep_charts(results: Results, looks: Looks) -> list[Chart]:
    """Return figures along the key with the most values, one for each combination of the others, up to a limit."""
    key = max(reversed(results.vary), key=lambda key: len(results.vary[key]))
    slices: dict[str, list[Group]] = {}
    for group in groups_of(results):
        where = describe({name: value for name, value in group.vary.items() if name != key})
        slices.setdefault(where, []).append(group)
    omitted = f" The first {MOST_SLICES} of {len(slices)} combinations are drawn." if len(slices) > MOST_SLICES else ""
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
    data = tails.merge(fairness(results), on="label")
    names = [_marked(short_label(looks[row.label].text, 24), row.status) for row in data.itertuples()]
    tail_marks = {"latency": ("mean", "o"), "latency_p95": ("p95", "d"), "latency_p99": ("p99", "|")}
    pace_marks = {"walkers": ("walkers", "s"), "drivers": ("drivers", ">")}

    def draw(panels: Sequence[Axes]) -> None:
        colours, rows = [looks[label].colour for label in data["label"]], range(len(data))
        for axes, marks in zip(panels, (tail_marks, pace_marks), strict=True):
            axes.hlines(rows, data[list(marks)].min(axis=1), data[list(marks)].max(axis=1), colours, lw=1)
            for column, (text, marker) in marks.items():
                axes.plot([], [], color="#333333", marker=marker, linestyle="none", label=text, **HOLLOW)
                for value, row, colour in zip(data[column], rows, colours, strict=True):
                    axes.plot(value, row, color=colour, marker=marker, **HOLLOW)
            axes.set_xlim(0, 1.05 * np.nanmax(data[list(marks)].to_numpy(), initial=0) or 1)
            _name_rows(axes, names)
        panels[1].tick_params(labelleft=panels[1].get_position().x0 == panels[0].get_position().x0)  # if stacked
        panels[0].set(title="over all users and slots", xlabel="latency (s)")
        panels[1].set(title="by how users travel", xlabel=LATENCY)

    caption = f"Drivers are the users whose mean pace between slots is above {walking_limit(results):g} m/s."
    return Chart("tail-fairness", "Tail latency and fairness", caption, data, draw, columns=2, height=_height_of(names))


def _over_time(groups: Sequence[Group], looks: Looks, constraint: str | None, number: int) -> Chart:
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
        levels = data.groupby("label")[queued].max().loc[lambda level: level > 0]
        curves(axes, data, "slot", queued, looks)
        if spread := limit > 0 and levels.max() > 30 * levels.min():  # linear near 0, so that an empty queue shows too
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(levels.min(), levels.max() / 1e5))))
            axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.set(xlabel="slot", ylabel=f"{queue_label}, log scale" if spread else queue_label)

    def draw(panels: Sequence[Axes]) -> None:
        curves(panels[0], data, "slot", used, looks)
        # The first slots can use many times the limit, and would flatten the rest.
        later = data[data["slot"] >= 0.05 * data["slot"].max()][used]
        top = 1.15 * max(later.max(), limit if limited else 0) or 1.0
        panels[0].set(xlabel="slot", ylabel=f"{used_label},\nmean so far", ylim=(-0.03 * top, top))
        if limited:
            panels[0].axhline(limit, zorder=4, **BUDGET_LINE).set_label(word)
            draw_queue(panels[1])

    title, caption = f"Usage of {constraint}" if constraint else "Cost", "Means over the seeds."
    if limited:
        title, caption = f"{title} and queue", f"{caption} A queue that keeps growing is a {word} that is not kept."
    name = f"over-time-{number}" if number else "over-time"
    return Chart(name, f"{title} over time", caption, data, draw, columns=2 if limited else 1)


def _along(
    name: str, key: str, values: Sequence[object], where: str, groups: Sequence[Group], looks: Looks, note: str
) -> Chart:
    data = pd.DataFrame([group.keys | {column: group.row[column] for column in _SWEPT} for group in groups])
    numbers = [float(value) for value in values if isinstance(value, Real) and not isinstance(value, bool)]
    is_numeric = len(numbers) == len(values) and bool(np.isfinite(numbers).all())
    places = dict(zip(values, numbers if is_numeric else range(len(values)), strict=True))
    placed = data.assign(x=[places[group.vary[key]] for group in groups])
    shared = placed.groupby("x")[["budget", "bound"]].first()
    objective = objective_name(groups)

    def draw(panels: Sequence[Axes]) -> None:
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
        if np.isfinite(shared["budget"]).any():
            panels[1].plot(shared.index, shared["budget"], zorder=4, **BUDGET_LINE)
        if shared["bound"].notna().any():
            panels[0].plot(shared.index, shared["bound"], marker="_", **BOUND_LINE)

    title = f"{objective.capitalize()} and cost against {key}" + (f", at {where}" if where else "")
    return Chart(name, title, INTERVALS + note, data, draw, columns=2, height=2.4 if is_numeric else 2.9)


def frontier_chart(groups: Sequence[Group], looks: Looks, budget: float | None, caption: str) -> Chart:
    """Draw a curve for each label through its points. `budget`, if there is one, is marked and has a close-up."""
    objective, budget = objective_name(groups), budget if budget != np.inf else None  # the bound is on the objective
    columns = "budget", "cost", "cost_ci", objective, f"{objective}_ci"
    agents = pd.DataFrame([group.keys | {column: group.row[column] for column in columns} for group in groups])
    costs = np.linspace(0, 1.03 * max(agents["cost"].max(), budget or 0), 121)
    floor = bound_at(groups, costs)
    bound = None if floor is None else pd.DataFrame({"label": BOUND, "cost": costs, objective: floor})
    labels = set(agents["label"])
    if close_up := _close_up(agents, objective, bound, budget):
        inside = agents["cost"].between(*close_up[0]) & agents[objective].between(*close_up[1])
        if outside := sorted(labels.difference(agents[inside]["label"])):
            caption += f" Outside the close-up: {', '.join(outside)}."

    def draw(panels: Sequence[Axes]) -> None:
        for axes in panels:
            curves(axes, agents, "cost", objective, looks)
            axes.set(xlabel=f"mean {COST}", ylabel=f"mean {objective} (s)")
            if budget is not None:
                axes.axvline(budget, **BUDGET_LINE)
            if floor is not None:
                axes.plot(costs, floor, **BOUND_LINE)
                limits = axes.get_ylim()
                axes.fill_between(costs, limits[0], floor, color="#ececec", linewidth=0, zorder=0.1)
                axes.set_ylim(limits)
        if close_up:
            panels[0].set_title("all agents")
            panels[1].set(
                title=f"close-up: {len(labels) - len(outside)} of the {len(labels)} agents",
                xlim=close_up[0],
                ylim=close_up[1],
            )

    if bound is not None:
        caption += (
            " No policy that spends a given cost in each episode reaches the grey region, even if it sees the future."
        )
    data = pd.concat([agents, bound], ignore_index=True)
    title = f"{objective.capitalize()} against cost spent"
    return Chart("latency-cost", title, caption, data, draw, columns=2 if close_up else 1, height=2.9, png=True)


def _close_up(
    agents: pd.DataFrame, y: str, bound: pd.DataFrame | None, budget: float | None
) -> tuple[tuple[float, float], tuple[float, float]] | None:
    """Return limits around the best agents at the budget; None if they would show no more than the whole does."""
    if not budget:
        return None
    near = agents[agents["cost"].between(0.9 * budget, 1.25 * budget)]
    best = near[near[y] <= _NEAR * near[y].min()]
    if len(best) < 2:
        return None
    shown = agents[agents["label"].isin(best["label"]) & agents["cost"].between(0.2 * budget, 2.1 * budget)]
    left, right = _padded(*shown["cost"], 0.98 * budget, 1.02 * budget)
    reach = shown[f"{y}_ci"].fillna(0)
    floor = [] if bound is None else [np.interp(right, bound["cost"], bound[y])]
    low, high = _padded(*(shown[y] - reach), *(shown[y] + reach), *floor)
    whole = agents[y].max() - low
    return ((left, right), (low, high)) if 0 < high - low < 0.7 * whole else None


def _padded(*values: float) -> tuple[float, float]:
    low, high = min(values), max(values)
    margin = 0.06 * (high - low) + 0.002 * high
    return low - margin, high + margin
