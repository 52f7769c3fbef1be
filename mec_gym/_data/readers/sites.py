"""Reads base stations from a table, a graph, GeoJSON or an array; and the links between them, as two columns of ids."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.formats import arrays, geojson, graphs
from mec_gym._data.parsing.column_names import SITE_NAMES, Vocabulary, candidates
from mec_gym._data.parsing.ids import id_texts, respelled
from mec_gym._data.parsing.numbers import Numbers
from mec_gym._data.parsing.position_columns import require_positions, shape_of
from mec_gym._data.parsing.positions import Positions
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, name_of
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import Signature, note_title, splits
from mec_gym._data.readers.files import one_source
from mec_gym._errors import InputError
from mec_gym._held_data import HeldData
from mec_gym._limits import MAX_MAGNITUDE, MAX_ROWS

_OPENCELLID = Signature(Shape(",", 14, {"lon": 6, "lat": 7}), ("GSM|UMTS|LTE|NR|CDMA|NBIOT", *[".*"] * 13))
_END = "(?:site|node|id)?"
_LINK_NAMES: Vocabulary = {
    "source": (f"{_END}(?:source|src|from|start|a|u|i){_END}|(?:site|node|id)1",),
    "target": (f"{_END}(?:target|dst|dest|destination|to|end|b|v|j){_END}|(?:site|node|id)2",),
}
_IN_ORDER = {"source": 0, "target": 1}
_MAX_LINKS = 5_000_000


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


def read_links(given: Path | HeldData, known: set[str], tally: Tally) -> list[tuple[str, str, str]]:
    """Return the two ids of each link, and its place. `known` are the sites' ids, which tell a link from a header."""
    links: list[tuple[str, str, str]] = []
    for batch in _link_batches(given, known, tally):
        ends = (id_texts(batch.columns[role]) for role in _LINK_NAMES)
        links += zip(*ends, map(batch.where, range(len(batch.lines))), strict=True)
        if len(links) > _MAX_LINKS:
            raise InputError(f"{batch.file} has more than the limit of {_MAX_LINKS:,} links")
    return [link for link in links if link[0] or link[1]]


def _link_batches(given: Path | HeldData, known: set[str], tally: Tally) -> Iterator[RowBatch]:
    with nullcontext(given) if isinstance(given, HeldData) else one_source(given, "links") as source:
        if held := arrays.held_in(source):
            yield _held_links(held)
        elif isinstance(source, Source):
            yield from batches(source, _links_shape(source, known, tally), tally)


def _link_columns(names: list[str]) -> dict[str, int] | None:
    found = candidates(names, _LINK_NAMES)
    return {role: columns[0] for role, columns in found.items()} if len(found) == 2 else None


def _held_links(data: HeldData) -> RowBatch:
    columns = list(data.arrays)
    if data.names is None:
        columns = list(columns[0].T) if columns[0].ndim == 2 and columns[0].shape[1] == 2 else []
    index = _link_columns(list(data.names or ())) or (_IN_ORDER if len(columns) == 2 else None)
    if index is None:
        raise InputError("setting 'links' should be pairs of site ids, or a table with the columns source and target")
    return RowBatch("<links>", np.arange(len(columns[0])), {role: columns[k] for role, k in index.items()})


def _links_shape(source: Source, known: set[str], tally: Tally) -> Shape:
    for number, separator, fields in splits(source):
        ends = respelled(fields[:2])
        named = None if known.issuperset(ends) else _link_columns(fields)
        linking = "".join(ends).isdigit() or not known.isdisjoint([*ends, *fields[:2]])
        if (named or linking) and not source.head_lines[number].startswith("#"):
            note_title(source, number, tally, "links")
            if len(fields) > 2:
                tally.remark("Each link is one hop; its other columns are not used (see delay_table and cost_table).")
            return Shape(separator, len(fields), named or _IN_ORDER, skip=number + 1 if named else number)
    expected = "two columns of site ids, with or without 'source,target' above"
    raise InputError(f"{source}: found no links; expected {expected}")
