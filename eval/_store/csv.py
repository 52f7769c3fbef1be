"""CSV files in which a user's text cannot become a spreadsheet formula."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym._storage import atomic_write

if TYPE_CHECKING:
    import pandas as pd


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table atomically. Truth values are `true` and `false`, and a missing value is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_field, table.columns))
    cells = table.astype(object).where(table.notna(), None)
    writer.writerows(map(as_field, row) for row in cells.itertuples(index=False))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))


def as_field(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))):
        return f"'{value}"  # a spreadsheet shows what follows an apostrophe as text
    return value
