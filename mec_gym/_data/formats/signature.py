"""Tells a format without a header by the look of its first lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from mec_gym._data.parsing.header import SEPARATORS
from mec_gym._data.parsing.numbers import looks_numeric
from mec_gym._data.parsing.reading import RowBatch, Tally, counted
from mec_gym._data.parsing.rows import Shape, batches, fields_of
from mec_gym._data.parsing.source import Source

NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
FRACTION = r"(?:[.,]\d+)?"

_LINES = 30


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
        lines = list(islice(((k, line) for k, line in enumerate(source.head_lines) if line.strip(" \t,;|")), _LINES))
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
        if title := sum(bool(line.strip(" \t,;|")) for line in source.head_lines[: shape.skip]):
            tally.remark(f"Skipped {counted(title, 'line')} above the table.")
        return batches(source, shape, tally)

    def _is_title(self, row: list[str]) -> bool:
        filled = [text for text in row if text not in ("", "#")]
        return len(filled) < self.shape.width and sum(map(looks_numeric, filled)) <= len(filled) // 3
