"""Numbers as people write them: with a decimal point or comma, and perhaps with thousands set apart."""

import math
import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.digits import plain_numbers
from mec_gym._data.parsing.reading import RowBatch, Tally, shown
from mec_gym._errors import InputError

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
