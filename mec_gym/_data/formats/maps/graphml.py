"""An OSMnx street graph in GraphML: nodes with x and y, and edges that are straight unless they have a geometry."""

import re

from mec_gym._data.formats.maps.lines import Lines, graph_lines
from mec_gym._data.parsing.reading import Tally
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import Element, elements, mentions_root


def recognises(source: Source) -> bool:
    """Tell whether the file is GraphML."""
    return mentions_root(source, "graphml")


def read(source: Source, tally: Tally) -> Lines:
    """Read the edges. One-way streets become two-way."""
    found = named_elements(source)
    for edge in found["edge"]:
        edge.values["shape"] = re.sub(r"(?i)^LINESTRING\s*Z?\s*\((.*)\)$", r"\1", edge.values.get("geometry", ""))
    crs = next((graph.values.get("crs") for graph in found["graph"]), None)
    return graph_lines("graphml", found["node"], found["edge"], crs, source, tally)


def named_elements(source: Source) -> dict[str, list[Element]]:
    """Return the graph, its nodes and its edges, with their data under its names, in lower case."""
    found = elements(source, "key", "graph", "node", "edge")
    names = {f"key {key.values.get('id')}": key.values.get("attr.name", "").lower() for key in found["key"]}
    for element in (*found["graph"], *found["node"], *found["edge"]):
        for key in names.keys() & element.values.keys():
            element.values.setdefault(names[key], element.values.pop(key))
    return found
