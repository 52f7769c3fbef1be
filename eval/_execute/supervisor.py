"""Follows a running job from outside: reports its progress, names it if it stalls, and says when its time is up."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

from mec_gym.eval._episode.clock import BEFORE_THE_FIRST_SLOT, STALL_SECONDS, JobClock
from mec_gym.eval._plan.jobs import JobFailure, Progress

POLL_SECONDS = 0.2


@dataclass
class Supervisor:
    """Follows one job."""

    name: str
    timeout: float | None = None
    """Seconds for each of its episodes."""
    progress: Progress | None = None
    say: Callable[..., None] = print
    _named: bool = False

    def check(self, clock: JobClock) -> JobFailure | None:
        """Look at the job's clock. Return a failure if the job is to be ended."""
        (in_episode, in_slot), slot = clock.seconds(), None if clock.slot == BEFORE_THE_FIRST_SLOT else clock.slot
        where = "before its first slot" if slot is None else f"in slot {slot}"
        if self.timeout is not None and max(in_episode, clock.longest) > self.timeout:
            return JobFailure(f"timed out {where}: an episode may take {self.timeout:g} s", slot)
        if in_slot > STALL_SECONDS and not self._named:
            self._named = True
            advice = "" if self.timeout else " --timeout SECONDS would end such an episode and go on with the rest."
            self.say(f"{self.name} seems stalled: it has been {where} for {in_slot:.0f} s.{advice}", file=sys.stderr)
        if self.progress is not None:
            self.progress(clock.share)
        return None
