"""Reads a street map in whichever format it has. A new format is one function and one line in `STREET_FORMATS`."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from mec_gym._data.formats import geojson, graphs
from mec_gym._data.formats.lines import Lines, lines_of, points_of
from mec_gym._data.parsing.reading import ReadOptions, Tally, line_in, shown
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import Element, elements, mentions_root
from mec_gym._data.readers.files import one_source
from mec_gym._errors import InputError

_NO_STREET = (None, "proposed", "planned", "construction", "abandoned", "razed", "platform", "rest_area", "services")


def read_streets(path: Path, options: ReadOptions) -> Lines:
    """Return the pieces of street in a file."""
    with one_source(path, "streets") as source:
        for recognises, read in STREET_FORMATS.values():
            if recognises(source):
                return read(source, Tally(options))
    raise InputError(f"{path} is not a street map in a known format: {', '.join(STREET_FORMATS)}")


def is_street_map(source: Source) -> bool:
    """Tell whether the file is in one of the formats."""
    return any(recognises(source) for recognises, _ in STREET_FORMATS.values())


def _osm(source: Source, tally: Tally) -> Lines:
    """Read OpenStreetMap's ways that are tagged `highway`. A way is cut where an extract has left out its nodes."""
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


def _sumo_net(source: Source, tally: Tally) -> Lines:
    """Read a SUMO network's edges from junction to junction: not their lanes, nor the paths within a junction."""
    found = elements(source, "junction", "edge", "location")
    edges = [edge for edge in found["edge"] if edge.values.get("function", "normal") == "normal"]
    for _, values, _ in edges:
        shape = ",".join(point.replace(",", " ") for point in values.get("shape", "").split())
        values.update(source=values.get("from", ""), target=values.get("to", ""), shape=shape)
    tally.options = replace(tally.options, position_unit="m")
    lines = _graph_lines("sumo-net", found["junction"], edges, None, source, tally)
    for _, values, _ in found["location"]:
        system, offset = values.get("projParameter", "!"), points_of([values.get("netOffset", "0,0").split(",")])
        if len(system) > 1 and offset is not None:  # "!" stands for none
            return replace(lines, location=(system, offset[0, 0], offset[0, 1]))
    return lines


def _osmnx(source: Source, tally: Tally) -> Lines:
    """Read an OSMnx graph, whose edges are straight unless they have a geometry. One-way streets become two-way."""
    found = graphs.named_elements(source)
    for edge in found["edge"]:
        edge.values["shape"] = re.sub(r"(?i)^LINESTRING\s*Z?\s*\((.*)\)$", r"\1", edge.values.get("geometry", ""))
    crs = next((graph.values.get("crs") for graph in found["graph"]), None)
    return _graph_lines("graphml", found["node"], found["edge"], crs, source, tally)


def _graph_lines(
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


# For each format, whether the start of a file shows it, and its reader.
STREET_FORMATS: dict[str, tuple[Callable[[Source], bool], Callable[[Source, Tally], Lines]]] = {
    "geojson": (geojson.recognises, geojson.read),
    "graphml": (graphs.is_graphml, _osmnx),
    "osm": (partial(mentions_root, tag="osm"), _osm),
    "sumo-net": (partial(mentions_root, tag="net"), _sumo_net),
}
