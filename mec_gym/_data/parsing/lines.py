"""Streets as a map file gives them: lines of points, in the file's own coordinates."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing import limits
from mec_gym._data.parsing.positions import METRES
from mec_gym._data.parsing.reading import Tally, shown
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_DEGREES = re.compile(r"crs:?84|(?<!\d)4[0-7]\d\d$|longlat|latlong|^geogc|^wgs ?84$", re.IGNORECASE)
_WEB_MERCATOR = re.compile(r"(?<!\d)(?:3857|900913)$")
_EARTH_RADIUS = 6_378_137.0
_FEW_DEGREES = 10  # in metres this is too little for a map


@dataclass(frozen=True, eq=False)
class Lines:
    """Straight pieces of street, which may repeat and need not be connected."""

    format: str
    ends: NDArray[np.float64]  # (pieces, 2 ends, x and y)
    degrees: bool
    notes: tuple[str, ...]


def lines_of(format: str, lines: list[NDArray[np.float64]], crs: str | None, source: Source, tally: Tally) -> Lines:
    """Cut lines into their pieces."""
    if not (lines := [line for line in lines if len(line) > 1]):
        raise InputError(f"{source} holds no streets. {tally.notes()[-1]}")
    if sum(map(len, lines)) > limits.MAX_STREET_POINTS:
        raise InputError(f"{source} has more than the limit of {limits.MAX_STREET_POINTS:,} points")
    ends = np.stack([np.concatenate([line[:-1] for line in lines]), np.concatenate([line[1:] for line in lines])], 1)
    ends, degrees = in_known_units(ends, crs, source, tally)
    return Lines(format, ends, degrees, tuple(tally.notes()))


def in_known_units(
    points: NDArray[np.float64], crs: str | None, source: Source, tally: Tally
) -> tuple[NDArray[np.float64], bool]:
    """Return points (..., 2) in metres or in degrees, and whether it is degrees, which a file without a `crs` is in."""
    if np.abs(points).max() > limits.MAX_METRES:
        raise InputError(f"{source}: a coordinate is beyond the limit of {limits.MAX_METRES:g}")
    unit = tally.options.position_unit
    off = (np.abs(points) > (180, 90)).any(axis=-1)
    if crs and _WEB_MERCATOR.search(crs):  # its metres are too long, by 1 / cos(latitude)
        turns = points / _EARTH_RADIUS
        return np.degrees(np.stack([turns[..., 0], 2 * np.arctan(np.exp(turns[..., 1])) - math.pi / 2], -1)), True
    if crs and _DEGREES.search(crs):
        unit = "degrees"
    elif crs and unit in (None, "degrees"):
        unit = "ft" if re.search(r"units=(?:us-)?ft|foot", crs) else "m"
        if not off.any() and np.ptp(points.reshape(-1, 2), axis=0).max() < _FEW_DEGREES:
            unit = "degrees"  # newer geographic systems have codes all over EPSG's range
        tally.remark(
            f"The {tally.options.setting} are in {shown(crs)}, whose unit is taken to be {unit} (position_unit)."
        )
    if unit not in (None, "degrees"):
        return points * METRES[str(unit)], False
    if off.any():
        x, y = points[off][0]
        raise InputError(
            f"{source}: ({x:g}, {y:g}) is not a longitude and a latitude, in that order. "
            "If the file is in metres, set position_unit=m."
        )
    return points, True
