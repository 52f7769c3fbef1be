"""Shortest paths on a street map, as a table of the turn to take at each point for each destination."""

from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mec_gym._array_cache import cached
from mec_gym._errors import InputError
from mec_gym._map.streets import Streets

# The table takes a byte for each destination and point. A map of over 5,792 points would pass this size, so there the
# destinations are a fixed uniform sample of the points. Every trip is still a shortest path.
_TABLE_BYTES = 2**25
_DESTINATIONS_AT_ONCE = 64


class Routes(NamedTuple):
    """A way is a directed segment. The ways out of a point are consecutive; one more, of no length, ends the list."""

    points: NDArray[np.float32]  # (points, 2), in another order than the map's
    destinations: NDArray[np.uint32]  # the point of each row of `turn`
    turn: NDArray[np.uint8]  # (destinations, points): which of the point's ways to take
    first_way: NDArray[np.uint32]  # by point
    head: NDArray[np.uint32]  # by way: the point that it leads to
    length: NDArray[np.float32]  # by way
    heading: NDArray[np.float32]  # (ways, 2) unit vectors


_loaded: WeakKeyDictionary[Streets, Routes] = WeakKeyDictionary()


def routes_for(streets: Streets) -> Routes:
    """Return the routes of a map, from memory or disk where they were built before."""
    if streets not in _loaded:
        key = Path(__file__).read_bytes() + streets.points.tobytes() + streets.segments.tobytes()
        _loaded[streets] = cached(Routes, "maps", key, lambda: _build(streets))
    return _loaded[streets]


def most_destinations(points: int) -> int:
    """Return how many destinations the table has room for, on a map of so many points."""
    return max(_TABLE_BYTES // points, 2)


def _build(streets: Streets) -> Routes:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count = len(streets.points)
    order = _z_order(streets.points)
    renumbered = np.argsort(order)
    points, segments = streets.points[order], renumbered[streets.segments]
    tail, head = np.unique(np.concatenate([segments, segments[:, ::-1]]), axis=0).T
    offset = points[head] - points[tail]
    length = np.hypot(*offset.T)
    first_way = np.searchsorted(tail, np.arange(count))
    if np.bincount(tail).max() > 256:
        raise InputError("the street map has a point where more than 256 streets meet")

    destinations = renumbered
    if most_destinations(count) < count:
        destinations = np.random.default_rng(0).permutation(count)[: most_destinations(count)]
    graph = csr_array((length, (tail, head)), shape=(count, count))
    turn = np.zeros((len(destinations), count), dtype=np.uint8)
    for begin in range(0, len(destinations), _DESTINATIONS_AT_ONCE):
        sources = destinations[begin : begin + _DESTINATIONS_AT_ONCE]
        # Streets are two-way, so a point's predecessor on the path from a destination is its next point towards it.
        _, towards = dijkstra(graph, indices=sources, return_predecessors=True)
        row, way = np.nonzero(towards[:, tail] == head)
        turn[begin + row, tail[way]] = way - first_way[tail[way]]

    return Routes(
        points=points.astype(np.float32, order="C"),
        destinations=destinations.astype(np.uint32),
        turn=turn,
        first_way=first_way.astype(np.uint32),
        head=np.append(head, 0).astype(np.uint32),
        length=np.append(length, 0).astype(np.float32),
        heading=np.vstack([offset / length[:, None], [0, 0]]).astype(np.float32, order="C"),
    )


def _z_order(points: NDArray[np.float64]) -> NDArray[np.intp]:
    """An order in which near points have near numbers, so that a traveller reads few cache lines of a large table."""
    x, y = ((points - points.min(axis=0)) * (0xFFFF / np.ptp(points, axis=0).max())).astype(np.int64).T
    return np.argsort(sum(((x >> bit & 1) | (y >> bit & 1) << 1) << 2 * bit for bit in range(16)), kind="stable")
