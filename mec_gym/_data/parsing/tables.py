"""Finds a table in a text file, whatever its columns mean: its separator, and its header below any title."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

from mec_gym._data.parsing.numbers import is_missing, looks_numeric
from mec_gym._data.parsing.reading import RowBatch, Tally, counted
from mec_gym._data.parsing.rows import Shape, batches, fields_of
from mec_gym._data.parsing.source import Source

SEPARATORS = ("\t", ";", "|", ",", " ")
NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
FRACTION = r"(?:[.,]\d+)?"

_TITLE_LINES = 60
_SIGNATURE_LINES = 30
_TIME_OR_POINT = re.compile(r"(?i)\d+[-/.]\w+[-/.]\d[^,;|]*|[^,;|]*\d:\d\d[^,;|]*|(?:srid=\d+;)?point ?z? ?\(.*\)")
_SEVERAL_NUMBERS = re.compile(r"\d +(?!\d{3}(?!\d))")  # a blank that does not set thousands apart


@dataclass(frozen=True)
class Table:
    """The start of a table. Without a header, its names are empty."""

    separator: str
    names: tuple[str, ...]
    skip: int  # lines above the first row, the header among them
    first_lines: list[str]  # of the file

    def sample(self) -> list[tuple[str, ...]]:
        """Return the first values of each column."""
        rows = (fields_of(line, self.separator) for line in self.first_lines[self.skip :] if line[:1] != "#")
        full = [row for row in rows if len(row) == len(self.names) and any(row) and tuple(row) != self.names]
        return list(zip(*full, strict=True)) or [()] * len(self.names)

    def shape(self, source: Source, index: Mapping[str, int], units: Mapping[str, str], tally: Tally) -> Shape:
        """Return what `batches` needs to read the columns in `index`."""
        note_title(source, self.skip - 1 if any(self.names) else self.skip, tally)
        comments = not all(line.lstrip('"').startswith("#") for line in self.first_lines[self.skip :] if line.strip())
        names = self.names if (last := self.names[list(index.values())[-1]]) and not _is_value(last) else ()
        return Shape(self.separator, len(self.names), index, units, self.skip, names, comments)


def find_table(source: Source, decimal_mark: str | None = None) -> Table | None:
    """Return the table of one or more columns of which some hold numbers or times, or None if there is none."""
    lines = list(islice((line for _, block in islice(source.blocks(), 8) for line in block), 200))
    texts = {k: line for k, line in enumerate(lines) if line.strip(' \t,;|"') and line[0] != "#"}
    # Rows such as 4,5 are one column, if the setting or a single name above them says so.
    above = [line for line in texts.values() if not re.fullmatch(NUMBER, line.strip())]
    single = 2 * len(above) <= len(texts) and (decimal_mark == "," or (above and "," not in above[-1]))
    spaced = mostly([line[:900].strip() for line in texts.values()], r"(?:-?\d+(?:,\d+)? +)+[-,\d]+")  # 0,5 1,5
    separators = [] if single else [each for each in SEPARATORS if not (spaced and each == ",")]
    used = (each for each in separators if any(each in line for line in texts.values()) or each == " ")
    for separator, least in (*((each, 2) for each in used), ("\t", 1)):
        rows = {k: fields_of(line, separator) for k, line in texts.items()}
        widths = Counter(len(rows[k]) for k in reversed(texts) if re.search(r"\d", texts[k]))
        width = max(widths, key=widths.__getitem__, default=0)
        rows = {k: row for k, row in rows.items() if len(row) == width}
        regular = width >= least and widths[width] >= min(2, widths.total())
        if regular and (table := _table_of(rows, separator, lines)):
            return table
    return None


def _table_of(rows: dict[int, list[str]], separator: str, lines: list[str]) -> Table | None:
    """Tell a header from the `rows`, which are of one width, by the columns that mostly hold values."""
    width = len(next(iter(rows.values())))
    values = {k: {column for column, text in enumerate(row[:50]) if _is_value(text)} for k, row in rows.items()}
    counts = Counter(column for own in values.values() for column in own)
    columns = {column for column, count in counts.items() if 2 * count >= len(rows)}
    if (first := next((k for k in rows if 2 * len(values[k] & columns) > len(columns)), None)) is None:
        return None
    counting = [list(map(str, range(start, start + width - 1))) for start in (0, 1)]
    numbered = rows[first][1:] in counting and (0 in columns or not rows[first][0])  # as a data frame has its columns
    down, across = [row for k, row in rows.items() if k > first], set(rows[first][1:]) - {""}
    labelled = len(across) == width - 1 and all(row[0] in across and _is_value(row[1]) for row in down) and down
    if width > 2 and 0 not in values[first] and (numbered or labelled):
        return Table(separator, tuple(rows[first]), first + 1, lines)
    for k in reversed(range(first) if width > 1 else range(first)[-1:]):  # any title would fit one column
        names = fields_of(lines[k].lstrip("#% "), separator)
        names, spare = (names + [""] * width)[:width], names[width:]
        words = [c for c in columns if not is_missing(names[c]) and not _is_value(names[c])]
        if 2 * len(words) > len(columns) and all(names[c] for c in columns if c) and not any(spare):
            return Table(separator, tuple(names), k + 1, lines)
    # A damaged first row must be reported, and not taken for a title.
    values |= {k: columns for k in range(first) if sum(map(looks_numeric, fields_of(lines[k], separator)[:2])) == 2}
    rest = (k for k, line in enumerate(lines) if values.get(k, set()) & columns or (line.strip() and is_missing(line)))
    return Table(separator, ("",) * width, next(rest), lines)


def _is_value(text: str) -> bool:
    numeric = text == "inf" or (looks_numeric(text) and not _SEVERAL_NUMBERS.search(text))
    return numeric or (len(text) < 200 and _TIME_OR_POINT.fullmatch(text) is not None)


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
