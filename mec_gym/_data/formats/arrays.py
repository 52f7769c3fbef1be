"""Arrays and data frames: held in memory, in a .npy file, or in the .npz file that a saved scenario keeps them in."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.formats.table import add_rows, add_static
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.column_names import STATIC_NAMES, TRACE_NAMES, Vocabulary, assign
from mec_gym._data.parsing.reading import Column, RowBatch, Tally
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError
from mec_gym._held_data import VERSION, HeldData
from mec_gym._limits import MAX_ROWS

_BATCH_ROWS = 500_000


def held_in(source: Source | HeldData) -> HeldData | None:
    """Return the arrays in a NumPy file, or None for any other file."""
    if isinstance(source, HeldData):
        return source
    try:
        with source.file.open("rb") as file:
            start, size = file.peek(6)[:6], source.file.stat().st_size
            if start == b"\x93NUMPY":
                return HeldData.of(_array(file, size))
            if not start.startswith(b"PK\x03\x04"):
                return None
            with zipfile.ZipFile(file) as archive:
                if "mec_gym_version.npy" not in archive.namelist():
                    return None
                arrays = {name.removesuffix(".npy"): _array(archive.open(name), size) for name in archive.namelist()}
        if (version := int(arrays.pop("mec_gym_version"))) <= VERSION:
            names, crs = arrays.pop("names", None), str(arrays.pop("crs", ""))
            columns = [arrays[f"array_{k}"] for k in range(len(arrays))]
            if names is None:
                return HeldData.of(columns[0])
            table = HeldData.of(dict(zip(names.tolist(), columns, strict=True)))
            return HeldData(table.names, table.arrays, crs) if crs else table
    except Exception as error:  # NumPy and zipfile raise nearly every type on a damaged file
        raise InputError(f"cannot read {source}: {getattr(error, 'strerror', None) or error}") from None
    raise InputError(f"{source} has format version {version}; this mec-gym reads up to {VERSION}. Upgrade mec-gym.")


def _array(file: IO[bytes], most_bytes: int) -> NDArray[Any]:
    """Read an array, without believing a header that promises more than the file can hold."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if math.prod(shape) * max(dtype.itemsize, 1) > most_bytes:
        raise ValueError("an array is larger than its file")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read(data: HeldData, name: str, collector: Collector) -> None:
    """Read a table, an array of rows `id, time, x, y`, or an array of positions by slot and user."""
    if data.names is None and data.arrays[0].ndim == 3:
        _read_slots(data.arrays[0], name, collector)
        return
    static = collector.options.format == "static"
    vocabulary, order = (STATIC_NAMES, ("x", "y")) if static else (TRACE_NAMES, ("id", "time", "x", "y"))
    for batch in held_batches(data, name, vocabulary, {len(order): order}, collector.tally):
        if static:
            add_static(batch, collector)
        else:
            add_rows([batch], collector, alone=collector.folder or len(batch.columns) == len(data.names or ()))


def held_batches(
    data: HeldData, name: str, vocabulary: Vocabulary, orders: dict[int, tuple[str, ...]], tally: Tally
) -> Iterator[RowBatch]:
    """Yield the rows of a table or a two-dimensional array. `orders` gives a plain array's roles by its width."""
    names, columns = data.names, list(data.arrays)
    if names is None:
        array = columns[0]
        if array.ndim != 2 or not (array.shape[1] in orders or (tally.options.columns and array.shape[1] < 1000)):
            expected = " or ".join(", ".join(order) for order in orders.values())
            raise InputError(
                f"{name} has the shape {array.shape}; expected rows of {expected}. "
                f"For other columns, list them with {tally.options.setting}_columns."
            )
        columns = list(array.T)
        names = ("",) * len(columns) if tally.options.columns else orders[len(columns)]
    index, units = assign(names, sample_of(columns), vocabulary, tally, name, data.crs)
    for first in range(0, len(columns[0]), _BATCH_ROWS):
        pieces = {role: columns[k][first : first + _BATCH_ROWS] for role, k in index.items()}
        yield RowBatch(name, first + np.arange(min(_BATCH_ROWS, len(columns[0]) - first)), as_columns(pieces), units)


def as_columns(arrays: dict[str, NDArray[Any]]) -> dict[str, Column]:
    """Return arrays as a batch holds them: text as lists."""
    return {role: array.tolist() if array.dtype.kind == "U" else array for role, array in arrays.items()}


def sample_of(columns: Sequence[NDArray[Any]]) -> list[list[str]]:
    """Return the first values of each column, as text."""
    return [list(map(str, column[:200])) for column in columns]


def _read_slots(array: NDArray[Any], name: str, collector: Collector) -> None:
    slots, users, width = array.shape
    if width != 2 or array.dtype.kind not in "iuf" or not 0 < slots * users <= MAX_ROWS:
        raise InputError(
            f"{name} has the shape {array.shape}; expected numbers of the shape (slots, users, 2), "
            f"with 1 to {MAX_ROWS:,} positions"
        )
    if collector.options.time_unit not in (None, "slots"):
        raise InputError(f"{name} has one row for each slot, so time_unit does not apply; set slot_seconds")
    collector.simulated = True
    step = max(_BATCH_ROWS // users, 1)
    for first in range(0, slots, step):
        piece = array[first : first + step]
        slot, user = np.nonzero(~np.isnan(piece).all(axis=2))
        columns: dict[str, Column] = {"id": user, "time": first + slot}
        columns["x"], columns["y"] = piece[slot, user].T
        collector.add(RowBatch(name, first + slot, columns, {"time": "slots"}))
