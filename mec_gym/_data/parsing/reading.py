"""What every reader works with: the user's options, batches of rows, and the account of what was left out."""

import importlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError, WarningNote

Column = list[str] | NDArray[Any]  # text from a file, or numbers and times from an array

_HARMLESS = ("repeated", "repeating the header", "commented out", "row of totals")
_TOLERATED_LOSS = 0.1
_MOST_BAD_ROWS = 10_000


@dataclass(frozen=True)
class ReadOptions:
    """The settings that decide how a file is read. `setting` is the one that named the file."""

    setting: str = "trace"
    format: str | None = None
    columns: str | None = None
    position_unit: str | None = None
    time_unit: str | None = None
    date_format: str | None = None
    decimal_mark: str | None = None
    max_speed: float | None = None
    skip_bad_rows: bool = False
    demand_column: str | None = None
    row_seconds: float | None = None


@dataclass
class RowBatch:
    """Some rows of a file, as columns by role ("id", "time", "lat", ...), with the units that the file declares."""

    file: str
    lines: NDArray[np.int64]
    columns: dict[str, Column]
    units: Mapping[str, str] = field(default_factory=dict)

    def where(self, row: int) -> str:
        """Name the place of a row for a message."""
        return line_in(self.file, int(self.lines[row]))


def name_of(given: object, setting: str) -> str:
    """Name a file, or data in memory, for a message."""
    return str(given) if isinstance(given, Path) else f"<{setting}>"


def line_in(file: object, line: int) -> str:
    """Name a line of a file, or a row of data in memory, whose name is in angle brackets."""
    return f"{file}, {'row' if str(file).startswith('<') else 'line'} {line}"


def library(name: str, purpose: object) -> Any:
    """Import a module of the extra `[data]`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs {name.partition('.')[0]}: pip install 'mec-gym[data]'") from None


def shown(value: object) -> str:
    """Quote a value from a file, cut to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str]) -> str:
    """Quote the first few names."""
    return ", ".join(map(shown, names[:12])) + (", ..." if len(names) > 12 else "")


def counted(count: int, one: str, many: str | None = None) -> str:
    """Return "1 fix" or "2,000 fixes"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


class Tally:
    """Counts the rows that are left out, by reason, and keeps what was decided about a file."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self._dropped: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._bad: dict[str, str] = {}  # the cause at each place
        self._remarks: dict[str, None] = {}

    def drop(self, reason: str, count: int = 1, where: str | None = None) -> None:
        """Count rows as left out. `where` is the place of the first of them."""
        if count:
            self._dropped[reason] += int(count)
            if where:
                self._first.setdefault(reason, Path(where).name)

    def bad(self, where: str, cause: str) -> None:
        """Take note of a row that cannot be read. `check` refuses it, unless the user has asked to skip such rows."""
        if not self.options.skip_bad_rows:
            self._bad.setdefault(where, cause)
            if len(self._bad) > _MOST_BAD_ROWS:
                self.check(0)

    def check(self, sound: int, *, last: bool = True) -> None:
        """Refuse the first bad row. Skipping is offered only once the `sound` rows show that it would keep most."""
        if self._bad and ((helps := sound >= len(self._bad)) or last):
            where, cause = next(iter(self._bad.items()))
            advice = " Mend it, or set skip_bad_rows=true to leave such rows out." if helps else ""
            raise InputError(f"{where}: {cause}.{advice}")

    def bad_row(self, where: str, cause: str) -> None:
        """As `bad`, for a row that no later check will count."""
        self.bad(where, cause)
        self.drop("unreadable", 1, where)

    def remark(self, sentence: str) -> None:
        """Keep a sentence for the user, once."""
        if len(self._remarks) < 20:
            self._remarks[sentence] = None

    def unused(self, names: Sequence[str]) -> None:
        """Name the columns that play no role."""
        if names:
            self.remark(f"Not used from the {self.options.setting}: {listed(names)}.")

    def warn(self, message: str) -> None:
        """Keep a warning for the user, once."""
        self._remarks[WarningNote(message)] = None

    def notes(self, kept: int | None = None) -> list[str]:
        """Return the remarks and a sentence on what was dropped, which is a warning if that is much beside `kept`."""
        self.check(kept or 0)
        parts = [
            f"{count:,} {reason}" + (f" (first at {self._first[reason]})" if reason in self._first else "")
            for reason, count in self._dropped.items()
        ]
        lost = sum(count for reason, count in self._dropped.items() if reason not in _HARMLESS)
        what = f"from the {self.options.setting}: {'; '.join(parts) or 'nothing'}."
        much = kept is not None and lost > _TOLERATED_LOSS * (kept + lost)
        return [*self._remarks, WarningNote(f"dropped {what}") if much else f"Dropped {what}"]
