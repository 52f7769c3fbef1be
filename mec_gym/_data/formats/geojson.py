"""GeoJSON: lines as streets, or points as sites."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing import limits
from mec_gym._data.parsing.lines import Lines, in_known_units, lines_of
from mec_gym._data.parsing.positions import METRES
from mec_gym._data.parsing.reading import Column, RowBatch, Tally, line_in, shown
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_SHAPES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon", "none")


def recognises(source: Source) -> bool:
    """Tell whether the file is a JSON object."""
    return source.head.lstrip().startswith("{")


def read(source: Source, tally: Tally) -> Lines:
    """Read every LineString and MultiLineString."""
    document = _document(source)
    lines = []
    for where, geometry, _ in _geometries(document, source):
        kind, coordinates = geometry.get("type"), geometry.get("coordinates")
        if kind not in ("LineString", "MultiLineString"):
            tally.drop("feature(s) other than lines")
            continue
        for line in coordinates if kind == "MultiLineString" and isinstance(coordinates, list) else [coordinates]:
            if (points := _points(line, where, tally)) is not None:
                tally.drop("line(s) of under two points", len(points) < 2)
                lines.append(points)
    return lines_of("geojson", lines, _crs(document), source, tally)


def read_points(source: Source, tally: Tally) -> Iterator[RowBatch]:
    """Yield the Point features as rows, with their properties `id` and `capacity`."""
    document = _document(source)
    points: list[NDArray[np.float64]] = []
    values: dict[str, list[str]] = {"id": [], "capacity": []}
    for where, geometry, feature in _geometries(document, source):
        if geometry.get("type") != "Point":
            tally.drop("feature(s) other than points")
        elif (point := _points([geometry.get("coordinates")], where, tally)) is not None:
            points.append(point[0])
            properties = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
            named = {"id": feature.get("id"), **{key.lower(): value for key, value in properties.items()}}
            for role, column in values.items():
                column.append("" if named.get(role) is None else str(named[role]))
    if points:
        located, degrees = in_known_units(np.array(points), _crs(document), source, tally)
        columns: dict[str, Column] = {role: column for role, column in values.items() if any(column)}
        # `Positions` applies position_unit to x and y, so here it is undone.
        scale = 1.0 if degrees else METRES.get(tally.options.position_unit or "", 1.0)
        columns.update(zip(("lon", "lat") if degrees else ("x", "y"), located.T / scale, strict=True))
        yield RowBatch(f"<{source}>", np.arange(len(points)), columns, {"x": "m"})


def has_lines(source: Source) -> bool:
    """Tell whether the file seems to hold streets rather than sites."""
    return "LineString" in source.head or '"Point"' not in source.head


def _document(source: Source) -> Any:
    chunks, size = [], 0
    for chunk in source.chunks():
        chunks.append(chunk)
        if (size := size + len(chunk)) > limits.MAX_DOCUMENT_CHARS:
            raise InputError(f"{source} is over the limit of {limits.MAX_DOCUMENT_CHARS // 10**6} MB for GeoJSON")
    try:
        return json.loads("".join(chunks))
    except json.JSONDecodeError as error:
        raise InputError(f"{line_in(source, error.lineno)}, column {error.colno}: damaged JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: damaged JSON: {error}") from None


def _crs(document: dict[str, Any]) -> str | None:
    crs = document.get("crs")
    properties = crs.get("properties") if isinstance(crs, dict) else None
    return str(properties["name"]) if isinstance(properties, dict) and "name" in properties else None


def _geometries(document: Any, source: Source) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Yield each geometry with its place and its feature. A feature without a geometry has an empty one."""
    pending: list[tuple[str, Any, dict[str, Any]]] = [(str(source), document, {})]
    while pending:
        where, item, feature = pending.pop()
        if not isinstance(item, dict) or not isinstance(kind := item.get("type"), str):
            raise InputError(f'{where}: expected a GeoJSON object with a "type", not {shown(item)}')
        if kind == "Feature":
            pending.append((where, item.get("geometry") or {"type": "none"}, item))
        elif kind in _SHAPES:
            yield where, item, feature
        elif kind not in _MEMBERS:
            raise InputError(f"{where}: {shown(kind)} is not a type of GeoJSON")
        elif isinstance(members := item.get(_MEMBERS[kind]), list):
            label = "feature" if kind == "FeatureCollection" else "geometry"
            pending += reversed([(f"{where}, {label} {k}", member, feature) for k, member in enumerate(members, 1)])
        else:
            raise InputError(f'{where}: a {kind} needs a list "{_MEMBERS[kind]}"')


def _points(coordinates: Any, where: str, tally: Tally) -> NDArray[np.float64] | None:
    try:
        if isinstance(coordinates, list) and all(isinstance(point, list) for point in coordinates):
            points = np.array([(point[0], point[1]) for point in coordinates], np.float64).reshape(len(coordinates), 2)
            if np.isfinite(points).all():
                return points
    except (ValueError, TypeError, IndexError, OverflowError):
        pass
    tally.bad_row(where, f"the coordinates {shown(coordinates)} are not pairs of numbers")
    return None
