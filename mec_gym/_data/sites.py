"""From the rows of a table of sites to nodes and the links between them."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError

from mec_gym._data.parsing.ids import respelled
from mec_gym._data.parsing.reading import ReadOptions, Tally, counted, shown
from mec_gym._data.projection import Projection, bounds, busiest_area, inside, size_text
from mec_gym._data.readers.sites import SiteRows, read_links
from mec_gym._errors import InputError, WarningNote
from mec_gym._limits import MAX_NODES, MAX_SPAN_METRES
from mec_gym._map.geography import PAPER_CAPACITY, PAPER_CELL_SIZE
from mec_gym._map.site_topology import SiteTopology
from mec_gym._map.topology import Area
from mec_gym._scenario.settings import Scenario

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_SAME_PLACE_METRES = 0.01
_PLAUSIBLE_GHZ = 10_000
_RIGHT_ANGLE = 1e-9  # a cosine this small is 0 but for rounding


def sites_of(
    rows: SiteRows, projection: Projection, area: Area | None, scenario: Scenario, name: str
) -> tuple[SiteTopology, Floats | None, list[str]]:
    """Make one node of each position inside `area`, in the order of the table. Return them, their GHz and notes."""
    x, y = projection.to_metres(rows.x, rows.y)
    chosen = np.flatnonzero(inside(x, y, area)) if area else np.arange(len(x))
    if not len(chosen):
        raise InputError(
            f"{name} has no site in the chosen area. Set area, as west,south,east,north, within "
            f"{projection.area_text(bounds(x, y))}."
        )
    points, node = _merged(x[chosen], y[chosen])
    _check_size(points, projection, name)
    node_of_row = np.full(len(x), -1)
    node_of_row[chosen] = node
    tally = Tally(ReadOptions("links", skip_bad_rows=scenario.skip_bad_rows))
    links = None if scenario.links is None and not len(rows.links) else _given_links(rows, node_of_row, scenario, tally)
    topology = _site_topology(points, area, links)
    graph = "as given" if links is not None else "between neighbours (the Gabriel graph)"
    notes = [
        f"Nodes: {counted(len(points), 'site')} over {size_text(topology.area)} "
        f"(area {projection.area_text(topology.area)}), with {counted(len(topology.links()), 'link')} {graph}."
    ]
    if links is not None:
        notes += tally.notes()
    if len(chosen) < len(x):
        notes.append(f"Left out {counted(len(x) - len(chosen), 'site')} outside the area.")
    if len(points) < len(chosen):
        notes.append(f"Merged {counted(len(chosen) - len(points), 'row')} into other sites at the same position.")
    capacity = None
    if len(rows.capacity) and scenario.capacity is None:
        capacity = _capacity(rows, chosen, node, notes)
    elif len(rows.capacity):
        notes.append("The setting capacity replaces the capacities of the sites.")
    elif scenario.capacity is None:
        notes.append(f"No column of the sites is named capacity (sites_columns), so each has {PAPER_CAPACITY:g} GHz.")
    return topology, capacity, notes


def _merged(x: Floats, y: Floats) -> tuple[Floats, Ints]:
    """Return the distinct positions in order of first appearance, and which of them each row has."""
    spots = np.round(x / _SAME_PLACE_METRES) + 1j * np.round(y / _SAME_PLACE_METRES)
    _, first, which = np.unique(spots, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.column_stack([x, y])[first[order]], np.argsort(order)[which]


def _check_size(points: Floats, projection: Projection, name: str) -> None:
    x, y = points.T
    if len(points) > MAX_NODES:
        cause = f"has {len(points):,} sites, over the limit of {MAX_NODES:,} nodes"
    elif projection.origin and np.ptp(points, axis=0).max() > MAX_SPAN_METRES:
        cause = f"has sites over {size_text(bounds(x, y))}; the limit is {MAX_SPAN_METRES // 1000:,} km a side"
    else:
        return
    raise InputError(f"{name} {cause}. Choose a part, such as area={projection.area_text(busiest_area(x, y, 2500))}")


def _capacity(rows: SiteRows, chosen: Ints, node: Ints, notes: list[str]) -> Floats:
    """Add up the capacities at each node. A row that is merely repeated counts once."""
    ids = rows.ids[chosen].tolist() if len(rows.ids) else [""] * len(chosen)
    given = zip(node.tolist(), ids, rows.capacity[chosen].tolist(), strict=True)
    capacity = np.zeros(node.max() + 1)
    for k, _, ghz in sorted({row for row in given if row[2] > 0}):
        capacity[k] += ghz
    if lacking := np.count_nonzero(capacity == 0):
        notes.append(f"Gave {PAPER_CAPACITY:g} GHz to {counted(int(lacking), 'site')} without a capacity.")
        capacity[capacity == 0] = PAPER_CAPACITY
    notes.append(f"Capacity, from the sites: {capacity.min():g} to {capacity.max():g} GHz.")
    if np.median(capacity) > _PLAUSIBLE_GHZ:
        notes.append(WarningNote(f"a site has {np.median(capacity):g} GHz. Capacities are read as GHz, not as Hz."))
    capacity.flags.writeable = False
    return capacity


def _given_links(rows: SiteRows, node_of_row: Ints, scenario: Scenario, tally: Tally) -> Ints:
    """Return the links as pairs of nodes, without those that lead out of the area."""
    ids = [str(key) for key in (rows.ids if len(rows.ids) else rows.numbers).tolist()]
    written = [(one, other, "the graph of the sites") for one, other in rows.links.tolist()]
    if scenario.links is not None:
        written = read_links(scenario.links, {*ids, *respelled(ids)}, tally)
    texts = list({*ids, *(end for link in written for end in link[:2])})
    spelling = dict(zip(texts, respelled(texts), strict=True))
    nodes: dict[str, set[int]] = {}
    for key, node in zip(ids, node_of_row.tolist(), strict=True):
        nodes.setdefault(spelling[key], set()).add(node)
    pairs: set[tuple[int, int]] = set()
    for *ends, where in written:
        found = [nodes.get(spelling[end], set()) for end in ends]
        if wrong := [(end, own) for end, own in zip(ends, found, strict=True) if len(own) != 1]:
            cause = "is the id of several sites" if wrong[0][1] else "is not a site"
            naming = f"by id, such as {shown(ids[0])}" if len(rows.ids) else "by its row, counted from 0"
            tally.bad_row(where, f"{shown(wrong[0][0])} {cause}. A link names each of its sites {naming}")
            continue
        one, other = sorted(map(min, found))
        if one < 0 or one == other or (one, other) in pairs:
            tally.drop("leaving the area" if one < 0 else "within one node" if one == other else "repeated", 1, where)
        else:
            pairs.add((one, other))
    tally.check(len(pairs))
    links = np.array(sorted(pairs), np.int64).reshape(-1, 2)
    count = int(node_of_row.max()) + 1
    parts, part = connected_components(coo_array((np.ones(len(links)), links.T), (count, count)), directed=False)
    if parts > 1:
        here, there = (ids[int(np.argmax(node_of_row == node))] for node in (0, np.argmax(part != part[0])))
        raise InputError(
            f"setting 'links': the sites are not connected, but fall into {parts:,} groups; "
            f"no path leads from {shown(here)} to {shown(there)}"
        )
    return links


def _site_topology(points: Floats, area: Area | None, links: Ints | None) -> SiteTopology:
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


def _neighbours(points: Floats) -> tuple[Ints, Ints]:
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


def _distinct(pairs: Ints) -> Ints:
    return np.unique(np.sort(pairs, axis=1), axis=0).astype(np.int64)
