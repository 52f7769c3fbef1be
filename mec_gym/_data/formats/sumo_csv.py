"""SUMO's floating-car data as a table, as `xml2csv.py` writes it: vehicles and persons have columns of their own."""

import re

import numpy as np

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.header import find_header
from mec_gym._data.parsing.ids import respelled
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_NAMES = ("timestep_time", *(f"{kind}_{role}" for kind in ("vehicle", "person") for role in ("id", "x", "y")))
_VOCABULARY = {"x": ("vehiclex",), "y": ("vehicley",)}


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the table has both kinds of column. With one kind it is an ordinary table."""
    return "person" in source.head[:5000].lower() and _shape(source) is not None


def read(source: Source, collector: Collector) -> None:
    """Read the vehicles and the persons. A person who has a vehicle's id is still another user."""
    if (shape := _shape(source)) is None:
        raise InputError(f"{source} has no header with {', '.join(_NAMES)}")
    collector.simulated = True
    for batch in batches(source, shape, collector.tally):
        for kind in ("vehicle", "person"):
            own = np.char.strip(batch.columns[f"{kind}_id"]) != ""
            keys = {"time": "timestep_time", **{role: f"{kind}_{role}" for role in ("id", "x", "y")}}
            columns: dict[str, Column] = {
                role: np.array(batch.columns[key])[own].tolist() for role, key in keys.items()
            }
            columns["id"] = respelled([f"{kind} {name}" for name in columns["id"]])
            collector.add(RowBatch(batch.file, batch.lines[own], columns, {"time": "s"}))


def _shape(source: Source) -> Shape | None:
    header = find_header(source, _VOCABULARY, ReadOptions())
    names = [re.sub(r"\W", "_", name.lower()) for name in header.names] if header else []
    if header and set(names).issuperset(_NAMES):
        return Shape(
            header.separator, len(names), {name: names.index(name) for name in _NAMES}, {}, header.skip, header.names
        )
    return None
