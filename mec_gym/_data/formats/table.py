"""Any table with an id, a time and a position; and tables of users who stand still."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.column_names import STATIC_NAMES, TRACE_NAMES, holds_times, may_hold_times
from mec_gym._data.parsing.position_columns import find_positions, require_positions, shape_of
from mec_gym._data.parsing.reading import ReadOptions, RowBatch
from mec_gym._data.parsing.rows import batches, fields_of
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import NUMBER, SEPARATORS
from mec_gym._errors import InputError


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has columns for a time and a position."""
    header = find_positions(source, TRACE_NAMES, options)
    if header is None or not header.roles.isdisjoint(("time", "date")):
        return header is not None
    return may_hold_times(header.names, header.sample())


def read(source: Source, collector: Collector) -> None:
    """Read a table. In a folder, one without an id column is one user."""
    header = require_positions(source, TRACE_NAMES, collector.options)
    shape = shape_of(source, header, TRACE_NAMES, collector.tally)
    # In a folder, a first column that has no role and whose values recur may well be the ids.
    first = header.sample()[0] if min(shape.index.values()) > 0 and "id" not in shape.index else ()
    alone = shape.width == len(shape.index) or (collector.folder and not 1 < len(set(first)) < len(first))
    add_rows(batches(source, shape, collector.tally), collector, alone=alone)


def add_rows(rows: Iterable[RowBatch], collector: Collector, *, alone: bool) -> None:
    """Add a table's rows. Without ids they are one user's, if they are `alone` so or the user has named the columns."""
    for batch in rows:
        if batch.columns.keys().isdisjoint(("time", "date")):
            ids = "" if "id" in batch.columns else " (and any column of users: trace_columns=id=NAME,time=NAME)"
            raise InputError(
                f"{batch.file} has positions but no column of times. Name one with trace_columns=time=NAME{ids}; or "
                "set trace_format=static for users who stand still; or give the file as sites, if it has base stations."
            )
        if "id" not in batch.columns and not (alone or collector.options.columns):
            raise InputError(
                f"{batch.file} has no column of ids. Name one with trace_columns=id=NAME. If the file is all one user, "
                "name only the time: trace_columns=time=NAME."
            )
        (collector.add if "id" in batch.columns else collector.add_file)(batch)


def read_static(source: Source, collector: Collector) -> None:
    """Read a table of positions, each of which is a user who never moves."""
    shape = shape_of(source, require_positions(source, TRACE_NAMES, collector.options), STATIC_NAMES, collector.tally)
    for batch in batches(source, shape, collector.tally):
        add_static(batch, collector)


def add_static(batch: RowBatch, collector: Collector) -> None:
    """Add rows as users who never move. Without ids they are numbered from 0."""
    collector.timeless = True
    rows = range(collector.rows, collector.rows + len(batch.lines))
    columns = {"id": list(map(str, rows)), **batch.columns, "time": np.zeros_like(batch.lines)}
    columns = {role: column for role, column in columns.items() if role not in ("date", "end")}
    collector.add(RowBatch(batch.file, batch.lines, columns, {**batch.units, "time": "s"}))


class Guess(NamedTuple):
    """Values of `trace_columns`, the likeliest first. Without a `doubt`, the content settles it."""

    settings: list[str]
    doubt: str | None


def guess_columns(source: Source) -> Guess | None:
    """Take the position to be two adjacent columns of numbers, and the id to be the first column."""
    lines = [line[:1000] for line in source.sample if re.search(r"\d", line)]  # which leaves out a title
    tables = ([fields_of(line, separator) for line in lines] for separator in SEPARATORS)
    rows = next((rows for rows in tables if len(set(map(len, rows))) == 1 and 2 < len(rows[0]) < 30), [])
    columns = list(zip(*rows, strict=True))
    times = [k for k, column in enumerate(columns) if holds_times(column, or_epochs=True)]
    others = (k for k in range(len(columns)) if k not in times)
    numeric = [k for k in others if all(re.fullmatch(NUMBER, text) for text in columns[k])]
    if len(numeric) == len(columns) == len(rows):  # a square of numbers is more likely a matrix
        return None
    size = {k: max(abs(float(text.replace(",", "."))) for text in columns[k]) for k in numeric}
    fine = [k for k in numeric if any(re.search(r"[.,]\d*[1-9]", text) for text in columns[k])]
    leading = [k for k in numeric if k < min(2, len(columns) - 2)]
    if (time := times[0] if times else max(leading, key=size.__getitem__, default=None)) is None:
        return None
    pairs = [k for k in numeric if k + 1 in numeric and (times or k not in leading)]
    if (x := min(pairs, key=lambda k: bool(times) and not {k, k + 1} <= {*fine}, default=None)) is None:
        return None
    roles = {time: "time"} | dict.fromkeys([k for k in (0, 1) if k not in (time, x, x + 1, *fine)][:1], "id")
    orders = [("x", "y")]
    if max(size[x], size[x + 1]) <= 180:
        orders = [order for order in (("lon", "lat"), ("lat", "lon")) if size[x + order.index("lat")] <= 90] or orders
    options = [roles | {x: one, x + 1: other} for one, other in orders]
    settings = [",".join(own.get(k, "_") for k in range(len(columns))) for own in options]
    ids_recur = roles.get(0) == "id" and len(set(columns[0])) < len(rows)
    dated = len(times) == 1 and re.search(r"\d\d[ T]+\d+:", rows[0][time])
    if len(orders) > 1:
        return Guess(settings, "whether lat or lon comes first")
    certain = ids_recur and dated and orders != [("x", "y")] and x in fine
    return Guess(settings, None if certain else "which column is which")
