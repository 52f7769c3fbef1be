"""The members of archives, workbooks, Parquet and JSON Lines, as bytes.

A table is written out as CSV, so that it is read with all the care that a text table gets. Nothing is ever written
under a name that an archive gives.
"""

import csv
import io
import json
import re
import struct
import tarfile
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from types import SimpleNamespace
from typing import Any

from mec_gym._data.parsing.column_names import feature_ids_are_users
from mec_gym._data.parsing.reading import library
from mec_gym._data.parsing.source import Source

Members = Iterator[tuple[Source, Iterable[bytes]]]

_PIECE_BYTES = 1 << 16
_BATCH_ROWS, _BATCH_BYTES = 1 << 16, 1 << 30
_FEATURE_ID = "Feature.id"
JSON_LINES = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{")
_AXES = ("x", "y", "lat", "lon", "lng", "latitude", "longitude")


def zip_members(source: Source) -> Members:
    """Yield the files of a zip archive."""
    with zipfile.ZipFile(source.file) as archive:
        for entry in archive.infolist():
            if not entry.is_dir() and (member := _member(source, entry.filename)):
                with archive.open(entry) as content:
                    yield member, iter(partial(content.read, _PIECE_BYTES), b"")


def tar_members(source: Source) -> Members:
    """Yield the files of a tar archive in one pass, as a compressed one is slow to seek in. A link is an empty file."""
    pieces = source.unpacked(_PIECE_BYTES)
    stream: Any = SimpleNamespace(read=lambda size: next(pieces, b""))
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            if not entry.isdir() and (member := _member(source, entry.name)):
                content = archive.extractfile(entry) if entry.isfile() else None
                yield member, iter(partial(content.read, _PIECE_BYTES), b"") if content else ()
        # tarfile takes a damaged or missing header for the end, where only zeros may follow.
        if {any(rest) for rest in iter(partial(archive.fileobj.read, _PIECE_BYTES), b"")} != {False}:
            raise tarfile.ReadError("it breaks off before its end")


def _member(source: Source, name: str) -> Source | None:
    """Return a member under the archive's own path, unless it is hidden, as the forks that macOS adds are."""
    parts = [part for part in name.replace("\\", "/").split("/") if part not in ("", ".", "..")]
    return None if any(part.startswith((".", "__")) for part in parts) else Source(source.path.joinpath(*parts))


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
    open_file = library("pyarrow.parquet", source).ParquetFile
    with open_file(source.file) as file:
        schema, groups = file.schema_arrow, map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
    points = geo.get("primary_column")
    crs = geo["columns"][points].get("crs", "OGC:CRS84") if points else None
    plain = [field.name for field in schema if not field.type.num_fields and "binary" not in str(field.type)]
    names = [name for name in schema.names if name == points or name in plain]
    texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY" and chunk.path_in_schema in names]
    source.check_size(sum(chunk.total_uncompressed_size for chunk in texts), source.file.stat().st_size)
    # A text that repeats is stored once, so a batch could fill the memory. As a dictionary it can be measured first.
    # Texts stored as differences cannot be read so, but none is longer than its chunk.
    deltas = [chunk for chunk in texts if any(name.startswith("DELTA") for name in chunk.encodings)]
    rows = min([_BATCH_ROWS, *(_BATCH_BYTES // max(chunk.total_uncompressed_size, 1) + 1 for chunk in deltas)])
    coded = {chunk.path_in_schema for chunk in texts} - {chunk.path_in_schema for chunk in deltas}
    with open_file(source.file, read_dictionary=list(coded)) as file:
        batches = enumerate(file.iter_batches(rows, columns=names))
        member = Source(source.path, crs=json.dumps(crs) if isinstance(crs, dict) else crs, first_line=0)
        yield member, (_arrow_csv(batch, source, points, header=k == 0) for k, batch in batches)


def json_lines(source: Source) -> Members:
    """Yield the objects as rows, under every key that any has. A line that is no object becomes a bad row."""

    def lines() -> Iterator[str]:
        return chain.from_iterable(block for _, block in source.blocks())

    keys = list(dict.fromkeys(key for line in lines() for key in _record(line)))
    if _FEATURE_ID in keys:
        keys.remove(_FEATURE_ID)
        if feature_ids_are_users([_record(line).get(_FEATURE_ID) for line in islice(lines(), 100_000)], keys):
            keys.append(_FEATURE_ID)
    rows = ([*map(record.get, keys)] if (record := _record(line)) else [line.strip()[:60]] for line in lines())
    header = ["id" if key == _FEATURE_ID else key for key in keys]
    yield Source(source.path, first_line=0), _as_csv(chain([header], rows))


def _record(line: str) -> dict[str, Any]:
    """Return an object's values, with those of the objects within it. It may be a GeoJSON feature."""
    try:
        record, flat = json.loads(line), {}
        if record.get("type") == "Feature":
            lon, lat, *_ = record["geometry"]["coordinates"]
            return {**record["properties"], "lon": lon, "lat": lat, _FEATURE_ID: record.get("id")}
        for outer, values in record.items():
            for key, value in values.items() if isinstance(values, dict) else [("", values)]:
                flat[key if key.lower() in _AXES else f"{outer} {key}".strip()] = value
        return flat
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
        return {}


def _as_csv(rows: Iterator[Iterable[Any]]) -> Iterator[bytes]:
    """Cut the pieces by size and not by rows, as a workbook stores a long text once for all its cells."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for row in rows:
        writer.writerow(row)
        if text.tell() > _PIECE_BYTES:
            yield text.getvalue().encode(errors="replace")
            writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    yield text.getvalue().encode(errors="replace")


def _arrow_csv(batch: Any, source: Source, points: str | None, header: bool) -> bytes:
    arrow, length, columns = library("pyarrow", "Parquet"), library("pyarrow.compute", "Parquet").binary_length, {}
    coded = [column for column in batch.columns if arrow.types.is_dictionary(column.type)]
    size = sum(length(column.dictionary).take(column.indices).sum().as_py() or 0 for column in coded)
    source.check_size(size, source.file.stat().st_size)
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if name == points:
            columns["geometry"] = [_point_text(value) for value in column.to_pylist()]
        elif arrow.types.is_duration(column.type):
            columns[f"{name} ({column.type.unit})"] = column.cast("int64")
        elif arrow.types.is_timestamp(column.type):
            columns[name] = column.cast(arrow.timestamp("us"), safe=False)  # in UTC
        else:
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
