"""Streets as a map file gives them: lines of points, in the file's own coordinates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing import limits
from mec_gym._data.parsing.crs import to_known_units
from mec_gym._data.parsing.reading import Tally, line_in, shown
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import Element
from mec_gym._errors import InputError


@dataclass(frozen=True, eq=False)
class Lines:
    """Straight pieces of street, which may repeat and need not be connected."""

    format: str
    x: NDArray[np.float64]  # (pieces, 2 ends)
    y: NDArray[np.float64]
    degrees: bool
    crs: str | None  # whose metres they are
    notes: tuple[str, ...]


def lines_of(format: str, lines: list[NDArray[np.float64]], crs: str | None, source: Source, tally: Tally) -> Lines:
    """Cut lines into their pieces."""
    if not (lines := [line for line in lines if len(line) > 1]):
        raise InputError(f"{source} holds no streets. {tally.notes()[-1]}")
    if sum(map(len, lines)) > limits.MAX_STREET_POINTS:
        raise InputError(f"{source} has more than the limit of {limits.MAX_STREET_POINTS:,} points")
    x, y = np.concatenate([np.stack([line[:-1], line[1:]], 1) for line in lines]).reshape(-1, 2).T
    degrees, kept = to_known_units(x, y, crs or "", source, tally)
    return Lines(format, x.reshape(-1, 2), y.reshape(-1, 2), degrees, kept, tuple(tally.notes()))


def graph_lines(
    format: str, nodes: list[Element], edges: list[Element], crs: str | None, source: Source, tally: Tally
) -> Lines:
    """Return the streets of nodes with a position and edges with a source, a target and perhaps a shape `x y, x y`."""
    positions = {}
    for line, values, _ in nodes:
        axes = ("x", "y") if "x" in values or "lon" not in values else ("lon", "lat")
        if (point := points_of([[values.get(axis) for axis in axes]])) is None:
            tally.bad_row(line_in(source, line), f"node {shown(values.get('id'))} has no numbers for x and y")
        else:
            positions[values.get("id")] = point[0]
    lines = []
    for line, values, _ in edges:
        ends, shape = [values.get("source"), values.get("target")], values.get("shape", "")
        if lost := [end for end in ends if end not in positions]:
            tally.bad_row(line_in(source, line), f"the edge ends at {shown(lost[0])}, which is not a node")
        elif (bends := points_of(pair.split() for pair in shape.split(",") if shape)) is None:
            tally.bad_row(line_in(source, line), f"the geometry {shown(shape)} is no line")
        else:
            start, end = (positions[end] for end in ends)
            backwards = len(bends) and np.hypot(*(bends[0] - start)) > np.hypot(*(bends[-1] - start))
            # It ends on its nodes exactly, as a rounded geometry would not meet the next edge.
            lines.append(np.vstack([start, bends[-2:0:-1] if backwards else bends[1:-1], end]))
    return lines_of(format, lines, crs, source, tally)


def points_of(pairs: Iterable[Sequence[Any]]) -> NDArray[np.float64] | None:
    """Return (points, 2) numbers, or None if these are not pairs of numbers. A height is left out."""
    try:
        points = np.array([(float(pair[0]), float(pair[1])) for pair in pairs]).reshape(-1, 2)
    except (ValueError, TypeError, LookupError, OverflowError):
        return None
    return points if (np.abs(points) <= limits.MAX_METRES).all() else None
