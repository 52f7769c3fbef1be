"""Workbooks, Parquet and JSON Lines, written out as CSV so that they are read with all the care that a table gets."""

import csv
import io
import json
import re
import struct
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from mec_gym._data.containers.archives import Members
from mec_gym._data.parsing.reading import library
from mec_gym._data.parsing.source import Source

JSON_LINES = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{")
_AXES = ("x", "y", "lat", "lon", "lng", "latitude", "longitude")


def sheets(source: Source) -> Members:
    """Yield the sheets of an .xlsx workbook. Several are like the files of a folder."""
    with source.file.open("rb") as file:
        book = library("openpyxl", source).load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            width = max(map(len, islice(sheet.values, 200)), default=0)
            rows = ([*row, *[None] * (width - len(row))] for row in sheet.values)
            yield Source(source.path / sheet.title if len(book.worksheets) > 1 else source.path), _as_csv(rows)


def parquet(source: Source) -> Members:
    """Yield a Parquet file's table, with GeoParquet's points and their coordinate system."""
    with library("pyarrow.parquet", source).ParquetFile(source.file) as file:
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        points = geo.get("primary_column")
        crs = geo["columns"][points].get("crs", "OGC:CRS84") if points else None
        batches = enumerate(file.iter_batches())
        member = Source(source.path, crs=json.dumps(crs) if isinstance(crs, dict) else crs, first_line=0)
        yield member, (_arrow_csv(batch, points, header=k == 0) for k, batch in batches)


def json_lines(source: Source) -> Members:
    """Yield the objects as rows, under every key that any has. A line that is no object becomes a bad row."""

    def lines() -> Iterator[str]:
        return chain.from_iterable(block for _, block in source.blocks())

    keys = list(dict.fromkeys(key for line in lines() for key in _record(line)))
    rows = ([*map(record.get, keys)] if (record := _record(line)) else [line.strip()[:60]] for line in lines())
    yield Source(source.path, first_line=0), _as_csv(chain([keys], rows))


def _record(line: str) -> dict[str, Any]:
    """Return an object's values, with those of the objects within it. It may be a GeoJSON feature."""
    try:
        record, flat = json.loads(line), {}
        if record.get("type") == "Feature":
            lon, lat, *_ = record["geometry"]["coordinates"]
            return {**record["properties"], "lon": lon, "lat": lat}
        for outer, values in record.items():
            for key, value in values.items() if isinstance(values, dict) else [("", values)]:
                flat[key if key.lower() in _AXES else f"{outer} {key}".strip()] = value
        return flat
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
        return {}


def _as_csv(rows: Iterator[Iterable[Any]]) -> Iterator[bytes]:
    while some := list(islice(rows, 2000)):
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(some)
        yield text.getvalue().encode(errors="replace")


def _arrow_csv(batch: Any, points: str | None, header: bool) -> bytes:
    arrow, columns = library("pyarrow", "Parquet"), {}
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if name == points:
            columns["geometry"] = [_point_text(value) for value in column.to_pylist()]
        elif arrow.types.is_duration(column.type):
            columns[f"{name} ({column.type.unit})"] = column.cast("int64")
        elif arrow.types.is_timestamp(column.type):
            columns[name] = column.cast(arrow.timestamp("us"), safe=False)  # in UTC
        elif not arrow.types.is_nested(column.type) and "binary" not in str(column.type):
            columns[name] = column
    writer = library("pyarrow.csv", "Parquet")
    writer.write_csv(arrow.table(columns), text := io.BytesIO(), writer.WriteOptions(include_header=header))
    return text.getvalue()


def _point_text(value: bytes | dict[str, float] | None) -> str | None:
    """Write a point, given in well-known binary or as GeoArrow's x and y."""
    if not isinstance(value, bytes):
        return f"POINT ({value['x']} {value['y']})" if value else None
    kind, x, y = struct.unpack_from("<xIdd" if value[0] else ">xIdd", value.ljust(21))
    return f"POINT ({x} {y})" if (kind & 0xFFFF) % 1000 == 1 else "another shape"
