"""TensorBoard's event files: a run for each point and agent, with the same tags, so that they overlay."""

import hashlib
import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from mec_gym.eval._episode.episode import Episode

_EVENTS = "events.out.tfevents"
_MOST_POINTS = 500  # the writer's checksum is pure Python, and a chart has no more pixels than this
_LONGEST_NAME = 80


class EventWriter:
    """Writes scalars under a folder, in place of those that it holds now.

    TensorBoard reads a file once and goes on to the next by name, but stops for good at one that has gone. So each
    writing has a later name, and the files before it stay, empty.
    """

    def __init__(self, root: Path) -> None:
        self._root, self._earlier = root, list(root.rglob(f"{_EVENTS}.*.mec-*"))
        self._writers: dict[Path, RecordWriter] = {}

    def add(self, run: Sequence[str], step: int, values: Mapping[str, float], when: float | None = None) -> None:
        """Add one step's values, by tag, to the run whose folders have the names `run`."""
        event = Event(wall_time=when or time.time(), step=step)
        for tag, value in values.items():
            event.summary.value.add(tag=tag, simple_value=value)
        if (folder := self._root.joinpath(*map(safe_name, run))) not in self._writers:
            self._writers[folder] = self._begin(folder, event.wall_time)
        self._writers[folder].write(event.SerializeToString())

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def _begin(self, folder: Path, when: float) -> RecordWriter:
        folder.mkdir(parents=True, exist_ok=True)
        for file in self._earlier:
            if file.parent == folder or (not self._writers and file.exists()):
                file.write_bytes(b"")
        writer = RecordWriter((folder / f"{_EVENTS}.{time.time_ns()}.mec-gym").open("wb", 0))
        # A start drops the points that were read before it, unless it is the first start that TensorBoard meets.
        start = Event(wall_time=when, session_log=SessionLog(status=SessionLog.START))
        for event in (Event(wall_time=when, file_version="brain.Event:2"), start, start):
            writer.write(event.SerializeToString())
        return writer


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


def safe_name(text: str) -> str:
    """Return one harmless path component that reads like `text`, and that no other text shares.

    Text that had to be changed gets a digest, so that `a/b` and `a:b` do not land in one file.
    """
    name = re.sub(r"[^A-Za-z0-9_.,=+-]+", "_", text).replace("..", "_")[:_LONGEST_NAME].strip("_.,=+-")
    if name and name == text:
        return name
    return f"{name or 'name'}-{hashlib.sha256(text.encode(errors='backslashreplace')).hexdigest()[:6]}"
