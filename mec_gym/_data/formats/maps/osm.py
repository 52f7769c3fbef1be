"""OpenStreetMap XML: the ways that are tagged `highway`."""

from itertools import groupby

from mec_gym._data.formats.maps.lines import Lines, lines_of, points_of
from mec_gym._data.parsing.reading import Tally, line_in
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import elements, mentions_root

_NO_STREET = (None, "proposed", "planned", "construction", "abandoned", "razed", "platform", "rest_area", "services")


def recognises(source: Source) -> bool:
    """Tell whether the file is OpenStreetMap XML."""
    return mentions_root(source, "osm")


def read(source: Source, tally: Tally) -> Lines:
    """Read the streets and paths. A way is cut where an extract has left out its nodes."""
    found = elements(source, "node", "way")
    nodes = {node.values.get("id"): node.values for node in found["node"]}
    lines = []
    for way in found["way"]:
        if next((child.get("v") for child in way.children if child.get("k") == "highway"), None) in _NO_STREET:
            tally.drop("way(s) other than streets")
            continue
        along = [nodes.get(child["ref"], child) for child in way.children if "ref" in child]
        for known, run in groupby(along, lambda node: "lat" in node):
            if not known:
                tally.drop("stretch(es) whose nodes are not in the file", 1, line_in(source, way.line))
            elif (points := points_of((node.get("lon"), node["lat"]) for node in run)) is None:
                tally.bad_row(line_in(source, way.line), "a node of this way has no numbers for lat and lon")
            else:
                lines.append(points)
    return lines_of("osm", lines, "EPSG:4326", source, tally)
