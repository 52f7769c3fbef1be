"""CSV files in which a user's text cannot become a spreadsheet formula, and their check against a table."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym._storage import write_file

if TYPE_CHECKING:
    import pandas as pd

SAME = 1e-9  # relative: another processor may round a logarithm differently
_Row = Mapping[str, Any]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table atomically. Truth values are `true` and `false`, and a missing value is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_field, table.columns))
    cells = table.astype(object).where(table.notna(), None)
    writer.writerows(map(as_field, row) for row in cells.itertuples(index=False))
    write_file(path, text.getvalue().encode(errors="backslashreplace"))


def as_field(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))):
        return f"'{value}"  # a spreadsheet shows what follows an apostrophe as text
    return value


def differences(
    path: Path, replayed: pd.DataFrame, keys: Sequence[str], named: Callable[[_Row], str], whole: bool = True
) -> Iterator[str]:
    """Compare a file with the table that a replay gives. The columns `keys` identify a row, and `named` words that.

    Unless the file must be `whole`, a column that it lacks is passed over.
    """
    expected = {tuple(str(as_field(row[key])) for key in keys): row for row in replayed.to_dict("records")}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            claimed = [(tuple(row[key] for key in keys), row) for row in csv.DictReader(file) if any(row.values())]
    except (OSError, ValueError, KeyError, csv.Error):
        yield f"{path.name} is missing or cannot be read as comma-separated UTF-8 with its header"
        return
    for key in sorted(expected.keys() - dict(claimed).keys()):
        yield f"{path.name} lacks the row of {named(expected[key])}"
    for key, row in claimed:
        if key not in expected:
            yield f"{path.name} has a row for {named(row)}, which no episodes bear out"
            continue
        for column, value in expected[key].items():
            if column not in keys and (whole or column in row) and not _same(row.get(column), value):
                said, found = row.get(column) or "empty", "none" if value != value else value
                yield f"{path.name}: the {column} of {named(row)} is {said}, but the replay gives {found}"


def _same(text: str | None, value: Any) -> bool:
    if isinstance(value, str | bool):
        return str(text).lower() == str(as_field(value)).lower()
    try:
        number, value = float(text or "nan"), math.nan if value is None else value
    except ValueError:
        return False
    return math.isclose(number, value, rel_tol=SAME, abs_tol=1e-7) or (math.isnan(number) and math.isnan(value))
