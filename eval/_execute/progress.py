"""The progress of a run, on standard error."""

from __future__ import annotations

import sys
import threading

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


class ProgressBar:
    """Progress over a number of jobs, on standard error. Where that is no terminal, a line for each tenth."""

    def __init__(self, total: int, *, shown: bool) -> None:
        self._shown = shown
        self._total, self._done, self._tenths = total, 0, 0
        self._running: dict[str, float] = {}
        self._lock = threading.Lock()
        console = Console(stderr=True)
        columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
        self._task = self._bar.add_task(f"0/{total} jobs", total=total)
        self._live = shown and (console.is_terminal or console.is_jupyter)
        if self._live:
            self._bar.start()

    def update(self, key: str, share: float) -> None:
        """Note that a job is `share` done."""
        with self._lock:
            self._running[key] = share
            self._show()

    def finish(self, key: str) -> None:
        """Note that a job is over."""
        with self._lock:
            self._running.pop(key, None)
            self._done += 1
            self._show()

    def _show(self) -> None:
        completed = self._done + sum(self._running.values())
        self._bar.update(self._task, completed=completed, description=f"{self._done}/{self._total} jobs")
        if self._shown and not self._live and (tenths := int(10 * completed / self._total)) > self._tenths:
            self._tenths = tenths
            print(f"{10 * tenths}% ({self._done}/{self._total} jobs)", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Take the bar away."""
        if self._live:
            self._bar.stop()
