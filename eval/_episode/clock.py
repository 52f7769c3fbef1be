"""How far a job has come, kept in memory that another thread or process can read while the job is stuck."""

import builtins
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from ctypes import Structure, c_double, c_int64
from time import monotonic
from typing import Any

from numba.core import event

BEFORE_THE_FIRST_SLOT = -1
STALL_SECONDS = 15.0


class JobClock(Structure):
    """Times are those of `time.monotonic`, which the processes of one machine share. All zeros is no job."""

    _fields_ = (
        ("share", c_double),  # of the job that is done
        ("slot", c_int64),
        ("episode_began", c_double),
        ("slot_began", c_double),
        ("longest", c_double),  # the seconds of the longest episode that is over
        ("pauses", c_int64),  # how many are open
        ("paused_at", c_double),
    )

    def restart(self) -> None:
        """Begin to time an episode, or the building of its agent."""
        self.episode_began = self.slot_began = monotonic()
        self.slot = BEFORE_THE_FIRST_SLOT

    def enter(self, slot: int) -> None:
        """Note that a slot begins."""
        self.slot, self.slot_began = slot, monotonic()

    def pause(self) -> None:
        """Leave out the time until `resume`."""
        if not self.pauses:
            self.paused_at = monotonic()
        self.pauses += 1

    def resume(self) -> None:
        if self.pauses == 1 and self.episode_began:
            paused = monotonic() - self.paused_at
            self.episode_began += paused
            self.slot_began += paused
        self.pauses -= 1

    def seconds(self) -> tuple[float, float]:
        """Return the time that the episode, and its present slot, have taken."""
        now = self.paused_at if self.pauses else monotonic()
        return (now - self.episode_began, now - self.slot_began) if self.episode_began else (0.0, 0.0)

    @contextmanager
    def running(self, *, without_imports: bool = False) -> Iterator[None]:
        """Time the episodes that are played in this context, without compilation.

        `without_imports` also leaves out the import of libraries, by changing `import` for the whole process.
        """
        plain_import = builtins.__import__

        def untimed_import(*args: Any, **keywords: Any) -> Any:
            self.pause()
            try:
                return plain_import(*args, **keywords)
            finally:
                self.resume()

        with ExitStack() as undo:
            undo.callback(_clock.reset, _clock.set(self))
            undo.enter_context(event.install_listener("numba:compiler_lock", _Compiling(self)))
            if without_imports:
                builtins.__import__ = untimed_import
                undo.callback(setattr, builtins, "__import__", plain_import)
            yield


class _Compiling(event.Listener):  # type: ignore[misc]
    """numba's compiler lock is held both to compile a kernel and to load it from the cache."""

    def __init__(self, clock: JobClock) -> None:
        self._clock = clock

    def on_start(self, _: Any) -> None:
        self._clock.pause()

    def on_end(self, _: Any) -> None:
        self._clock.resume()


_clock: ContextVar[JobClock | None] = ContextVar("clock", default=None)


@contextmanager
def timed() -> Iterator[JobClock]:
    """Restart the job's clock and yield it. An episode that an agent plays meanwhile, for itself, gets another."""
    clock = _clock.get() or JobClock()
    token = _clock.set(None)
    clock.restart()
    try:
        yield clock
    finally:
        clock.longest, clock.episode_began = max(clock.longest, clock.seconds()[0]), 0.0
        _clock.reset(token)
