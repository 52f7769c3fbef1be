"""A trace as it was recorded: each user's positions at its own times."""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.dates import date_text


@dataclass(frozen=True, eq=False)
class Fixes:
    """Clean fixes, sorted by user in natural order of id, then by time. Only two stays may meet at one time."""

    format: str
    ids: tuple[str, ...]
    starts: NDArray[np.int64]  # user k has the fixes from starts[k] up to starts[k + 1]
    time: NDArray[np.float64]
    x: NDArray[np.float64]  # metres, or degrees east
    y: NDArray[np.float64]  # metres, or degrees north
    degrees: bool
    crs: str | None  # whose metres they are
    clock: str  # "seconds"; "dates" (seconds since 1970); "slots"; or "none", for users who stand still
    gapless: bool  # the fixes are the corners of exact paths, however far apart in time
    stays: bool  # the fixes come in pairs, the start and the end of a stay, and the user is absent between pairs
    earliest: str  # the file and line of the first time
    latest: str
    notes: tuple[str, ...]

    def digest(self) -> str:
        """Identify the data by its content. A sample of the fixes is enough for that, and quick."""
        sample = np.array([values[:: len(values) // 100_000 + 1] for values in (self.time, self.x, self.y)])
        return hashlib.sha256(sample.tobytes()).hexdigest()[:16]

    def moment(self, time: float) -> str:
        """Write a time as `start_time` takes it."""
        return date_text(time) if self.clock == "dates" else f"{time:.10g}"
