"""Positions in a stated coordinate reference system, as degrees of WGS 84 or as true metres."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.limits import MAX_METRES
from mec_gym._data.parsing.reading import Tally, library, shown
from mec_gym._errors import InputError

Floats = NDArray[np.float64]

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_LON_LAT = re.compile(r"(?i).{0,40}(?:crs:?84|(?<!\d)4326|wgs ?84)")  # these need no pyproj
_TOLERATED_SCALE = 0.005


def to_known_units(x: Floats, y: Floats, crs: str, name: object, tally: Tally) -> tuple[bool, str | None]:
    """Convert positions in place. Return whether they are now degrees, and else the system whose metres they are.

    A projection that is true to scale is kept, so that a plain table in the same metres still fits on the map.
    Without a `crs`, as in most GeoJSON, positions are degrees unless `position_unit` says otherwise.
    """
    if max(np.abs(x).max(), np.abs(y).max()) > MAX_METRES:
        raise InputError(f"{name}: a coordinate is beyond the limit of {MAX_METRES:g}")
    unit, off = tally.options.position_unit, (np.abs(x) > 180) | (np.abs(y) > 90)
    if crs and not _LON_LAT.fullmatch(crs):
        if transformer := _transformer(crs, name):
            system = transformer.source_crs
            tally.remark(f"The positions of the {tally.options.setting} are in {shown(system.name)}.")
            metres = system.axis_info[0].unit_conversion_factor
            if system.is_projected and _is_true_to_scale(transformer, x[0], y[0], metres):
                x[:], y[:] = x * metres, y * metres
                return False, crs
            x[:], y[:] = transformer.transform(x, y)
            if not np.isfinite([x, y]).all():
                raise InputError(f"{name}: some positions lie outside its coordinate system, {shown(system.name)}")
            return True, None
        if unit is None:
            raise InputError(f"{name}: its coordinate system {shown(crs)} is unknown. Give its unit: position_unit=m.")
    elif crs and not off.any():
        return True, None
    if unit in METRES:
        x[:], y[:] = x * METRES[unit], y * METRES[unit]
    elif off.any():
        raise InputError(
            f"{name}: ({x[off][0]:g}, {y[off][0]:g}) is not a longitude and a latitude, in that order. "
            "If the file is in metres, set position_unit=m."
        )
    return unit not in METRES, None


def to_degrees(x: Floats, y: Floats, crs: str) -> Floats:
    """Return longitudes and latitudes for the metres that `to_known_units` kept."""
    transformer = _transformer(crs, crs)
    metres = transformer.source_crs.axis_info[0].unit_conversion_factor
    return np.array(transformer.transform(x / metres, y / metres))


def _transformer(crs: str, name: object) -> Any:
    pyproj = library("pyproj", f"the coordinate system of {name}")
    try:
        return pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except (pyproj.exceptions.ProjError, UnicodeError):
        return None


def _is_true_to_scale(transformer: Any, x: float, y: float, metres: float) -> bool:
    """Measure 100 of the system's metres to the east and to the north."""
    lon, lat = transformer.transform([x + 100 / metres, x, x], [y, y, y + 100 / metres])
    return all(
        abs(true / 100 - 1) < _TOLERATED_SCALE for true in transformer.target_crs.get_geod().line_lengths(lon, lat)
    )
