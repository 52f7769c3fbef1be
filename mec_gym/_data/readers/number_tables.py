"""Tables whose cells are all one kind of amount, in text or in an array; and among them, square matrices."""

import re
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.formats import arrays
from mec_gym._data.parsing.numbers import Numbers, is_missing, looks_numeric
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, counted, shown
from mec_gym._data.parsing.rows import batches
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import find_table
from mec_gym._data.readers.files import one_source
from mec_gym._errors import InputError
from mec_gym._held_data import HeldData
from mec_gym._limits import MAX_MAGNITUDE, MAX_TABLE_VALUES

Floats = NDArray[np.float64]


@dataclass
class _Cells(RowBatch):
    """Cells, row after row. Reading them as one keeps a wide table as quick as a long one."""

    labels: tuple[str, ...] = ()

    def where(self, row: int) -> str:
        return f"{super().where(row // len(self.labels))}, column {self.labels[row % len(self.labels)]}"


class NumberTable:
    """A table's `names`, a `sample` of each column, and the `columns` between the empty ones at either side."""

    def __init__(self, source: Source | HeldData, tally: Tally) -> None:
        self._source, self._tally, self.text = source, tally, None
        if held := arrays.held_in(source):
            self.name = f"<{tally.options.setting if held is source else source}>"
            if not (array := held.arrays[0]).size or array.ndim not in (1, 2):
                raise InputError(f"{self.name} has the shape {array.shape}; expected rows and columns of numbers")
            self._arrays = held.arrays if held.names else tuple(array.reshape(len(array), -1).T)
            self.names, self.sample = held.names or ("",) * len(self._arrays), arrays.sample_of(self._arrays)
        elif isinstance(source, Source) and (table := find_table(source, tally.options.decimal_mark)):
            self.name, self.text, self.names = str(source), table, table.names
            self.sample = [list(values) for values in table.sample()]
        else:
            raise InputError(f"{source} holds no table of numbers")
        filled = [k for k, name in enumerate(self.names) if name or any(self.sample[k])] or [0]
        self.columns = list(range(filled[0], filled[-1] + 1))

    def count_rows(self, width: int) -> int:
        """Count the rows without parsing them, and refuse them if they are too many at `width` values each."""
        chunks = self._source.chunks() if self.text and isinstance(self._source, Source) else ()
        start = -self.text.skip if self.text else len(self._arrays[0])
        for rows in accumulate((text.count("\n") for text in chunks), initial=start):
            if rows * width > MAX_TABLE_VALUES:
                raise InputError(f"{self.name}: {rows:,} x {width:,} values are over the limit of {MAX_TABLE_VALUES:,}")
        return rows

    def read(self, columns: list[int], roles: dict[str, int], most: float, *, gaps: bool) -> tuple[Floats, RowBatch]:
        """Return `columns` as rows of numbers from 0 to `most`, and the columns with `roles` as they are.

        An empty row is left out, unless it may be one of the `gaps` of a series.
        """
        labels = tuple(shown(self.names[k]) if self.names[k] else str(k + bool(self.text)) for k in columns)
        numbers, parts, read, filled = Numbers(self._tally), [], [], [np.zeros(0, np.bool_)]
        for batch in self._batches(columns, roles):
            cells, width = batch.columns.pop("cells"), len(columns)
            values = numbers.read(_Cells(self.name, batch.lines, {"value": cells}, labels=labels), "value")
            parts.append(values.reshape(-1, width))
            filled.append(np.array(~np.isnan(parts[-1]).all(axis=1) | (not self.text)))
            for row in np.flatnonzero(~filled[-1]).tolist():
                texts = (*cells[row * width : (row + 1) * width], *(own[row] for own in batch.columns.values()))
                filled[-1][row] = any(text.strip() for text in texts)
            read.append(batch)
        self._tally.check(0)
        if not (keep := np.concatenate(filled)).any():
            raise InputError(f"{self.name} holds no rows of numbers")
        if gaps and keep[keep.argmax() + 1 :: 2].any():  # which is not so in a file with double spacing
            keep[: np.flatnonzero(keep)[-1]] = True
        values, lines = np.concatenate(parts), np.concatenate([batch.lines for batch in read])[keep]
        values = values if keep.all() else values[keep]
        if (wrong := ~((values >= 0) & (values <= most))).any():
            where, value = _Cells(self.name, lines, {}, labels=labels).where(int(wrong.argmax())), values[wrong][0]
            cause = "is missing" if np.isnan(value) else f"{value:g} is {'negative' if value < 0 else 'too large'}"
            raise InputError(f"{where}: the value {cause}")
        others = {role: np.concatenate([batch.columns[role] for batch in read])[keep] for role in roles}
        return values, RowBatch(self.name, lines, arrays.as_columns(others))

    def _batches(self, columns: list[int], roles: dict[str, int]) -> Iterable[RowBatch]:
        if self.text and isinstance(self._source, Source):
            shape = self.text.shape(self._source, roles | {"cells": columns[-1]}, {}, self._tally)
            shape = replace(shape, cells=tuple(np.isin(range(shape.width), columns).tolist()))
            return batches(self._source, shape, self._tally, map(self._checked, self._source.blocks()))
        own = [self._arrays[k] if self._arrays[k].dtype.kind in "iuf" else self._arrays[k].astype(str) for k in columns]
        by_role = {role: self._arrays[k] for role, k in roles.items()} | {"cells": np.column_stack(own).ravel()}
        return [RowBatch(self.name, np.arange(len(own[0])), arrays.as_columns(by_role))]

    def _checked(self, block: tuple[int, list[str]]) -> tuple[int, list[str]]:
        """Refuse a row that begins with a spreadsheet's error, such as #N/A, and so would pass for a comment."""
        if match := re.search(r"\n(#N/?[AV]\b|#[A-Z/0]+[!?])", text := "\n" + "\n".join(block[1])):
            line = block[0] + text[: match.start()].count("\n")
            raise InputError(f"{self.name}, line {line}, column 1: the value {match[1]!r} is not a number")
        return block


