"""TensorBoard curves: a run for each point and agent, with the same tags, so that they overlay."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._store.event_files import EventWriter

_MOST_POINTS = 500  # the writer's checksum is pure Python, and a chart has no more pixels than this


def write_curves(runs: Mapping[tuple[str, ...], Sequence[Episode]], writer: EventWriter) -> None:
    """Write each agent's curves, averaged over its episodes."""
    for run, episodes in runs.items():
        steps, curves = _thinned(episodes)
        for index, step in enumerate(steps.tolist()):
            writer.add(run, step, {tag: values[index] for tag, values in curves.items() if not np.isnan(values[index])})


def _thinned(episodes: Sequence[Episode]) -> tuple[NDArray[np.int64], dict[str, NDArray[np.float64]]]:
    """Split the slots into stretches. Return the last slot of each, and each tag's value there."""
    slots = min(episode.slots for episode in episodes)  # a wrapper may end episodes at different slots
    ends = np.unique(np.linspace(0, slots, _MOST_POINTS + 1).astype(np.int64))
    starts, last = ends[:-1], ends[1:] - 1

    def stacked(name: str) -> NDArray[np.float64]:
        return np.array([episode.curves[name][:slots] for episode in episodes if name in episode.curves])

    def mean_in_stretch(name: str) -> NDArray[np.float64]:
        values = stacked(name)
        counts = np.add.reduceat((~np.isnan(values)).sum(axis=0), starts)
        sums: NDArray[np.float64] = np.add.reduceat(np.nansum(values, axis=0), starts)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    def running_mean(name: str) -> NDArray[np.float64]:
        return np.asarray(stacked(name).mean(axis=0).cumsum()[last] / (last + 1))

    constraints = episodes[0].limits
    metrics = sorted({name for episode in episodes for name in episode.curves if name.startswith("metrics.")})
    return last, {
        "latency": mean_in_stretch("latency"),
        "running_mean_cost": running_mean("cost"),
        "queue": stacked("queue").mean(axis=0)[last],
        **{f"running_mean_usage/{name}": running_mean(f"usage.{name}") for name in constraints},
        **{f"queue/{name}": stacked(f"queue.{name}").mean(axis=0)[last] for name in constraints},
        **{name.replace(".", "/", 1): mean_in_stretch(name) for name in metrics},
    }
