"""Latency against the cost actually spent, with the lower bound beneath."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mec_gym.eval._report.chart import Chart, Legend
from mec_gym.eval._report.groups import Group, objective_name
from mec_gym.eval._report.looks import Looks
from mec_gym.eval._report.marks import BOUND, BOUND_LINE, BUDGET_LINE, COST, bound_at, curves

_FIGURES = ("budget", "cost", "cost_ci", "latency", "latency_ci")
_OBJECTIVE = ("objective", "objective_ci")
_NEAR = 1.25  # the close-up shows the agents whose latency is within this factor of the best at the budget


def frontier_chart(groups: Sequence[Group], looks: Looks, budget: float | None, caption: str) -> Chart:
    """Draw a curve for each label through its points. `budget`, if there is one, is marked and has a close-up."""
    agents = pd.DataFrame([group.keys | {name: group.row[name] for name in _FIGURES} for group in groups])
    budget = budget if budget != np.inf else None
    if (objective := objective_name(groups)) != "latency":  # the bound is on the objective
        agents["latency"], agents["latency_ci"] = ([group.row[key] for group in groups] for key in _OBJECTIVE)
    costs = np.linspace(0, 1.03 * max(agents["cost"].max(), budget or 0), 121)
    floor = bound_at(groups, costs)
    bound = None if floor is None else pd.DataFrame({"label": BOUND, "cost": costs, "latency": floor})
    close_up = _close_up(agents, bound, budget)

    def draw(panels: Sequence[Axes]) -> Legend:
        for axes in panels:
            curves(axes, agents, "cost", "latency", looks)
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
            panels[1].set(title="close-up of the best", xlim=close_up[0], ylim=close_up[1])
        points = agents.groupby("label")["cost"].nunique()
        legend = [
            (look.text, look.line | ({"linestyle": "none"} if points[label] == 1 else {}))
            for label, look in looks.items()
            if label in points
        ]
        lines = [("budget", BUDGET_LINE)] * (budget is not None) + [(BOUND, BOUND_LINE)] * (floor is not None)
        return [*legend, *lines]

    if bound is not None:
        caption += (
            " No policy that spends a given cost in each episode reaches the grey region, even if it sees the future."
        )
    data = pd.concat([agents, bound], ignore_index=True).rename(columns=lambda name: name.replace("latency", objective))
    title = f"{objective.capitalize()} against cost spent"
    return Chart("latency-cost", title, caption, data, draw, columns=2 if close_up else 1, height=2.9, png=True)


def _close_up(
    agents: pd.DataFrame, bound: pd.DataFrame | None, budget: float | None
) -> tuple[tuple[float, float], tuple[float, float]] | None:
    """Return limits around the best agents at the budget; None if they would show no more than the whole does."""
    if not budget:
        return None
    near = agents[agents["cost"].between(0.9 * budget, 1.25 * budget)]
    best = near[near["latency"] <= _NEAR * near["latency"].min()]
    if len(best) < 2:
        return None
    shown = agents[agents["label"].isin(best["label"]) & agents["cost"].between(0.2 * budget, 2.1 * budget)]
    left, right = _padded(*shown["cost"], 0.98 * budget, 1.02 * budget)
    reach = shown["latency_ci"].fillna(0)
    floor = [] if bound is None else [np.interp(right, bound["cost"], bound["latency"])]
    low, high = _padded(*(shown["latency"] - reach), *(shown["latency"] + reach), *floor)
    whole = agents["latency"].max() - low
    return ((left, right), (low, high)) if 0 < high - low < 0.7 * whole else None


def _padded(*values: float) -> tuple[float, float]:
    low, high = min(values), max(values)
    margin = 0.06 * (high - low) + 0.002 * high
    return low - margin, high + margin
