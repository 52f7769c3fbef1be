"""The disk cache of what is slow to make: generated streets, routes and parsed files."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mec_gym._errors import WarningNote
from mec_gym._storage import atomic_write, cache_folder

_T = TypeVar("_T")

MAX_FOLDER_BYTES = 8 << 30  # past this, what was used longest ago is deleted


def cached(
    kind: type[_T], folder: str, key: bytes, build: Callable[[], _T], keep: Callable[[], bool] = lambda: True
) -> _T:
    """Return `build()`, a record of arrays and plain values, from the disk if it is there.

    `key` must cover the inputs and the code of `build`. A new result is stored if `keep()` then says so.
    """
    path = cache_folder(folder) / f"{hashlib.sha256(key).hexdigest()[:40]}.npz"
    with suppress(Exception), path.open("rb") as file:  # missing, or damaged in any way: the zip's checksums tell
        arrays = dict(np.load(file))
        plain = json.loads(arrays.pop("plain").tobytes(), object_hook=lambda note: WarningNote(note["warning"]))
        with suppress(OSError):
            os.utime(path)
        return kind(**arrays, **{name: tuple(value) if isinstance(value, list) else value for name, value in plain})
    built = build()
    if keep():
        with suppress(OSError):
            _store(path, built._asdict() if hasattr(built, "_asdict") else vars(built))
    return built


def _store(path: Path, fields: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    plain = json.dumps([(name, _plain(value)) for name, value in fields.items() if name not in arrays])
    with atomic_write(path) as file:
        np.savez(file, plain=np.frombuffer(plain.encode(), np.uint8), **arrays)
    total = 0
    for other in sorted(path.parent.glob("*.npz"), key=os.path.getmtime, reverse=True):
        total += other.stat().st_size
        if total > MAX_FOLDER_BYTES and other != path:
            other.unlink()


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return {"warning": value.message} if isinstance(value, WarningNote) else value
