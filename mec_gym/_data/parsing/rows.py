"""Delimited text, cut into batches of columns with the line number of each row."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, compress, cycle

import numpy as np

from mec_gym._data.parsing.numbers import Bytes
from mec_gym._data.parsing.reading import Column, RowBatch, Tally, counted, line_in
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

Blocks = Iterable[tuple[int, list[str]]]

_TAB, _NEWLINE, _SPACE = b"\t\n "
_QUOTED_BATCH_ROWS, _QUOTED_BATCH_FIELDS = 4000, 1_000_000
_TOTALS = re.compile(r"(?:grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)


@dataclass(frozen=True)
class Shape:
    """How a table is laid out."""

    separator: str  # " " stands for any run of blanks
    width: int
    index: Mapping[str, int]  # the column of each role
    units: Mapping[str, str] = field(default_factory=dict)
    skip: int = 0  # lines above the first row
    header: tuple[str, ...] = ()
    comments: bool = True  # whether "#" begins a comment, rather than an id
    cells: tuple[bool, ...] = ()  # by column: whether it joins the role "cells", which holds them row after row


def fields_of(line: str, separator: str) -> list[str]:
    """Split one line, for a look at the start of a file."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        return [text.strip() for text in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def batches(source: Source, shape: Shape, tally: Tally, blocks: Blocks | None = None) -> Iterator[RowBatch]:
    """Yield the rows of a table. `blocks` stands in for the file's own lines."""
    remaining = _without_totals(_tidied(blocks or source.blocks(), source, shape), source, shape, tally)
    for first, lines in remaining:
        text = "\n".join(lines)
        if '"' in text and not _unquote(lines, text, shape.separator):
            # A quoted field may hold separators and line ends, so from here on the csv module reads.
            yield from _quoted(source, shape, tally, first, chain([(first, lines)], remaining))
        elif batch := _plain(source, shape, tally, first, lines, text.replace('"', "")):
            yield batch


def _tidied(blocks: Blocks, source: Source, shape: Shape) -> Iterator[tuple[int, list[str]]]:
    for first, lines in blocks:
        if (above := shape.skip - first + source.first_line) > 0:
            first, lines = first + above, lines[above:]
        if shape.separator == " " and _has_spare_blanks(_bytes("\n".join(lines))):
            lines = [" ".join(line.split()) for line in lines]
        yield first, lines


def _bytes(text: str) -> Bytes:
    """Return the text between two newlines, for searches that str's own methods are slow at."""
    return np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)


def _has_spare_blanks(text: Bytes) -> bool:
    return bool((text == _TAB).any() or (np.maximum(text[:-1], text[1:]) == _SPACE).any())


def _without_totals(blocks: Blocks, source: Source, shape: Shape, tally: Tally) -> Iterator[tuple[int, list[str]]]:
    """Leave out a last row that is labelled as a spreadsheet's totals, which would read as one more user or site."""
    held: list[tuple[int, list[str]]] = []  # the last block with a row in it, and the blank ones since
    last = None
    for first, lines in blocks:
        row = next((k for k in reversed(range(len(lines))) if lines[k].strip(' \t,;|"')), None)
        if row is not None or len(held) > 2:
            yield from held
            held, last = [], row
        held.append((first, lines))
    if last is not None:
        first, lines = held[0]
        if _TOTALS.fullmatch("".join(fields_of(lines[last][:1000], shape.separator)[:1])):
            tally.drop("row of totals", 1, line_in(source, first + last))
            lines[last] = ""
    yield from held


def _unquote(lines: list[str], text: str, separator: str) -> bool:
    """Remove the quotes from `lines`, if each pair is around a whole field that would be the same without them."""
    pieces = f"\n{text}\n".split('"')
    inner, pairs = "".join(pieces[1::2]), len(pieces) // 2
    if len(pieces) % 2 == 0 or separator in inner or "\n" in inner:
        return False
    bounded = f"\n{text}\n".replace(separator, "\n")
    if bounded.count('\n"') != pairs or bounded.count('"\n') != pairs:
        return False
    lines[:] = text.replace('"', "").split("\n")
    return True


