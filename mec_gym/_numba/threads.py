"""Sharing out kernel calls among threads.

Kernels release the GIL, so plain threads do. numba's own parallel layers are not used: its OpenMP one spins between
calls, which slows small batches, and kills a forked child.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, Generic, TypeVar
from weakref import WeakSet

from mec_gym._setting_types import Count, checked

_Result = TypeVar("_Result")

_calls: SimpleQueue[Callable[[], None]] = SimpleQueue()
_workers: list[threading.Thread] = []


def thread_limit(threads: int | None) -> int:
    """Return `threads`, checked; by default the cores that this process may run on."""
    if threads is not None:
        return int(checked("threads", threads, Count))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SharedWork(Generic[_Result]):
    """`work(*piece)` for each piece. Up to `threads - 1` workers begin at once, and the caller joins in `finish`.

    The caller takes whatever is not yet begun, so it never waits for a thread that has no core.
    """

    def __init__(self, work: Callable[..., _Result], pieces: Sequence[tuple[Any, ...]], threads: int) -> None:
        self._work, self._waiting, self._count = work, deque(pieces), len(pieces)
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._results: list[Any] = []
        helpers = min(threads - 1, len(pieces))
        if helpers:
            _shared_jobs.add(self)
        while len(_workers) < helpers:
            _workers.append(threading.Thread(target=_serve, args=(_calls,), name="mec-gym", daemon=True))
            _workers[-1].start()
        for _ in range(helpers):
            _calls.put(self._take_pieces)

    def finish(self) -> list[_Result]:
        """Return the results, in any order, or raise what a piece raised."""
        self._wait()
        for result in self._results:
            if isinstance(result, BaseException):
                raise result
        return self._results

    def _wait(self) -> None:
        self._take_pieces()
        while len(self._results) < self._count:
            self._results.append(self._finished.get())

    def _take_pieces(self) -> None:
        while True:
            try:
                piece = self._waiting.popleft()
            except IndexError:
                return
            try:
                self._finished.put(self._work(*piece))
            except BaseException as error:  # Ctrl-C too, or `finish` would wait for this piece for ever
                self._finished.put(error)


_shared_jobs: WeakSet[SharedWork[Any]] = WeakSet()


def _serve(calls: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        calls.get()()


def _finish_jobs() -> None:
    """A piece that a worker has begun would never end in a forked child."""
    for job in list(_shared_jobs):
        job._wait()


def _forget_workers() -> None:
    """A forked child has none of its parent's threads, and starts its own."""
    global _calls
    _calls = SimpleQueue()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_jobs, after_in_child=_forget_workers)
