"""Which slots of a trace an episode plays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym._engine.resolved_scenario import ResolvedScenario
from mec_gym._errors import InputError, suggest
from mec_gym._setting_types import Whole, checked


class TraceEpisodes:
    """Chooses one environment's episodes, by the settings `episodes_from`, `episodes_until` and `episode_start`."""

    def __init__(self, resolved: ResolvedScenario) -> None:
        self._part, self._slots = resolved.trace_part, resolved.network.slots
        self._rule = resolved.scenario.episode_start
        self._last_run: int | None = None

    def check_options(self, options: Mapping[str, Any] | None) -> int | None:
        """Check the options of a reset, and return their `start`."""
        for name in options or ():
            if name != "start":
                raise InputError(f"unknown reset option {name!r}. {suggest(str(name), ['start'])}")
        start: int | None = checked("start", options["start"], Whole) if options else None
        if start and self._part is None:
            raise InputError("the reset option 'start' needs a trace; generated movement differs by seed instead")
        if start is not None and self._part is not None and start not in self._part:
            raise InputError(
                f"the reset option 'start' is {start}, but episodes lie in the trace's slots {self._part[0]} to "
                f"{self._part[-1]}"
            )
        return start

    def choose(self, rng: np.random.Generator, seed: int | None, start: int | None) -> range:
        """Return the slots of the next episode. Without a trace they count from 0."""
        part, slots = self._part, self._slots
        if part is None:
            return range(slots)
        if start is None and self._rule == "random":
            start = part.start + int(rng.integers(len(part) - slots + 1))
        elif start is None and self._rule == "consecutive":
            runs = len(part) // slots
            if seed is None:  # the run after the last one
                seed = int(rng.integers(runs)) if self._last_run is None else self._last_run + 1
            self._last_run = seed % runs
            start = part.start + self._last_run * slots
        start = part.start if start is None else start
        return range(start, min(start + slots, part.stop))