def _plain(source: Source, shape: Shape, tally: Tally, first: int, lines: list[str], text: str) -> RowBatch | None:
    """Split the regular lines at once; loading takes a third longer with the csv module. `text` is them, joined."""
    separator = shape.separator
    letters = _bytes(text)
    marks = letters[(letters == ord(separator)) | (letters == _NEWLINE)]
    keep = np.diff(np.flatnonzero(marks == _NEWLINE))[: len(lines)] == shape.width
    if "#" in (text := text.replace("\n", separator)):
        keep &= [not line.startswith("#") for line in lines]
    if not keep.all():
        for row in np.flatnonzero(~keep).tolist():
            if lines[row] and (fields := _fitted(lines[row].split(separator), shape, tally, source, first + row)):
                lines[row], keep[row] = separator.join(fields), True
        text = separator.join(compress(lines, keep.tolist()))
    if not keep.any():
        return None
    return _batch(source, shape, tally, first + np.flatnonzero(keep), text.split(separator))


def _quoted(source: Source, shape: Shape, tally: Tally, first: int, blocks: Blocks) -> Iterator[RowBatch]:
    padding = re.compile(f'" +(?={re.escape(shape.separator)}|$)' if shape.separator != " " else "$^")

    def lines() -> Iterator[str]:
        for _, block in blocks:
            for line in block:
                if shape.comments and line.startswith("#"):
                    line = line.replace('"', "")
                yield (padding.sub('"', line) if '" ' in line else line) + "\n"

    reader = csv.reader(lines(), delimiter=shape.separator, skipinitialspace=True, strict=True)
    number = first
    while True:
        numbers: list[int] = []
        rows: list[list[str]] = []
        try:
            for row in reader:
                regular = len(row) == shape.width and not row[0].startswith("#")
                if fields := row if regular else _fitted(row, shape, tally, source, number):
                    numbers.append(number)
                    rows.append(fields)
                number, start = first + reader.line_num, number
                if number - start > 1:
                    tally.remark("Some quoted fields run over several lines.")
                if len(rows) == _QUOTED_BATCH_ROWS or len(rows) * shape.width > _QUOTED_BATCH_FIELDS:
                    break
        except csv.Error as error:
            raise InputError(f"{line_in(source, number)}: a quoted field is not closed properly ({error})") from None
        if not rows:
            return
        yield _batch(source, shape, tally, np.array(numbers), list(chain.from_iterable(rows)))


def _fitted(fields: list[str], shape: Shape, tally: Tally, source: Source, line: int) -> list[str] | None:
    """Return an irregular row at the table's width, or None if it is not a row of data."""
    if not "".join(fields).strip():
        return None
    if shape.comments and fields[0].lstrip().startswith("#"):
        tally.drop("commented out", 1, line_in(source, line))
        return None
    if len(fields) >= shape.width and not "".join(fields[shape.width :]).strip():
        return fields[: shape.width]
    if shape.separator != " " and max(shape.index.values()) < len(fields) < shape.width:
        tally.remark("Some rows end before the last column; the columns that are used are there.")
        return fields + [""] * (shape.width - len(fields))
    tally.bad_row(line_in(source, line), f"{counted(len(fields), 'field')}, where the table has {shape.width}")
    return None


def _batch(source: Source, shape: Shape, tally: Tally, lines: np.ndarray, fields: list[str]) -> RowBatch:
    """Leave out the header where it comes again, as it does in files that were joined."""
    k = list(shape.index.values())[-1]
    if shape.header and shape.header[k] in (last := fields[k :: shape.width]):
        keep = [text != shape.header[k] for text in last]
        tally.drop("repeating the header", keep.count(False))
        lines, fields = lines[keep], list(compress(fields, np.repeat(keep, shape.width).tolist()))
    columns: dict[str, Column] = {role: fields[k :: shape.width] for role, k in shape.index.items()}
    if shape.cells:
        columns["cells"] = list(compress(fields, cycle(shape.cells)))
    return RowBatch(str(source), lines, columns, shape.units)
