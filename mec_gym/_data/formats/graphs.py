"""Graphs in GraphML or GML: the Topology Zoo's sites with their links, and the elements of any GraphML file."""

import re
from collections import defaultdict
from typing import Any

from mec_gym._data.parsing.reading import Tally, library
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import Element, elements, mentions_root
from mec_gym._errors import InputError
from mec_gym._held_data import HeldData

_GML = re.compile(r"(?m)^\s*graph\s*\[")
_WANTED = ("longitude", "latitude", "lon", "lat", "x", "y", "capacity")


def recognises(source: Source) -> bool:
    """Tell whether the file is a graph."""
    return is_graphml(source) or _GML.search(source.head[:2000]) is not None


def has_degrees(source: Source) -> bool:
    """Tell whether the file is a graph of sites, rather than of streets."""
    return recognises(source) and not (is_graphml(source) and '"latitude"' not in source.head.lower())


def read_sites(source: Source, tally: Tally) -> tuple[HeldData, list[tuple[str, str]]]:
    """Return the sites and their links. A node without a position is no site, but links its neighbours."""
    nodes, edges = _graph(source)
    keys = [key for key in _WANTED if any(key in values for values in nodes.values())]
    tally.unused(sorted({key for values in nodes.values() for key in values} - {"id", "", *keys}))
    neighbours = defaultdict(set)
    for one, other in (*edges, *((other, one) for one, other in edges)):
        neighbours[one].add(other)
    for node in [node for node, values in nodes.items() if not all(key in values for key in keys[:2])]:
        for other in (around := neighbours.pop(node, set()) - {node}):
            neighbours[other] = (neighbours[other] | around) - {node}
    table = {"id": list(nodes), **{key: [str(values.get(key, ""))[:100] for values in nodes.values()] for key in keys}}
    return HeldData.of(table), sorted((one, other) for one in neighbours for other in neighbours[one] if one < other)


def _graph(source: Source) -> tuple[dict[str, dict[str, Any]], list[tuple[str, str]]]:
    if is_graphml(source):
        found = named_elements(source)
        edges = [(edge.values.get("source", ""), edge.values.get("target", "")) for edge in found["edge"]]
        return {node.values.get("id", ""): node.values for node in found["node"]}, edges
    networkx = library("networkx", source)
    text = _GML.sub("graph [ multigraph 1", source.whole(), count=1)  # the Zoo repeats edges without saying so
    try:
        graph = networkx.parse_gml(text, label=None)
    except Exception as error:  # of nearly any type
        raise InputError(f"{source}: damaged GML: {str(error)[:200]}") from None
    nodes = {str(node): {key.lower(): value for key, value in own.items()} for node, own in graph.nodes.items()}
    return nodes, [(str(one), str(other)) for one, other in graph.edges()]


def is_graphml(source: Source) -> bool:
    return mentions_root(source, "graphml")


def named_elements(source: Source) -> dict[str, list[Element]]:
    """Return the graph, its nodes and its edges, with their data under its names, in lower case."""
    found = elements(source, "key", "graph", "node", "edge")
    names = {f"key {key.values.get('id')}": key.values.get("attr.name", "").lower() for key in found["key"]}
    for element in (*found["graph"], *found["node"], *found["edge"]):
        for key in names.keys() & element.values.keys():
            element.values.setdefault(names[key], element.values.pop(key))
    for _, own, _ in found["key"]:
        # A default latitude is an editor's 0, for a node that has no position.
        if "default" in own and not (name := own.get("attr.name", "").lower()).startswith(("lat", "lon")):
            for tag in {"graph", "node", "edge"} if (owner := own.get("for", "all")) == "all" else [owner]:
                for element in found.get(tag, ()):
                    element.values.setdefault(name, own["default"])
    return found
