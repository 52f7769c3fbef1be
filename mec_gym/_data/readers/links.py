"""A list of links between sites: two columns of ids."""

from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from mec_gym._data.formats import arrays
from mec_gym._data.parsing.column_names import Vocabulary, candidates
from mec_gym._data.parsing.ids import id_texts, respelled
from mec_gym._data.parsing.reading import RowBatch, Tally
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import note_title, splits
from mec_gym._data.readers.files import one_source
from mec_gym._errors import InputError
from mec_gym._held_data import HeldData

_END = "(?:site|node|id)?"
_NAMES: Vocabulary = {
    "source": (f"{_END}(?:source|src|from|start|a|u|i){_END}|(?:site|node|id)1",),
    "target": (f"{_END}(?:target|dst|dest|destination|to|end|b|v|j){_END}|(?:site|node|id)2",),
}
_IN_ORDER = {"source": 0, "target": 1}
_MAX_LINKS = 5_000_000


def read_links(given: Path | HeldData, known: set[str], tally: Tally) -> list[tuple[str, str, str]]:
    """Return the two ids of each link, and its place. `known` are the sites' ids, which tell a link from a header."""
    links: list[tuple[str, str, str]] = []
    for batch in _batches(given, known, tally):
        ends = (id_texts(batch.columns[role]) for role in _NAMES)
        links += zip(*ends, map(batch.where, range(len(batch.lines))), strict=True)
        if len(links) > _MAX_LINKS:
            raise InputError(f"{batch.file} has more than the limit of {_MAX_LINKS:,} links")
    return [link for link in links if link[0] or link[1]]


def _batches(given: Path | HeldData, known: set[str], tally: Tally) -> Iterator[RowBatch]:
    with nullcontext(given) if isinstance(given, HeldData) else one_source(given, "links") as source:
        if held := arrays.held_in(source):
            yield _held(held)
        elif isinstance(source, Source):
            yield from batches(source, _shape(source, known, tally), tally)


def _index(names: list[str]) -> dict[str, int] | None:
    found = candidates(names, _NAMES)
    return {role: columns[0] for role, columns in found.items()} if len(found) == 2 else None


def _held(data: HeldData) -> RowBatch:
    columns = list(data.arrays)
    if data.names is None:
        columns = list(columns[0].T) if columns[0].ndim == 2 and columns[0].shape[1] == 2 else []
    index = _index(list(data.names or ())) or (_IN_ORDER if len(columns) == 2 else None)
    if index is None:
        raise InputError("setting 'links' should be pairs of site ids, or a table with the columns source and target")
    return RowBatch("<links>", np.arange(len(columns[0])), {role: columns[k] for role, k in index.items()})


def _shape(source: Source, known: set[str], tally: Tally) -> Shape:
    for number, separator, fields in splits(source):
        ends = respelled(fields[:2])
        named = None if known.issuperset(ends) else _index(fields)
        linking = "".join(ends).isdigit() or not known.isdisjoint([*ends, *fields[:2]])
        if (named or linking) and not source.head_lines[number].startswith("#"):
            note_title(source, number, tally, "links")
            if len(fields) > 2:
                tally.remark("Each link is one hop; its other columns are not used (see delay_table and cost_table).")
            return Shape(separator, len(fields), named or _IN_ORDER, skip=number + 1 if named else number)
    expected = "two columns of site ids, with or without 'source,target' above"
    raise InputError(f"{source}: found no links; expected {expected}")
