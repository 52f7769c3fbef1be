"""Nodes at real sites: a user attaches to the nearest, and hops are counted along links."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._map.topology import Area
from mec_gym._numba.jit import kernel


class SiteTopology:
    """A `Topology` of nodes anywhere.

    Args:
        points: (nodes, 2) distinct positions in metres.
        area: The rectangle that they cover.
        links: (links, 2) pairs of nodes one hop apart, which connect them all.
        touching: The edges of the Delaunay triangulation, along which `locate` searches.
        hints: (rows, columns) of a raster over `area`, with a node near each pixel, where the search starts.
    """

    def __init__(
        self,
        points: NDArray[np.float64],
        area: Area,
        links: NDArray[np.int64],
        touching: NDArray[np.int64],
        hints: NDArray[np.int64],
    ) -> None:
        self._points = np.array(points, np.float64, order="C")
        self._area = area
        self._links = np.array(links, np.int64)
        self._touching = _adjacency(touching, len(points))
        self._hints = np.array(hints, np.int32, order="C")

    @property
    def area(self) -> Area:
        return self._area

    @property
    def grid(self) -> None:
        return None

    def positions(self) -> NDArray[np.float64]:
        return self._points.copy()

    def links(self) -> NDArray[np.int64]:
        return self._links.copy()

    def hops(self) -> NDArray[np.int16]:
        hops = np.full((len(self._points),) * 2, -1, np.int16)
        _count_hops(*_adjacency(self._links, len(hops)), hops)
        return hops

    def locate(self, x: NDArray[np.float32], y: NDArray[np.float32], out: NDArray[np.int32]) -> None:
        _nearest(x, y, self._points, *self._touching, self._hints, self._area, out)


def _adjacency(pairs: NDArray[np.int64], nodes: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return `starts` and `others`: node i's neighbours are `others[starts[i] : starts[i + 1]]`."""
    both = np.concatenate([pairs, pairs[:, ::-1]])
    both = both[np.argsort(both[:, 0], kind="stable")]
    return np.searchsorted(both[:, 0], np.arange(nodes + 1)), np.ascontiguousarray(both[:, 1])


@kernel
def _count_hops(starts: NDArray[np.int64], others: NDArray[np.int64], hops: NDArray[np.int16]) -> None:
    """Breadth-first search from every node, into a table of -1. SciPy's would need four times the memory."""
    queue = np.empty(len(hops), np.int64)
    for source in range(len(hops)):
        row = hops[source]
        row[source], queue[0] = 0, source
        head, tail = 0, 1
        while head < tail:
            node = queue[head]
            head += 1
            for k in range(starts[node], starts[node + 1]):
                if row[others[k]] < 0:
                    row[others[k]], queue[tail] = row[node] + 1, others[k]
                    tail += 1


@kernel
def _nearest(
    x: NDArray[np.float32],
    y: NDArray[np.float32],
    points: NDArray[np.float64],
    starts: NDArray[np.int64],
    others: NDArray[np.int64],
    hints: NDArray[np.int32],
    area: Area,
    out: NDArray[np.int32],
) -> None:
    """Walk to ever nearer sites. On a Delaunay triangulation only the nearest site has no nearer neighbour."""
    rows, columns = hints.shape
    for user in range(len(out)):
        column = min(max((x[user] - area[0]) / (area[2] - area[0]) * columns, 0.0), columns - 1.0)
        row = min(max((y[user] - area[1]) / (area[3] - area[1]) * rows, 0.0), rows - 1.0)
        best = np.int64(hints[int(row), int(column)])
        least = (points[best, 0] - x[user]) ** 2 + (points[best, 1] - y[user]) ** 2
        node = np.int64(-1)
        while node != best:
            node = best
            for k in range(starts[node], starts[node + 1]):
                distance = (points[others[k], 0] - x[user]) ** 2 + (points[others[k], 1] - y[user]) ** 2
                if distance < least:
                    best, least = others[k], distance
        out[user] = best
