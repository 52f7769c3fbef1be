"""The frame of metres that a scenario's trace, sites and streets share."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._map.topology import Area

_EQUATOR_RADIUS = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 0.00669437999014


@dataclass(frozen=True)
class Projection:
    """Metres as they stand; or metres east and north of `origin` (lon, lat), by an equirectangular projection.

    The projection has the ellipsoid's true scale at the origin, and keeps a box of degrees a rectangle.
    """

    origin: tuple[float, float] | None = None

    @classmethod
    def around(cls, lon: NDArray[np.float64], lat: NDArray[np.float64]) -> "Projection":
        """Return the frame whose origin is the median position, which stray fixes do not move."""
        lon, lat = (values[:: len(values) // 1_000_000 + 1] for values in (lon, lat))
        # One of the values: the mean of two on either side of the date line would lie half the globe away.
        return cls((float(np.quantile(lon, 0.5, method="lower")), float(np.quantile(lat, 0.5, method="lower"))))

    def to_metres(self, x: ArrayLike, y: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
        if self.origin is None:
            return x, y
        east, north = self._metres_per_degree(self.origin[1])
        turn = x - self.origin[0]
        return (turn - 360 * np.round(turn / 360)) * east, (y - self.origin[1]) * north

    def area_in_metres(self, area: Area) -> Area:
        """Project the setting `area`."""
        if self.origin and not (area[1] >= -90 and area[3] <= 90 and area[0] >= -180 and area[2] - area[0] < 360):
            raise InputError(f"setting 'area': the files are in degrees, so it should be lon,lat,lon,lat, not {area}")
        (west, east), (south, north) = self.to_metres(area[::2], area[1::2])
        return float(west), float(south), float(east), float(north)

    def area_text(self, area: Area) -> str:
        """Write an area in metres as the setting `area` takes it."""
        if self.origin is None:
            return ",".join(f"{round(value, 1):.10g}" for value in area)
        scale = self._metres_per_degree(self.origin[1])
        return ",".join(f"{round(self.origin[k % 2] + value / scale[k % 2], 5):.10g}" for k, value in enumerate(area))

    def stretch(self, area: Area) -> float:
        """Return the largest relative error of an east-west distance in an area."""
        if self.origin is None:
            return 0.0
        east, north = self._metres_per_degree(self.origin[1])
        return max(abs(east / self._metres_per_degree(self.origin[1] + y / north)[0] - 1) for y in area[1::2])

    @staticmethod
    def _metres_per_degree(lat: float) -> tuple[float, float]:
        phi = math.radians(min(max(lat, -89.9), 89.9))
        flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2
        across = math.radians(_EQUATOR_RADIUS / math.sqrt(flattening))
        return across * math.cos(phi), across * (1 - _ECCENTRICITY_SQUARED) / flattening


def inside(x: NDArray[np.floating], y: NDArray[np.floating], area: Area) -> NDArray[np.bool_]:
    """Mark the positions in an area or on its edge."""
    return (x >= area[0]) & (x <= area[2]) & (y >= area[1]) & (y <= area[3])


def bounds(x: NDArray[np.floating], y: NDArray[np.floating], trim: float = 0.0) -> Area:
    """Return the box around positions, less the share `trim` of them on each side."""
    ranks = [k := int(trim * x.size), x.size - 1 - k]
    (west, east), (south, north) = (np.partition(values, ranks, axis=None)[ranks] for values in (x, y))
    return float(west), float(south), float(east), float(north)


def size_text(area: Area) -> str:
    """Return "4.5 x 3.5 km" or "200 x 180 m"."""
    width, height = area[2] - area[0], area[3] - area[1]
    if max(width, height) >= 2000:
        return f"{width / 1000:,.1f} x {height / 1000:,.1f} km"
    return f"{width:.0f} x {height:.0f} m"


def busiest_area(x: NDArray[np.float64], y: NDArray[np.float64], most: int) -> Area:
    """Return a city-sized square around the place where the positions are densest, with at most `most` of them."""
    tile = np.floor(x / 10_000) * 1e6 + np.floor(y / 10_000)
    tiles, counts = np.unique(tile, return_counts=True)
    there = tile == tiles[counts.argmax()]
    east, north = float(np.median(x[there])), float(np.median(y[there]))
    reach = np.sort(np.maximum(np.abs(x - east), np.abs(y - north)))
    half = min(10_000.0, float(reach[most]) * 0.99 if len(reach) > most else math.inf)
    return east - half, north - half, east + half, north + half
