"""The marks that figures share: a curve for each agent, the budget, and the lower bound."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mec_gym.eval._episode.episode import BUDGET_TOLERANCE
from mec_gym.eval._report.chart import Legend
from mec_gym.eval._report.groups import Group
from mec_gym.eval._report.looks import Looks
from mec_gym.eval._results.records import Record

LATENCY = "mean latency (s)"
COST = "migration cost (units per slot)"
QUEUE = "queue Q (cost units)"
BOUND = "lower bound"

BUDGET_LINE: dict[str, Any] = {"color": "#000000", "linestyle": (0, (1, 2)), "linewidth": 1.0}
BOUND_LINE: dict[str, Any] = {"color": "#000000", "linewidth": 1.0}


def curves(axes: Axes, data: pd.DataFrame, x: str, y: str, looks: Looks, *, most_markers: int = 12) -> None:
    """Draw `y` against `x` for each label of `looks`, with error bars where the data have a column `y_ci`."""
    for order, (label, look) in enumerate(looks.items()):
        rows = data[data["label"] == label].sort_values(x, kind="stable")
        if rows.empty:
            continue
        # On a dense curve the markers are few, and staggered so that curves that coincide can both be seen.
        every = None if len(rows) <= most_markers else (order * len(rows) // (6 * len(looks)), len(rows) // 6)
        depth = 3 - order / len(looks)
        axes.plot(rows[x], rows[y], markevery=every, zorder=depth, **look.line)
        if f"{y}_ci" in rows and rows[f"{y}_ci"].notna().any():
            axes.vlines(rows[x], rows[y] - rows[f"{y}_ci"], rows[y] + rows[f"{y}_ci"], look.colour, lw=0.7, zorder=1.9)


def legend_of(labels: Iterable[str], looks: Looks) -> Legend:
    """Return the entries of some labels, in the order of `looks`."""
    present = set(labels)
    return [(look.text, look.line) for label, look in looks.items() if label in present]


def bound_at(groups: Sequence[Group], costs: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Return a lower bound on the objective at each mean cost; None if no bound was computed.

    An episode's bound is a line that holds at any cost. The lines of a point's seeds have different slopes, and an
    agent may spend more on one seed than another, so their mean holds for an agent that spends alike on each, and
    exactly so where there is one seed. The groups must differ in nothing but budget and agent.
    """
    lines = [
        np.mean([_bound_line(record, costs) for record in group.records], axis=0)
        for group in groups
        if all(record.clairvoyant and record.bound_slope is not None for record in group.records)
    ]
    return np.maximum(np.max(lines, axis=0), 0.0) if lines else None


def _bound_line(record: Record, costs: NDArray[np.float64]) -> NDArray[np.float64]:
    budget = BUDGET_TOLERANCE * record.episode.budget
    return (record.bound or 0) - (record.bound_slope or 0) * (costs - budget if np.isfinite(budget) else 0 * costs)
