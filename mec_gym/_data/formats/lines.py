"""Streets as a map file gives them: lines of points, in the file's own coordinates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.positions import to_known_units
from mec_gym._data.parsing.reading import Tally
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError
from mec_gym._limits import MAX_METRES, MAX_STREET_POINTS


@dataclass(frozen=True, eq=False)
class Lines:
    """Straight pieces of street, which may repeat and need not be connected."""

    format: str
    x: NDArray[np.float64]  # (pieces, 2 ends)
    y: NDArray[np.float64]
    degrees: bool
    crs: str | None  # whose metres they are
    notes: tuple[str, ...]
    location: tuple[str, float, float] | None = None  # a SUMO network's system, and what it added to x and y


def lines_of(format: str, lines: list[NDArray[np.float64]], crs: str | None, source: Source, tally: Tally) -> Lines:
    """Cut lines into their pieces."""
    tally.check(len(lines))
    if not (lines := [line for line in lines if len(line) > 1]):
        raise InputError(f"{source} holds no streets. {tally.notes()[-1]}")
    if sum(map(len, lines)) > MAX_STREET_POINTS:
        raise InputError(f"{source} has more than the limit of {MAX_STREET_POINTS:,} points")
    x, y = np.concatenate([np.stack([line[:-1], line[1:]], 1) for line in lines]).reshape(-1, 2).T
    degrees, kept = to_known_units(x, y, crs or "", source, tally)
    return Lines(format, x.reshape(-1, 2), y.reshape(-1, 2), degrees, kept, tuple(tally.notes()))


def points_of(pairs: Iterable[Sequence[Any]]) -> NDArray[np.float64] | None:
    """Return (points, 2) numbers, or None if these are not pairs of numbers. A height is left out."""
    try:
        points = np.array([(float(pair[0]), float(pair[1])) for pair in pairs]).reshape(-1, 2)
    except (ValueError, TypeError, LookupError, OverflowError):
        return None
    return points if (np.abs(points) <= MAX_METRES).all() else None
