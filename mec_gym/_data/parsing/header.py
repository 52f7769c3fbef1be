"""Finds a table in a text file: its separator, and its header or the look of its rows, below any title."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from mec_gym._data.parsing.column_names import Vocabulary, assign, candidates, named_columns, position_roles
from mec_gym._data.parsing.numbers import is_missing, looks_numeric
from mec_gym._data.parsing.positions import PAIR, POINT
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, counted, line_in
from mec_gym._data.parsing.rows import Shape, batches, fields_of
from mec_gym._data.parsing.source import Source
from mec_gym._scenario.columns import parse_columns

SEPARATORS = ("\t", ";", "|", ",", " ")
NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
FRACTION = r"(?:[.,]\d+)?"

_TITLE_LINES = 60
_SIGNATURE_LINES = 30


@dataclass(frozen=True)
class Header:
    """The start of a table. A table without a header has empty names."""

    separator: str
    names: tuple[str, ...]
    skip: int  # lines above the first row, the header among them
    roles: frozenset[str]
    sound: bool = True  # whether the first rows hold positions, as those under a sentence about columns do not

    def sample(self, source: Source) -> list[tuple[str, ...]]:
        """Return the first values of each column."""
        rows = (fields_of(line, self.separator) for line in source.head_lines[self.skip :] if line[:1] != "#")
        full = [row for row in rows if len(row) == len(self.names) and any(row) and tuple(row) != self.names]
        return list(zip(*full, strict=True)) or [()] * len(self.names)


def find_header(source: Source, vocabulary: Vocabulary, options: ReadOptions) -> Header | None:
    """Return the start of the table whose columns give a position, or None if there is none."""
    given = parse_columns(options.columns)
    by_number = all(isinstance(column, int) for column in given.values()) and position_roles(given)
    fallback = None
    for number, separator, fields in splits(source):
        if by_number and len(fields) >= max(map(int, given.values())):
            columns = named_columns(fields, options)
            if _holds_position(fields, columns):
                return _above(source, number, separator, len(fields), frozenset(given), vocabulary)
        elif not by_number:
            fields[0] = fields[0].lstrip("#% ")
            names = tuple(fields[1:] if separator == " " and not fields[0] else fields)
            columns = {**candidates(names, vocabulary), **named_columns(names, options)}
            if position_roles(columns):
                header = Header(separator, names, number + 1, frozenset(columns))
                below = (line for line in source.head_lines[number + 1 :] if line.strip(' \t,;|"') and line[0] != "#")
                if _holds_position(fields_of(next(below, ""), separator), columns):
                    return header
                # Its first row is damaged, or this is a title.
                sound = any(_holds_position(fields_of(row, separator), columns) for row in below)
                likely = sound or position_roles(columns) != ("point",)
                if likely and len(columns) > len(fallback.roles if fallback else ()):
                    fallback = replace(header, sound=sound)
    return fallback


def shape_of(source: Source, header: Header, vocabulary: Vocabulary, tally: Tally) -> Shape:
    """Give each role its column, and say so."""
    where = line_in(source, max(header.skip, 1))
    index, units = assign(header.names, header.sample(source), vocabulary, tally, where, source.crs)
    has_names = any(header.names)
    note_title(source, header.skip - has_names, tally)
    rows = [line for line in source.head_lines[header.skip :] if line.strip()]
    comments = not all(line.lstrip('"').startswith("#") for line in rows)
    names = header.names if has_names and header.names[list(index.values())[-1]] else ()
    return Shape(header.separator, len(header.names), index, units, header.skip, names, comments)


def note_title(source: Source, lines: int, tally: Tally, table: str = "table") -> None:
    """Say so if the first `lines`, which are passed over, hold any text."""
    if title := sum(bool(line.strip(" \t,;|")) for line in source.head_lines[:lines]):
        tally.remark(f"Skipped {counted(title, 'line')} above the {table}.")


def splits(source: Source) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each of the first lines, by its number from 0, as each separator splits it."""
    for number, line in enumerate(source.head_lines[:_TITLE_LINES]):
        for separator in SEPARATORS:
            if separator in line and len(line) < 20_000 and len(fields := fields_of(line, separator)) > 1:
                yield number, separator, fields


def _holds_position(fields: list[str], columns: Mapping[str, list[int]]) -> bool:
    roles = position_roles(columns)
    values = [fields[k] if (k := columns[role][0]) < len(fields) else "?" for role in roles]
    if roles == ("point",):
        return bool(POINT.match(values[0]) or PAIR.fullmatch(values[0]))
    return any(map(looks_numeric, values)) and all(looks_numeric(text) or is_missing(text) for text in values)


def _above(
    source: Source, first_row: int, separator: str, width: int, roles: frozenset[str], vocabulary: Vocabulary
) -> Header:
    """Return the start of a table whose columns are given by number: the line above its first row may name them."""
    lines = [line for line in source.head_lines[:first_row] if line.strip()]
    names = fields_of(lines[-1], separator) if lines else []
    if len(names) != width or any(map(looks_numeric, names)):
        # A line with numbers in it is a damaged row, which must be reported and not taken for a title.
        damaged = len(names) == width and not lines[-1].startswith("#")
        return Header(separator, ("",) * width, first_row - damaged, roles)
    return Header(separator, tuple(names), first_row, roles | frozenset(candidates(names, vocabulary)))


def mostly(lines: list[str], pattern: str) -> bool:
    """Tell whether half or more of the lines match, so that one damaged line does not hide a format."""
    matching = sum(len(line) < 1000 and re.fullmatch(pattern, line) is not None for line in lines)
    return matching > 0 and 2 * matching >= len(lines)


@dataclass(frozen=True)
class Signature:
    """A table without a header: its shape as published, and a pattern for each of its fields.

    A copy that has been through a spreadsheet, with another separator or a title, is recognised too.
    """

    shape: Shape
    fields: tuple[str, ...]

    def find(self, source: Source, *, named: bool = False) -> Shape | None:
        """Return the shape that the file has, or None if it is not this table.

        Names above the columns may give them another meaning, so they are passed over only if `named`.
        """
        pattern = "\n".join(f"(?:{field})" for field in self.fields) + "\n*"
        lines = [(k, line) for k, line in enumerate(source.head_lines) if line.strip(" \t,;|")][:_SIGNATURE_LINES]
        for separator in dict.fromkeys((self.shape.separator, *SEPARATORS)):
            if not any(separator in line for _, line in lines):
                continue
            rows = [(k, fields_of(line[:1000], separator)) for k, line in lines]
            while rows and self._is_title(rows[0][1]):
                rows.pop(0)
            if rows and not any(map(looks_numeric, rows[0][1])) and not re.fullmatch(pattern, "\n".join(rows[0][1])):
                rows = rows[1:] if named else []
            if mostly(["\n".join(row) for _, row in rows], pattern):
                return replace(self.shape, separator=separator, skip=rows[0][0])
        return None

    def batches(self, source: Source, tally: Tally) -> Iterator[RowBatch]:
        """Yield the rows. A file that is not recognised is read in the published shape, so that errors name a line."""
        shape = self.find(source, named=True) or self.shape
        note_title(source, shape.skip, tally)
        return batches(source, shape, tally)

    def _is_title(self, row: list[str]) -> bool:
        filled = [text for text in row if text not in ("", "#")]
        return len(filled) < self.shape.width and sum(map(looks_numeric, filled)) <= len(filled) // 3
