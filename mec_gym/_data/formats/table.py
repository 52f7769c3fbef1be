"""Any table with an id, a time and a position; and tables of users who stand still."""

from collections.abc import Iterable

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.column_names import STATIC_NAMES, TRACE_NAMES, may_hold_times
from mec_gym._data.parsing.header import Header, find_header, shape_of
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, shown
from mec_gym._data.parsing.rows import batches
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has columns for a time and a position."""
    header = find_header(source, TRACE_NAMES, options)
    if header is None or not header.roles.isdisjoint(("time", "date")):
        return header is not None
    return may_hold_times(header.names, header.sample(source))


def has_positions(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has columns for a position."""
    return find_header(source, TRACE_NAMES, options) is not None


def read(source: Source, collector: Collector) -> None:
    """Read a table. In a folder, one without an id column is one user."""
    shape = shape_of(source, header := _header(source, collector.options), TRACE_NAMES, collector.tally)
    # In a folder, a first column that has no role and whose values recur may well be the ids.
    first = header.sample(source)[0] if min(shape.index.values()) > 0 and "id" not in shape.index else ()
    alone = shape.width == len(shape.index) or (collector.folder and not 1 < len(set(first)) < len(first))
    add_rows(batches(source, shape, collector.tally), collector, alone=alone)


def add_rows(rows: Iterable[RowBatch], collector: Collector, *, alone: bool) -> None:
    """Add a table's rows. Without ids they are one user's, if they are `alone` so or the user has named the columns."""
    for batch in rows:
        if batch.columns.keys().isdisjoint(("time", "date")):
            raise InputError(
                f"{batch.file} has positions but no column of times. Name one with trace_columns=time=NAME; or set "
                "trace_format=static for users who stand still; or, if these are base stations, give the file as sites."
            )
        if "id" not in batch.columns and not (alone or collector.options.columns):
            raise InputError(
                f"{batch.file} has no column of ids. Name one with trace_columns=id=NAME. If the file is all one user, "
                "name only the time: trace_columns=time=NAME."
            )
        (collector.add if "id" in batch.columns else collector.add_file)(batch)


def read_static(source: Source, collector: Collector) -> None:
    """Read a table of positions, each of which is a user who never moves."""
    shape = shape_of(source, _header(source, collector.options), STATIC_NAMES, collector.tally)
    for batch in batches(source, shape, collector.tally):
        add_static(batch, collector)


def add_static(batch: RowBatch, collector: Collector) -> None:
    """Add rows as users who never move. Without ids they are numbered from 0."""
    collector.timeless = True
    rows = range(collector.rows, collector.rows + len(batch.lines))
    columns = {"id": list(map(str, rows)), **batch.columns, "time": batch.lines * 0}
    columns = {role: column for role, column in columns.items() if role not in ("date", "end")}
    collector.add(RowBatch(batch.file, batch.lines, columns, {**batch.units, "time": "s"}))


def _header(source: Source, options: ReadOptions) -> Header:
    if header := find_header(source, TRACE_NAMES, options):
        return header
    start = shown(source.sample[0]) if source.sample else "nothing"
    raise InputError(
        f"{source}: found no table with the columns {options.columns or 'x and y, or lat and lon'}; it begins with "
        f"{start}. List the columns in their order with trace_columns, as in trace_columns=id,time,lat,lon."
    )
