"""Which sites are neighbours."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree, QhullError

from mec_gym._map.geography import PAPER_CELL_SIZE
from mec_gym._map.site_topology import SiteTopology
from mec_gym._map.topology import Area

_RIGHT_ANGLE = 1e-9  # a cosine this small is 0 but for rounding


def site_topology(points: NDArray[np.float64], area: Area | None, links: NDArray[np.int64] | None) -> SiteTopology:
    """Return the topology of distinct positions. By default it reaches half a typical spacing beyond them."""
    tree = KDTree(points)
    if area is None:
        margin = (np.median(tree.query(points, 2)[0][:, 1]) if len(points) > 1 else PAPER_CELL_SIZE) / 2
        (west, south), (east, north) = (points.min(axis=0) - margin).tolist(), (points.max(axis=0) + margin).tolist()
        area = (west, south, east, north)
    touching, gabriel = _neighbours(points)
    side = min(int(3 * np.sqrt(len(points))), 256)
    x, y = (np.linspace(area[k], area[k + 2], 2 * side + 1)[1::2] for k in (0, 1))
    hints = tree.query(np.stack(np.meshgrid(x, y), axis=-1))[1]
    return SiteTopology(points, area, gabriel if links is None else links, touching, hints)


def _neighbours(points: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the edges of the Delaunay triangulation, and those of them that are in the Gabriel graph.

    Two sites are Gabriel neighbours when no third lies in or on the circle that has them as its diameter. That graph
    is connected, has none of the triangulation's long shortcuts along the border, and on a grid is the grid.
    """
    try:
        mesh = Delaunay(points - points.mean(axis=0))
    except QhullError:  # under three sites, or all on one line
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()])
        chain = _distinct(np.column_stack([order[:-1], order[1:]]))
        return chain, chain
    corners = np.concatenate([np.roll(mesh.simplices, turn, axis=1) for turn in range(3)]).astype(np.int64)
    one, other = (points[corners[:, end]] - points[corners[:, 2]] for end in (0, 1))
    blocked = (one * other).sum(axis=1) <= _RIGHT_ANGLE * np.hypot(*one.T) * np.hypot(*other.T)
    # Qhull leaves out a site that is too near another to be told from it.
    edges = _distinct(np.concatenate([corners[:, :2], mesh.coplanar[:, [0, 2]]]))
    key = np.array([len(points), 1])
    return edges, edges[~np.isin(edges @ key, _distinct(corners[blocked, :2]) @ key)]


def _distinct(pairs: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.unique(np.sort(pairs, axis=1), axis=0).astype(np.int64)
