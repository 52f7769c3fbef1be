"""A SUMO road network (`.net.xml`), in the metres that its floating-car data has."""

from dataclasses import replace

from mec_gym._data.formats.maps.lines import Lines, graph_lines
from mec_gym._data.parsing.reading import Tally
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import elements, mentions_root


def recognises(source: Source) -> bool:
    """Tell whether the file is a SUMO network."""
    return mentions_root(source, "net")


def read(source: Source, tally: Tally) -> Lines:
    """Read the edges from junction to junction: not their lanes, nor the paths within a junction."""
    found = elements(source, "junction", "edge")
    edges = [edge for edge in found["edge"] if edge.values.get("function", "normal") == "normal"]
    for _, values, _ in edges:
        shape = ",".join(point.replace(",", " ") for point in values.get("shape", "").split())
        values.update(source=values.get("from", ""), target=values.get("to", ""), shape=shape)
    tally.options = replace(tally.options, position_unit="m")
    return graph_lines("sumo-net", found["junction"], edges, None, source, tally)
