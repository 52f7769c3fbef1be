"""The picture that `mec-eval inspect` draws: the map, and under it the users who are active over time."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mec_gym._map.geography import Geography, Trace
from mec_gym._map.topology import Topology
from mec_gym._storage import atomic_write, file_errors

_MOST_DOTS = 60_000
_USERS, _NODES, _STREETS, _LINKS = "#0072b2", "#d55e00", "#555555", "#e8b48c"


def draw_place(geography: Geography, title: str, path: Path) -> None:
    """Write the picture in the format that the file's name gives."""
    figure = Figure(figsize=(8, 8.5 if geography.trace else 7), dpi=130, layout="constrained")
    if geography.trace:
        plan, timeline = figure.subplots(2, height_ratios=(5, 1))
        _draw_positions(plan, geography.trace)
        _draw_activity(timeline, geography.trace)
    else:
        plan = figure.subplots()
    if streets := geography.streets:
        pieces = list(streets.points[streets.segments] / 1000)
        plan.add_collection(LineCollection(pieces, colors=_STREETS, linewidths=0.6, label="streets"))
    _draw_nodes(plan, geography.topology)
    plan.set_title(title, parse_math=False)
    origin = geography.origin
    plan.set_xlabel(f"km east of longitude {origin[0]:.4f}" if origin else "x (km)")
    plan.set_ylabel(f"km north of latitude {origin[1]:.4f}" if origin else "y (km)")
    legend = figure.legend(*plan.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):  # on a crowded map the marks themselves are too small to see
            handle.set(sizes=[30], alpha=1)
    with file_errors("write", path), atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def _draw_positions(axes: Axes, trace: Trace) -> None:
    slots = slice(None, None, int(np.count_nonzero(trace.active)) // _MOST_DOTS + 1)
    x, y = (values[slots][trace.active[slots]] / 1000 for values in (trace.x, trace.y))
    size = float(np.clip(20_000 / max(len(x), 1), 1.5, 12))
    axes.scatter(x, y, s=size, color=_USERS, alpha=0.4, linewidths=0, rasterized=True, label="users, at each slot")


def _draw_activity(axes: Axes, trace: Trace) -> None:
    slots = np.arange(0, len(trace.active), len(trace.active) // _MOST_DOTS + 1)
    axes.fill_between(slots, trace.active[slots].sum(axis=1), step="mid", color=_USERS, alpha=0.7, linewidth=0)
    axes.set(xlabel="slot", ylabel="active users", xlim=(0, max(slots[-1], 1)), ylim=(0, None))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))


def _draw_nodes(axes: Axes, topology: Topology) -> None:
    west, south, east, north = (value / 1000 for value in topology.area)
    points = topology.positions() / 1000
    if topology.grid:
        axes.vlines(np.linspace(west, east, topology.grid[0] + 1), south, north, colors=_LINKS, linewidths=0.7)
        axes.hlines(np.linspace(south, north, topology.grid[1] + 1), west, east, colors=_LINKS, linewidths=0.7)
    else:
        axes.add_collection(
            LineCollection(list(points[topology.links()]), colors=_LINKS, linewidths=0.8, label="links")
        )
    size = float(np.clip(4000 / len(points), 2, 22))
    axes.scatter(points[:, 0], points[:, 1], s=size, marker="^", color=_NODES, linewidths=0, zorder=3, label="nodes")
    margin = 0.06 * max(east - west, north - south)
    axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect="equal")
