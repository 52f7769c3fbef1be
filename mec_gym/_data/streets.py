"""From a map file's pieces of street to one connected map."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mec_gym._data.formats.lines import Lines
from mec_gym._data.parsing.reading import counted
from mec_gym._data.projection import Projection, bounds, inside
from mec_gym._errors import InputError, WarningNote
from mec_gym._map.routes import most_destinations
from mec_gym._map.streets import Streets
from mec_gym._map.topology import Area

_SAME_PLACE_METRES = 0.01
_ENOUGH_DESTINATIONS = 200


def destination_notes(streets: Streets) -> list[str]:
    """Say so if the map is too large for trips to end at every point."""
    count = most_destinations(len(streets.points))
    if count >= len(streets.points):
        return []
    if count >= _ENOUGH_DESTINATIONS:
        return [f"Trips end at a fixed sample of {count:,} of the points."]
    return [WarningNote(f"on so large a map, trips end at only {count:,} of the points. Choose a part with area.")]


def streets_of(lines: Lines, projection: Projection, area: Area | None, name: str) -> tuple[Streets, list[str]]:
    """Join the pieces inside `area` wherever they share a point, and return the longest connected part with notes."""
    x, y = projection.to_metres(lines.x, lines.y)
    chosen = inside(x, y, area).all(axis=1) if area else np.ones(len(x), np.bool_)
    spots = np.round(x[chosen] / _SAME_PLACE_METRES) + 1j * np.round(y[chosen] / _SAME_PLACE_METRES)
    spots, ends = np.unique(spots, return_inverse=True)
    segments = np.unique(np.sort(ends.reshape(-1, 2), axis=1), axis=0)
    segments = segments[segments[:, 0] != segments[:, 1]]
    if not len(segments):
        hint = f" in the chosen area. Set area within {projection.area_text(bounds(x, y))}" if area else ""
        raise InputError(f"{name} has no street of any length{hint}")
    lengths = np.abs(spots[segments[:, 0]] - spots[segments[:, 1]]) * _SAME_PLACE_METRES
    _, part = connected_components(coo_array((lengths, segments.T), (len(spots),) * 2), directed=False)
    part_lengths = np.bincount(part[segments[:, 0]], lengths)
    kept, segments = np.unique(segments[part[segments[:, 0]] == part_lengths.argmax()], return_inverse=True)
    points = np.column_stack([spots[kept].real, spots[kept].imag]) * _SAME_PLACE_METRES
    streets = Streets(points, segments.reshape(-1, 2).astype(np.int64))
    streets.points.flags.writeable = streets.segments.flags.writeable = False

    notes = [f"The map has {part_lengths.max() / 1000:,.1f} km of street through {len(points):,} points, all two-way."]
    if not chosen.all():
        notes.append(f"Left out {counted(int((~chosen).sum()), 'piece')} of street outside the area.")
    if others := int(np.count_nonzero(part_lengths)) - 1:
        share = 1 - part_lengths.max() / lengths.sum()
        parts = f"{counted(others, 'part')} not connected to the largest, {share:.1%} of the length"
        parts += ". Streets meet only where they share a point."
        notes.append(WarningNote(f"left out {parts}") if share > 0.5 else f"Left out {parts}")
    return streets, notes
