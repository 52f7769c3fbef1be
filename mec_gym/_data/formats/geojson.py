"""GeoJSON: lines as streets, or points as sites or as a trace."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.formats import arrays
from mec_gym._data.formats.lines import Lines, lines_of, points_of
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.column_names import feature_ids_are_users, may_hold_times
from mec_gym._data.parsing.reading import ReadOptions, Tally, line_in, shown
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError
from mec_gym._held_data import HeldData

_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_OF_SITES = ("id", "capacity", "geometry")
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
            if (found := _points(line, where, tally)) is not None:
                tally.drop("line(s) of under two points", len(found) < 2)
                lines.append(found)
    return lines_of("geojson", lines, _crs(document), source, tally)


def points(source: Source, tally: Tally) -> HeldData:
    """Return the Point features and their properties as a table. Sites keep only `id` and `capacity`, unless named.

    In a file without points, each polygon is a site at its centre.
    """
    document, sites = _document(source), tally.options.setting == "sites"
    features = list(_geometries(document, source))
    polygons = sites and all(geometry["type"] != "Point" for _, geometry, _ in features)
    rows, ids = [], []
    for where, geometry, feature in features:
        if polygons and geometry["type"].endswith("Polygon"):
            tally.remark("Each polygon is a site at its centre.")
            point = _centre(geometry, where, tally)
        elif geometry["type"] == "Point":
            point = _points([geometry.get("coordinates")], where, tally)
        else:
            point = None
            tally.drop("feature(s) other than points")
        if point is not None:
            properties = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
            named = {key.lower(): value for key, value in properties.items() if not isinstance(value, dict | list)}
            rows.append({**named, "geometry": "POINT ({} {})".format(*point[0].tolist())})
            ids.append(feature.get("id"))
    keys = list({key: 0 for row in rows for key in row})
    if sites and not tally.options.columns:
        tally.unused([key for key in keys if key not in _OF_SITES])
        rows = [{key: row[key] for key in _OF_SITES if key in row} for row in rows]
    if (sites and not tally.options.columns) or (not sites and feature_ids_are_users(ids, keys)):
        rows = [{"id": own, **row} for own, row in zip(ids, rows, strict=True)]
    names = tuple({"geometry": 0} | {key: 0 for row in rows for key, value in row.items() if value is not None})
    columns = (np.array(["" if row.get(key) is None else str(row[key])[:100] for row in rows], str) for key in names)
    return HeldData(names, tuple(columns), _crs(document) or "")


def has_times(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file holds points with times."""
    if not recognises(source) or has_lines(source):
        return False
    pairs = re.findall(r'"([^"\n]{1,40})"\s*:\s*"?([^"{[,}\n]+)', source.head.partition('"Feature"')[2][:3000])
    return bool(options.columns) or may_hold_times([key for key, _ in pairs], [[value] for _, value in pairs])


def read_trace(source: Source, collector: Collector) -> None:
    """Read points as fixes."""
    arrays.read(points(source, collector.tally), f"<{source}>", collector)


def has_lines(source: Source) -> bool:
    """Tell whether the file seems to hold streets rather than sites."""
    return "LineString" in source.head or '"Point"' not in source.head


def has_only_polygons(source: Source) -> bool:
    """Tell whether the file holds areas, such as cells, and no streets."""
    return "Polygon" in source.head and not any("LineString" in chunk for chunk in source.chunks())


def _document(source: Source) -> Any:
    text = source.whole()
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{line_in(source, error.lineno)}, column {error.colno}: damaged JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: damaged JSON: {error}") from None
    if not isinstance(document, dict) or "type" not in document:
        raise InputError(f"{source} is JSON but not GeoJSON, which is not supported. Save it as JSON Lines or CSV.")
    return document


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
    sound = isinstance(coordinates, list) and all(isinstance(point, list) for point in coordinates)
    if (found := points_of(coordinates) if sound else None) is None:
        tally.bad_row(where, f"the coordinates {shown(coordinates)} are not pairs of numbers")
    return found


def _centre(geometry: dict[str, Any], where: str, tally: Tally) -> NDArray[np.float64] | None:
    """Return the centroid by the shoelace formula. Every ring after a polygon's first is a hole."""
    coordinates = geometry.get("coordinates")
    area, moment = 0.0, np.zeros(2)
    for polygon in coordinates if geometry["type"] != "Polygon" and isinstance(coordinates, list) else [coordinates]:
        for hole, ring in enumerate(polygon if isinstance(polygon, list) else [polygon]):
            if (corners := _points(ring, where, tally)) is None:
                return None
            this, following = corners - corners[:1], np.roll(corners - corners[:1], -1, axis=0)
            cross = this[:, 0] * following[:, 1] - this[:, 1] * following[:, 0]
            cross *= np.sign(cross.sum()) * (-1 if hole else 1)
            area, moment = area + cross.sum(), moment + cross @ (corners[:1] + (this + following) / 3)
    if area <= 0:
        tally.bad_row(where, "the polygon has no area")
    return moment[None] / area if area > 0 else None
