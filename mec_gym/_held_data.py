"""Arrays and data frames that a setting holds in place of a file."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError

VERSION = 2  # adds `crs`; data without one is still written as version 1


class HeldData:
    """A read-only copy of an array or a table, which compares and hashes by content.

    Attributes:
        names: The names of a table's columns; None for a plain array.
        arrays: The columns, or the one array. They hold numbers, times (UTC) or text, never Python objects.
        digest: The SHA-256 of the content, in hexadecimal.
        crs: The coordinate system of a GeoDataFrame's points.
    """

    def __init__(self, names: tuple[str, ...] | None, arrays: tuple[NDArray[Any], ...], crs: str | None = None) -> None:
        self.names, self.crs = names, crs
        self.arrays = tuple(np.array(array, order="C") for array in arrays)
        digest = hashlib.sha256((repr(names) + (crs or "")).encode())
        for array in self.arrays:
            array.flags.writeable = False
            digest.update(f"{array.dtype.str}{array.shape}".encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
        self.digest = digest.hexdigest()

    @classmethod
    def of(cls, data: Any) -> HeldData:
        """Copy an array, a list of rows, a dict of columns, or a pandas or polars data frame."""
        if hasattr(data, "reset_index") and any(name is not None for name in data.index.names):
            data = data.reset_index(drop=any(name in getattr(data, "columns", ()) for name in data.index.names))
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            names = list(data if isinstance(data, Mapping) else data.columns)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            names = list(data.dtype.names)
        elif isinstance(data, np.ndarray | list | tuple):
            return cls(None, (_without_objects(np.asarray(data)),))
        else:
            raise InputError("should be a path, an array or a data frame")
        columns = tuple(_column(data[name]) for name in names)
        if not columns or any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
            raise InputError("should have columns of one length, each with a name of its own")
        if names == list(range(len(names))):  # a frame without a header
            numeric = all(column.dtype.kind in "iuf" for column in columns)
            return cls(None, (np.column_stack(columns if numeric else [column.astype(str) for column in columns]),))
        crs = getattr(data, "crs", None)
        return cls(tuple(map(str, names)), columns, str(crs.to_string()) if hasattr(crs, "to_wkt") and crs else None)

    def save(self, file: BinaryIO) -> None:
        """Write an .npz file that the same setting accepts."""
        content: dict[str, Any] = {f"array_{k}": array for k, array in enumerate(self.arrays)}
        if self.names is not None:
            content["names"] = np.array(self.names)
        if self.crs:
            content["crs"] = np.array(self.crs)
        np.savez(file, mec_gym_version=np.array(VERSION if self.crs else 1), **content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HeldData) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{'array' if self.names is None else 'table'} {self.digest[:10]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldData, (self.names, self.arrays, self.crs)

    def __deepcopy__(self, memo: Any) -> HeldData:
        return self


def as_path(value: Any) -> Path:
    """Made absolute now, so that a scenario means the same file in another folder or process."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError("should be the path of a file")
    path = Path(os.path.expanduser(value)).absolute()
    return path.resolve() if ".." in path.parts else path


def path_or_data(value: Any) -> Path | HeldData:
    if isinstance(value, str | os.PathLike):
        return as_path(value)
    return value if isinstance(value, HeldData) else HeldData.of(value)


def path_or_table(value: Any) -> Path | HeldData:
    """As `path_or_data`, but a data frame's index, which may hold times or labels, is a column even without a name."""
    value = value.to_frame() if hasattr(value, "to_frame") else value
    if hasattr(value, "rename_axis") and value.index.names == [None] and not hasattr(value.index, "step"):
        value = value.rename_axis("time" if value.index.dtype.kind in "Mm" else "")
    return path_or_data(value)


def _column(column: Any) -> NDArray[Any]:
    if getattr(getattr(column, "dtype", None), "tz", None) is not None:
        column = column.dt.tz_convert(None)
    if hasattr(column, "isna") and np.asarray(column).dtype.kind == "O":
        column = column.astype(object).where(~column.isna(), None)
    return _without_objects(np.asarray(column))


def _without_objects(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "OTS":
        return array
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return np.array(["" if item is None else str(item) for item in array.flat], dtype=str).reshape(array.shape)
