"""Reads a load: one or more series of amounts, with a row for each time."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.column_names import TRACE_NAMES, candidates, holds_times, matching, unit_in
from mec_gym._data.parsing.dates import duration_text
from mec_gym._data.parsing.numbers import Numbers
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, counted, listed, shown
from mec_gym._data.parsing.tables import mostly
from mec_gym._data.parsing.times import MonthComesFirst, Times
from mec_gym._data.readers.files import DOCUMENT, only_file, sources_in
from mec_gym._data.readers.number_tables import Floats, NumberTable
from mec_gym._errors import InputError, suggest
from mec_gym._held_data import HeldData

_LARGEST = 1e30  # a load may be in any unit


class Load(NamedTuple):
    """Series over evenly spaced rows."""

    totals: Floats  # (rows + 1, series) running totals, which give the mean over any time at once
    step: float  # from one row to the next
    unit: str  # of the step: "s" or "slots"
    notes: tuple[str, ...]


def read_load(given: Path | HeldData, options: ReadOptions) -> Load:
    """Return the series of a table or an array, or those of a folder's files in order of name."""
    tally, parts, sizes = Tally(options), [], {}
    with ExitStack() as stack:
        sources = [] if isinstance(given, HeldData) else stack.enter_context(sources_in(given))
        one = given if isinstance(given, HeldData) else only_file(given, sources)
        files = [one] if one else [source for source in sources if not DOCUMENT.fullmatch(source.path.name)]
        for file in files:
            table = NumberTable(file if isinstance(file, HeldData) else replace(file), tally)
            columns, roles = _columns_of(table, options.demand_column)
            table.count_rows(len(columns) * len(files))
            values, step, unit = _series(table, columns, roles, tally)
            span = f"{len(values) * step:,.10g} slots" if unit == "slots" else duration_text(len(values) * step)
            size = f"{counted(len(values), 'row')}{f' {step:.4g} s apart' if unit == 's' else ''}, over {span}"
            sizes[size] = table.name
            if len(sizes) > 1:
                raise InputError(", but ".join(f"{name} has {size}" for size, name in sizes.items()))
            parts.append(values)
    if not parts:
        raise InputError(f"{given} holds no files of data")
    totals = np.zeros((len(values) + 1, sum(part.shape[1] for part in parts)), order="F")
    values = np.concatenate(parts, axis=1, out=totals[1:])
    parts.clear()
    levels = {f"Demand: {values.shape[1]:,} series of {size}": values}
    if len(columns) <= 12 and any(table.names):
        levels |= {f"Column {shown(table.names[c])}": values[:, k :: len(columns)] for k, c in enumerate(columns)}
    notes = [f"{what}: mean {own.mean():,.6g}, peak {own.max():,.6g}." for what, own in levels.items()]
    return Load(np.cumsum(totals, axis=0, out=totals), step, unit, (*notes, *tally.notes()[:-1]))


def time_columns(table: NumberTable, taken: list[int]) -> dict[str, int]:
    """Return the columns of the time and the date, where there are any: by name, or else the first by its values."""
    found = candidates(["" if k in taken else name for k, name in enumerate(table.names)], TRACE_NAMES)
    roles: dict[str, int] = {role: found[role][0] for role in ("time", "date") if role in found}
    first = table.sample[k := table.columns[0]]
    timed = len(table.columns) > 1 and k not in taken and holds_times(first, or_epochs=first == sorted(set(first)))
    return roles or ({"time": k} if timed else {})


def _columns_of(table: NumberTable, wanted: str | None) -> tuple[list[int], dict[str, int]]:
    """Return the columns that are series, and those of the times. One without a name beside others is an index."""
    roles, named = time_columns(table, chosen := matching(table.names, wanted) if wanted else []), any(table.names)
    columns = [k for k in table.columns if k not in roles.values() and (table.names[k] or not named)]
    names = [table.names[k] for k in columns if named]
    if wanted not in (None, "all") and not chosen:
        raise InputError(f"{table.name} has no column {shown(wanted)}. {suggest(str(wanted), names[:100])}")
    if wanted is None and len(names) > 1 and not all(map(str.isdigit, names)):
        raise InputError(
            f"{table.name} has several columns: {listed(names)}. Choose one, as in demand=FILE:column={names[0]} or "
            f"RecordedDemand(source, column={names[0]!r}), or take a series from each with column=all."
        )
    if not columns:
        raise InputError(f"{table.name} has only a column of times")
    return chosen or columns, roles


def _series(table: NumberTable, columns: list[int], roles: dict[str, int], tally: Tally) -> tuple[Floats, float, str]:
    """Return the rows in order of time, and the step between them with its unit."""
    values, rows = table.read(columns, roles, _LARGEST, gaps=not roles)
    if table.text and not any(table.names) and not roles and len(columns) > 1:
        if any(len(own) > 2 and np.ptp(np.diff(own)) == 0 < own[1] - own[0] for own in (values[0], values[:, 0])):
            tally.warn("the load's first row or column counts up, and was read as demand. If it is not, add a header.")
        elif not tally.options.decimal_mark and mostly(table.text.first_lines, r"\d+,\d+"):
            tally.warn("rows such as 4,5 were read as two series. For one, set decimal_mark=comma; for two, point.")
    if (seconds := tally.options.row_seconds) or not roles or len(values) == 1:
        return values, seconds or 1.0, "s" if seconds else "slots"
    if "time" in roles and (unit := unit_in(table.names[roles["time"]], "time")):
        rows.units = {"time": unit.replace("steps", "slots")}
    try:
        order, step, unit = _order_and_step(rows, tally.options)
    except InputError as error:
        cause = str(error).partition("; or, if")[0].rstrip(".")  # without the advice for a trace
        raise InputError(f"{cause}. To play the rows as they stand, whatever their times, give row_seconds.") from None
    return values[order], step, unit


def _order_and_step(rows: RowBatch, options: ReadOptions) -> tuple[NDArray[np.intp], float, str]:
    try:
        times = (reader := Times(tally := Tally(options))).read(rows, Numbers(tally))
    except MonthComesFirst:
        return _order_and_step(rows, replace(options, date_format="month-first"))
    tally.check(0)
    if np.isnan(times).any():
        raise InputError(f"{rows.where(int(np.isnan(times).argmax()))}: the time is missing")
    unit = "slots" if reader.finish(times, rows.file) == "slots" else "s"
    times = np.unwrap(times, period=86_400) if reader.of_day else times
    steps = np.diff(times[order := np.argsort(times, kind="stable")])
    if not steps.all():
        raise InputError(f"{rows.where(order[steps.argmin() + 1])}: this time comes twice; a load has one row for each")
    usual = np.quantile(steps, 0.5, method="lower")
    if abs(steps[at := np.abs(steps - usual).argmax()] - usual) >= usual / 2:
        raise InputError(f"{rows.where(order[at + 1])}: a gap of {steps[at]:g} {unit}, where {usual:g} is usual")
    # Jitter in a logger's clock must not make a record fall short of a whole number of slots.
    return order, float(f"{steps.mean():.3g}" if np.ptp(steps) > 1e-3 * usual else f"{steps.mean():.6g}"), unit
