"""How figures show each agent, the budget and the lower bound."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mec_gym.eval._episode.episode import BUDGET_TOLERANCE
from mec_gym.eval._report.chart import log_scale
from mec_gym.eval._results.records import Record
from mec_gym.eval._results.results import Group

# Okabe and Ito's colours, then Paul Tol's. No dozen colours are distinct to every eye, so each has a marker too.
_BUILT_IN = {
    "best-response": ("#0072b2", "o"),
    "markov": ("#d55e00", "s"),
    "pace-aware": ("#009e73", "^"),
    "lookahead": ("#cc79a7", "D"),
    "fair": ("#44aa99", "+"),
    "value-net": ("#ee3377", "x"),
    "ppo": ("#e69f00", "v"),
    "gk": ("#56b4e9", "P"),
    "grk": ("#999933", "X"),
    "gm": ("#004488", "<"),
    "fmec": ("#aa4499", ">"),
    "always-migrate": ("#555555", "p"),
    "never-migrate": ("#999999", "h"),
    "random": ("#bbbbbb", "d"),
    "exact": ("#997700", "1"),
    "clairvoyant": ("#000000", "*"),
}
_OWN = ("#332288", "#882255", "#117733", "#cc6677", "#661100", "#6699cc", "#ee7733", "#0099bb")
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 2.5)))
_MARKERS = (*"osD^vPX<>pdx+*", (4, 1, 0), (6, 2, 0), *"h1234")
LATENCY = "mean latency (s)"
COST = "migration cost (units per slot)"
QUEUE = "queue Q (cost units)"
BOUND = "lower bound"

HOLLOW: dict[str, Any] = {"markerfacecolor": "none", "markeredgewidth": 0.9, "markersize": 5}  # so none hides another
BUDGET_LINE: dict[str, Any] = {"color": "#000000", "linestyle": (0, (1, 2)), "linewidth": 1.0, "label": "budget"}
BOUND_LINE: dict[str, Any] = {"color": "#000000", "linewidth": 1.0, "label": BOUND}


@dataclass(frozen=True)
class Look:
    """How one label is drawn. `variant` tells apart the labels that share a colour."""

    text: str
    colour: str
    marker: Any
    variant: int = 0

    @property
    def line(self) -> dict[str, Any]:
        """Keywords for matplotlib's `plot`. Without the space, a label that begins with _ would get no legend."""
        dashes = DASHES[self.variant % len(DASHES)]
        return {"color": self.colour, "linestyle": dashes, "marker": self.marker, "label": f" {self.text}", **HOLLOW}


Looks = Mapping[str, Look]


def looks_of(labels: Iterable[str]) -> dict[str, Look]:
    """Return the look of each label, built-in agents first.

    A built-in agent always has its own colour, whatever its parameters. Any other gets one by its name, so it too is
    the same from report to report, unless two names in one report ask for the same colour. Markers are shared only
    once every shape is taken, and never within a colour.
    """
    families = {label: _family(label) for label in sorted(labels)}
    styles: dict[str, tuple[str, Any]] = dict(_BUILT_IN)
    free: list[str] = []
    for family in dict.fromkeys(families.values()):
        if family not in styles:
            free = free or list(_OWN)
            first = zlib.crc32(family.encode(errors="replace"))
            wanted = (_OWN[(first + step) % len(_OWN)] for step in range(len(_OWN)))
            free.remove(colour := next(colour for colour in wanted if colour in free))
            styles[family] = colour, _MARKERS[_OWN.index(colour)]
    order = sorted(families, key=lambda label: list(styles).index(families[label]))
    heads = {families[label]: label for label in reversed(order)}  # these choose their markers before their variants
    looks: dict[str, Look] = {}
    for label in sorted(order, key=lambda label: heads[families[label]] != label):
        colour, own = styles[families[label]]
        uses = Counter(look.marker for look in looks.values())
        taken = [look.marker for look in looks.values() if look.colour == colour]
        star = len(taken) - len(_MARKERS) + 7, 1, 0  # of ever more points
        marker = min((each for each in (own, *_MARKERS) if each not in taken), key=uses.__getitem__, default=star)
        looks[label] = Look(label, colour, marker, len(taken) + (colour == BOUND_LINE["color"]))
    return {label: looks[label] for label in order}


def _family(label: str) -> str:
    """The label without its parameters."""
    head, equals, _ = label.partition("=")
    return head.rpartition(":")[0] if equals and ":" in head else label


def curves(axes: Axes, data: pd.DataFrame, x: str, y: str, looks: Looks, *, most_markers: int = 12) -> None:
    """Draw `y` against `x` for each label of `looks`, with error bars where the data have a column `y_ci`."""
    for order, (label, look) in enumerate(looks.items()):
        rows = data[data["label"] == label].sort_values(x, kind="stable")
        if rows.empty:
            continue
        # On a dense curve the markers are few, and staggered so that curves that coincide can both be seen.
        every = None if len(rows) <= most_markers else (order * len(rows) // (6 * len(looks)), len(rows) // 6)
        depth = 3 - order / len(looks)
        line = look.line if rows[x].nunique() > 1 else look.line | {"linestyle": "none"}
        axes.plot(rows[x], rows[y], markevery=every, zorder=depth, **line)
        if f"{y}_ci" in rows and rows[f"{y}_ci"].notna().any():
            axes.vlines(rows[x], rows[y] - rows[f"{y}_ci"], rows[y] + rows[f"{y}_ci"], look.colour, lw=0.7, zorder=1.9)


def lines(
    data: pd.DataFrame, looks: Looks, x: str, y: str, xlabel: str, ylabel: str, budget: float | None = None, **axis: Any
) -> Callable[[Sequence[Axes]], None]:
    """Return what draws one panel of `curves`, with a level line at any `budget`. `axis` goes to `Axes.set`."""

    def draw(panels: Sequence[Axes]) -> None:
        curves(axes := panels[0], data, x, y, looks)
        if budget is not None:
            axes.axhline(budget, **BUDGET_LINE)
        axes.set(xlabel=xlabel, ylabel=ylabel, **axis)
        for which in "xy":
            if axis.get(f"{which}scale") == "log":
                log_scale(axes, which)

    return draw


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