class Matrix(NamedTuple):
    """From each node (row) to each node (column), in the unit of the file."""

    values: Floats
    notes: tuple[str, ...]


def read_matrix(given: Path | HeldData, options: ReadOptions) -> Matrix:
    """Return a matrix with or without labels. If those list the columns in another order, that of the rows holds."""
    with nullcontext(given) if isinstance(given, HeldData) else one_source(given, options.setting) as source:
        table = NumberTable(source, tally := Tally(options))
        first, *rest = table.columns
        down, names = table.sample[first], [table.names[k] for k in rest]
        words = 2 * sum(not (looks_numeric(text) or is_missing(text)) for text in down) > len(down)
        corner = any(names) and (not table.names[first] or set(down) <= set(names))
        roles = {"label": first} if rest and (words or corner) else {}
        table.count_rows(len(columns := table.columns[len(roles) :]))
        values, rows = table.read(columns, roles, MAX_MAGNITUDE, gaps=False)
    if len(values) == len(columns) + 1 and (np.diff(values[0]) == 1).all() and not values[1:].diagonal().any():
        values = values[1:]  # the header of a data frame whose columns are numbered
    if len(values) != len(columns):
        size = f"{counted(len(values), 'row')} of {counted(len(columns), 'number')}"
        raise InputError(f"{rows.where(-1)}: the matrix ends here, after {size}, but it should be square")
    if roles and sorted(labels := [str(text).strip() for text in rows.columns["label"]]) == sorted(set(names)):
        values = values[:, [names.index(label) for label in labels]]
    between = ~np.eye(len(values), dtype=np.bool_) | (len(values) == 1)
    if zeros := int((zero := (values == 0) & between).sum()):
        where = "first from node {} to node {}".format(*divmod(zero.argmax(), len(values)))
        tally.warn(f"{options.setting} has {counted(zeros, 'zero')} off the diagonal, {where}: perhaps not measured.")
    asymmetry = np.abs(values - values.T).sum() / (values[between].sum() or 1)
    note = (
        f"Matrix for {options.setting}: {counted(len(values), 'node')}, in the order of its rows. Between them: median "
        f"{np.median(values[between]):.4g}, asymmetry {asymmetry:.1%} of the mean, {counted(zeros, 'zero')}."
    )
    return Matrix(np.ascontiguousarray(values), (note, *tally.notes()[:-1]))
