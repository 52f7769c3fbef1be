"""An OSMnx street graph in GraphML: nodes with x and y, and edges that are straight unless they have a geometry."""

import re
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing import limits
from mec_gym._data.parsing.lines import Lines, lines_of
from mec_gym._data.parsing.reading import Tally, line_in, shown
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import mentions_root, parse_xml
from mec_gym._errors import InputError

_WANTED = ("x", "y", "lon", "lat", "geometry", "crs")
_LINESTRING = re.compile(r"\s*LINESTRING\s*Z?\s*\(([^()]*)\)\s*", re.IGNORECASE)


class _Element(NamedTuple):
    line: int
    values: dict[str, str]


def recognises(source: Source) -> bool:
    """Tell whether the file is GraphML."""
    return mentions_root(source, "graphml")


def read(source: Source, tally: Tally) -> Lines:
    """Read the edges. One-way streets become two-way."""
    graph, nodes, edges = _elements(source)
    positions = {}
    for node in nodes:
        axes = ("x", "y") if "x" in node.values or "lon" not in node.values else ("lon", "lat")
        if (point := _points([[node.values.get(axis, "") for axis in axes]])) is None:
            tally.bad_row(line_in(source, node.line), f"node {shown(node.values.get('id'))} has no numbers for x and y")
        else:
            positions[node.values.get("id")] = point[0]
    lines = []
    for edge in edges:
        ends = [edge.values.get("source"), edge.values.get("target")]
        if lost := [end for end in ends if end not in positions]:
            tally.bad_row(line_in(source, edge.line), f"the edge ends at {shown(lost[0])}, which is not a node")
        elif (line := _line(edge.values.get("geometry", ""), *(positions[end] for end in ends))) is None:
            tally.bad_row(line_in(source, edge.line), f"the geometry {shown(edge.values['geometry'])} is no LINESTRING")
        else:
            lines.append(line)
    return lines_of("graphml", lines, graph.values.get("crs"), source, tally)


def _elements(source: Source) -> tuple[_Element, list[_Element], list[_Element]]:
    names: dict[str | None, str | None] = {}
    found: dict[str, list[_Element]] = {"node": [], "edge": []}
    owner = graph = _Element(0, {})
    name = None

    def start(tag: str, attributes: dict[str, str], line: int) -> None:
        nonlocal owner, name
        if tag == "key":
            names[attributes.get("id")] = attributes.get("attr.name")
        elif tag == "data":
            name = names.get(attributes.get("key"))
        elif tag in found:
            found[tag].append(owner := _Element(line, attributes))
            if len(found[tag]) > limits.MAX_STREET_POINTS // 4:
                raise InputError(f"{source} has more than the limit of {limits.MAX_STREET_POINTS // 4:,} {tag}s")

    def end(tag: str, text: str) -> None:
        nonlocal owner
        if tag == "data" and name in _WANTED:
            owner.values[name] = text.strip()
        elif tag in found:
            owner = graph

    deque(parse_xml(source, start, end), maxlen=0)
    return graph, found["node"], found["edge"]


def _points(pairs: list[list[str]]) -> NDArray[np.float64] | None:
    try:
        points = np.array([(float(pair[0]), float(pair[1])) for pair in pairs])
    except (ValueError, IndexError):
        return None
    return points if (np.abs(points) <= limits.MAX_METRES).all() else None


def _line(geometry: str, start: NDArray[np.float64], end: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Return an edge's points. It ends on its nodes exactly, as a rounded geometry would not meet the next edge."""
    if not geometry:
        return np.array([start, end])
    match = _LINESTRING.fullmatch(geometry)
    points = _points([pair.split() for pair in match[1].split(",")]) if match else None
    if points is None:
        return None
    if np.hypot(*(points[0] - start)) > np.hypot(*(points[-1] - start)):
        points = points[::-1]
    return np.vstack([start, points[1:-1], end])
