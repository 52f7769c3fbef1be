"""Numbers as people write them: with a decimal point or comma, and perhaps with thousands set apart."""

import math
import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.reading import RowBatch, Tally, shown
from mec_gym._errors import InputError
from mec_gym._numba.jit import kernel

Bytes = NDArray[np.uint8]

POWERS = 10.0 ** np.arange(19)
_EXACT = 2**53  # a whole number below this, divided by a power of ten up to 1e22, rounds as `float` does
_NEWLINE, _SPACE, _MINUS, _ZERO, _NINE = b"\n -09"
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "\\n", "<na>"})
_NUMERIC = re.compile(r"[-+\u2212]?(?=[.,]?\d)[\d.,'\u2019 \xa0\u202f]+(?:[eE][-+]?\d+)?")
_SPACED = re.compile(r"(?<=\d)['\u2019 \xa0\u202f](?=\d{3}(?!\d))")
_OTHER = {".": ",", ",": "."}
# For each decimal mark, a number whose thousands are set apart with the other one.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in _OTHER.items()
}


def is_missing(text: str) -> bool:
    """Tell whether a field is empty, or one of the words that stand for no value."""
    return text.strip().lower() in _MISSING


def looks_numeric(text: str) -> bool:
    """Tell whether a field could be a number under some convention."""
    return _NUMERIC.fullmatch(text.strip()) is not None


class Numbers:
    """Reads the numeric columns of one file. A missing value is NaN."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._marks: dict[str, str] = {}

    def read(self, batch: RowBatch, role: str) -> NDArray[np.float64]:
        """Return a column as numbers."""
        column = batch.columns[role]
        if isinstance(column, list):
            values = self._from_text(batch, role, column)
        elif column.dtype.kind in "iuf":
            values = column.astype(np.float64)
        else:
            raise InputError(f"{batch.file}: the {role} column should hold numbers, not {column.dtype}")
        for row in np.flatnonzero(np.isinf(values)).tolist():
            self._tally.bad(batch.where(row), f"the {role} {shown(column[row])} is not a finite number")
            values[row] = math.nan
        return values

    def _from_text(self, batch: RowBatch, role: str, column: list[str]) -> NDArray[np.float64]:
        mark = self._tally.options.decimal_mark or self._marks.get(role) or self._mark(batch, role, column)
        values = plain_numbers(column, mark)
        rest = np.flatnonzero(np.isnan(values)).tolist()
        text = "".join(column[row] for row in rest)
        if "," not in text and "_" not in text and mark == ".":  # float() would take 1_0 for 10
            with suppress(ValueError):
                values[rest] = [float(column[row]) for row in rest]
                return values
        for row in rest:
            if not is_missing(field := column[row]):
                try:
                    values[row] = _number(field, mark)
                except ValueError:
                    mixed = f" with the decimal mark {mark!r} (see decimal_mark)" if _OTHER[mark] in field else ""
                    self._tally.bad(batch.where(row), f"the {role} {shown(field)} is not a number{mixed}")
        return values

    def _mark(self, batch: RowBatch, role: str, column: list[str]) -> str:
        """Return a column's decimal mark: the one that its values prove, or else those of the other columns."""
        if "," not in (text := "".join(column)) and "." not in text:
            return "."
        if mark := _proven(column, role):
            self._marks[role] = mark
            return mark
        others = [(name, other) for name, other in batch.columns.items() if name in ("time", "x", "y", "lat", "lon")]
        proofs = {*self._marks.values(), *(_proven(other, name) for name, other in others if isinstance(other, list))}
        if len(proofs := proofs - {None}) == 1:
            return str(proofs.pop())
        marked = [row for row, field in enumerate(column) if ("," in field or "." in field) and looks_numeric(field)]
        # 1.500 beside 900: whoever writes three decimals with trailing zeros would have written 900.000.
        padded = any(column[row].endswith("0") for row in marked) and any(field.isdigit() for field in column)
        if marked and (padded or any("," in column[row] for row in marked)):
            raise InputError(
                f"{batch.where(marked[0])}: the {role} {shown(column[marked[0]])} is ambiguous: the mark may set apart "
                "decimals or thousands. Set decimal_mark to 'comma' or 'point'."
            )
        return "."


def _proven(column: list[str], role: str) -> str | None:
    for field in column:
        if ("," in field or "." in field) and looks_numeric(field):
            text = _cleaned(field)
            mark = "." if text.rfind(".") > text.rfind(",") else ","
            if text.count(mark) > 1:
                if _GROUPED[_OTHER[mark]].fullmatch(text):
                    return _OTHER[mark]
            elif role in ("lat", "lon") or text != field.strip() or not _GROUPED[_OTHER[mark]].fullmatch(text):
                return mark
    return None


def _cleaned(field: str) -> str:
    return _SPACED.sub("", field.strip()).replace("\u2212", "-")


def _number(field: str, mark: str) -> float:
    text = _cleaned(field)
    if "_" in text or (_OTHER[mark] in text and not _GROUPED[mark].fullmatch(text)):
        raise ValueError(text)
    return float(text.replace(_OTHER[mark], "").replace(",", "."))


def plain_numbers(column: list[str], mark: str) -> NDArray[np.float64]:
    """The fast way: return the fields that are only a sign, digits and the decimal mark, and NaN for the others."""
    values = np.full(len(column), np.nan)
    if (text := as_bytes(column)) is not None:
        _read_numbers(text, ord(mark), values)
    return values


def as_bytes(column: list[str]) -> Bytes | None:
    """Return the fields, each ended by a newline; or None if one holds a newline itself."""
    text = "\n".join(column) + "\n"
    return np.frombuffer(text.encode(errors="replace"), np.uint8) if text.count("\n") == len(column) else None


@kernel
def read_digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    """Append the digits from `at` to `value`, and return where they end. Over 18 of them overflow."""
    while _ZERO <= text[at] <= _NINE:
        value = value * 10 + (text[at] - _ZERO)
        at += 1
    return at, value


@kernel
def _read_numbers(text: Bytes, mark: int, values: NDArray[np.float64]) -> None:
    at = 0
    for row in range(len(values)):
        while text[at] == _SPACE:
            at += 1
        negative = text[at] == _MINUS
        first = at + 1 if negative else at
        at, value = read_digits(text, first, 0)
        whole, decimals = at - first, 0
        if text[at] == mark:
            first = at + 1
            at, value = read_digits(text, first, value)
            decimals = at - first
        if text[at] == _NEWLINE and 0 < whole + decimals < len(POWERS) and value < _EXACT:
            values[row] = -(value / POWERS[decimals]) if negative else value / POWERS[decimals]
        while text[at] != _NEWLINE:
            at += 1
        at += 1
