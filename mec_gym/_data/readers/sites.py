"""Reads base stations from a table, a graph, GeoJSON or an array."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.formats import arrays, geojson, graphs
from mec_gym._data.parsing.column_names import SITE_NAMES
from mec_gym._data.parsing.ids import id_texts
from mec_gym._data.parsing.numbers import Numbers
from mec_gym._data.parsing.position_columns import require_positions, shape_of
from mec_gym._data.parsing.positions import Positions
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, name_of
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import Signature
from mec_gym._data.readers.files import one_source
from mec_gym._errors import InputError
from mec_gym._held_data import HeldData
from mec_gym._limits import MAX_MAGNITUDE, MAX_ROWS

_OPENCELLID = Signature(Shape(",", 14, {"lon": 6, "lat": 7}), ("GSM|UMTS|LTE|NR|CDMA|NBIOT", *[".*"] * 13))


@dataclass(frozen=True, eq=False)
class SiteRows:
    """The rows of a table of sites, in its order. Several may share a position."""

    x: NDArray[np.float64]  # metres, or degrees east
    y: NDArray[np.float64]
    ids: NDArray[np.str_]  # empty where the table has none
    capacity: NDArray[np.float64]  # GHz, NaN where a row gives none; empty where the table has none
    numbers: NDArray[np.int64]  # of the rows, from 0, counting those that were dropped
    links: NDArray[np.str_]  # (links, 2) ids, where the file is a graph
    degrees: bool
    crs: str | None  # whose metres they are
    notes: tuple[str, ...]


def read_sites(given: Path | HeldData, options: ReadOptions) -> SiteRows:
    """Return every row that has a position."""
    name, tally = name_of(given, "sites"), Tally(options)
    positions, numbers = Positions(tally), Numbers(tally)
    parts: dict[str, list[np.ndarray]] = {"x": [], "y": [], "ids": [], "capacity": [], "numbers": []}
    links: list[tuple[str, str]] = []
    rows = 0
    for batch in _batches(given, name, tally, links):
        x, y = positions.read(batch, numbers)
        found = {"x": x, "y": y, "numbers": rows + np.arange(len(x))}
        if "id" in batch.columns:
            found["ids"] = np.array([text[:100] for text in id_texts(batch.columns["id"])])
        if "capacity" in batch.columns:
            found["capacity"] = _capacity(batch, numbers, tally)
        for key, values in found.items():
            parts[key].append(values[~np.isnan(x)])
        if (rows := rows + len(x)) > MAX_ROWS:
            raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows")
    tally.check(sum(map(len, parts["x"])))
    positions.check()
    if not sum(map(len, parts["x"])):
        raise InputError(f"{name} holds no sites. {tally.notes()[-1]}")
    joined: dict[str, np.ndarray] = {key: np.concatenate(part) if part else np.empty(0) for key, part in parts.items()}
    degrees, crs = positions.finish(joined["x"], joined["y"], name)
    notes = tuple(tally.notes(len(joined["x"])))
    return SiteRows(**joined, links=np.array(links, str), degrees=degrees, crs=crs, notes=notes)


def _batches(given: Path | HeldData, name: str, tally: Tally, links: list[tuple[str, str]]) -> Iterator[RowBatch]:
    """Yield the rows, and fill in the `links` of a graph."""
    with nullcontext(given) if isinstance(given, HeldData) else one_source(given, "sites") as source:
        if (held := arrays.held_in(source)) is None:
            assert isinstance(source, Source)
            if geojson.recognises(source):
                held, name = geojson.points(source, tally), f"<{name}>"
            elif graphs.recognises(source):
                (held, links[:]), name = graphs.read_sites(source, tally), f"<{name}>"
            else:
                yield from _table_batches(source, tally)
                return
        yield from arrays.held_batches(held, name, SITE_NAMES, {2: ("x", "y"), 3: ("x", "y", "capacity")}, tally)


def _capacity(batch: RowBatch, numbers: Numbers, tally: Tally) -> NDArray[np.float64]:
    ghz = numbers.read(batch, "capacity") / (1000 if batch.units.get("capacity") == "mhz" else 1)
    if (wrong := (ghz < 1 / MAX_MAGNITUDE) | (ghz > MAX_MAGNITUDE)).any():
        row = int(wrong.argmax())
        raise InputError(f"{batch.where(row)}: the capacity should be above 0 and in GHz, not {ghz[row]:g}")
    return ghz


def is_opencellid(source: Source) -> bool:
    """Tell whether the file is OpenCelliD's table without its header."""
    return _OPENCELLID.find(source) is not None


def _table_batches(source: Source, tally: Tally) -> Iterator[RowBatch]:
    """Yield the rows, with an id and a capacity where the table has them."""
    if is_opencellid(source) and not tally.options.columns:
        note = "The sites are in OpenCelliD's format, with the longitude in column 7 and the latitude in column 8."
        tally.remark(note)
        return _OPENCELLID.batches(source, tally)
    header = require_positions(source, SITE_NAMES, tally.options)
    return batches(source, shape_of(source, header, SITE_NAMES, tally), tally)
