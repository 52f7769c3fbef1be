"""TensorBoard's event files, written so that a TensorBoard which is already running shows the new run."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from mec_gym.eval._store.file_names import safe_name

_EVENTS = "events.out.tfevents"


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
        """Close the files."""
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
