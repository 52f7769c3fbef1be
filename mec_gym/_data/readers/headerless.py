"""What the columns of a table without a header seem to be."""

import re
from typing import NamedTuple

from mec_gym._data.formats.signature import NUMBER
from mec_gym._data.parsing.column_names import holds_times
from mec_gym._data.parsing.header import SEPARATORS
from mec_gym._data.parsing.rows import fields_of
from mec_gym._data.parsing.source import Source


class Guess(NamedTuple):
    """Values of `trace_columns`, the likeliest first. Without a `doubt`, the content settles it."""

    settings: list[str]
    doubt: str | None


def guess_columns(source: Source) -> Guess | None:
    """Take the position to be two adjacent columns of numbers, and the id to be the first column."""
    lines = [line[:1000] for line in source.sample if re.search(r"\d", line)]  # which leaves out a title
    tables = ([fields_of(line, separator) for line in lines] for separator in SEPARATORS)
    rows = next((rows for rows in tables if len(set(map(len, rows))) == 1 and 2 < len(rows[0]) < 30), [])
    columns = list(zip(*rows, strict=True))
    times = [k for k, column in enumerate(columns) if holds_times(column, or_epochs=True)]
    numeric = [
        k for k, column in enumerate(columns) if k not in times and all(re.fullmatch(NUMBER, text) for text in column)
    ]
    size = {k: max(abs(float(text.replace(",", "."))) for text in columns[k]) for k in numeric}
    fine = [k for k in numeric if any(re.search(r"[.,]\d*[1-9]", text) for text in columns[k])]
    leading = [k for k in numeric if k < min(2, len(columns) - 2)]
    if (time := times[0] if times else max(leading, key=size.__getitem__, default=None)) is None:
        return None
    pairs = [k for k in numeric if k + 1 in numeric and (times or k not in leading)]
    if (x := min(pairs, key=lambda k: bool(times) and not {k, k + 1} <= {*fine}, default=None)) is None:
        return None
    roles = {time: "time"} | dict.fromkeys([k for k in (0, 1) if k not in (time, x, x + 1, *fine)][:1], "id")
    orders = [("x", "y")]
    if max(size[x], size[x + 1]) <= 180:
        orders = [order for order in (("lon", "lat"), ("lat", "lon")) if size[x + order.index("lat")] <= 90] or orders
    options = [roles | {x: one, x + 1: other} for one, other in orders]
    settings = [",".join(own.get(k, "_") for k in range(len(columns))) for own in options]
    ids_recur = roles.get(0) == "id" and len(set(columns[0])) < len(rows)
    dated = len(times) == 1 and re.search(r"\d\d[ T]+\d+:", rows[0][time])
    if len(orders) > 1:
        return Guess(settings, "whether lat or lon comes first")
    return Guess(
        settings, None if ids_recur and dated and orders != [("x", "y")] and x in fine else "which column is which"
    )
