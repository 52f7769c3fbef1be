"""Parsed files, kept on disk by content and options so that no process parses one twice."""

import hashlib
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mec_gym._data.parsing.reading import Options
from mec_gym._data.parsing.source import files_of
from mec_gym._errors import InputError
from mec_gym._held_data import HeldData
from mec_gym._storage import atomic_write, cache_folder

_T = TypeVar("_T")
_Given = TypeVar("_Given", bound=Path | HeldData)

MAX_CACHE_BYTES = 8 << 30
_WORTH_KEEPING_SECONDS = 0.02
_CLOCK_TICK_NS = 2_000_000_000  # the coarsest that file systems stamp a change with


def digest_of(given: Path | HeldData) -> str:
    """Return a hash of the content and of the names, which may be ids and appear in notes."""
    if isinstance(given, HeldData):
        return given.digest
    digest = hashlib.sha256()
    for file in files_of(given):
        try:
            status = file.stat()
            # A file that has only just changed could change again without a new stamp.
            settled = time.time_ns() - status.st_ctime_ns > _CLOCK_TICK_NS
            stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            content = (_file_digest if settled else _file_digest.__wrapped__)(file, stamp)
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None
        digest.update(bytes(file.relative_to(given.parent)) + b"\0" + content)
    return digest.hexdigest()


def cached(kind: type[_T], read: Callable[[_Given, Options], _T], given: _Given, options: Options) -> _T:
    """Return `read(given, options)`, a dataclass `kind` of arrays and plain values, from the disk if it is there."""
    if isinstance(given, HeldData):
        return read(given, options)
    digest = digest_of(given)
    key = hashlib.sha256(f"{_code_digest()}{digest}{options}".encode()).hexdigest()
    path = cache_folder("parsed") / f"{key[:40]}.npz"
    with suppress(Exception), path.open("rb") as file:  # missing, or damaged in any way: the zip's checksums tell
        arrays = dict(np.load(file))
        plain = json.loads(arrays.pop("plain").tobytes())
        with suppress(OSError):
            os.utime(path)
        return kind(**arrays, **{name: tuple(v) if isinstance(v, list) else v for name, v in plain.items()})
    began = time.perf_counter()
    parsed = read(given, options)
    if time.perf_counter() - began >= _WORTH_KEEPING_SECONDS and digest_of(given) == digest:
        with suppress(OSError):
            _store(path, vars(parsed))
    return parsed


def _store(path: Path, values: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    plain = json.dumps({name: value for name, value in values.items() if name not in arrays})
    with atomic_write(path) as file:
        np.savez(file, plain=np.frombuffer(plain.encode(), np.uint8), **arrays)
    total = 0
    for other in sorted(path.parent.glob("*.npz"), key=os.path.getmtime, reverse=True):
        total += other.stat().st_size
        if total > MAX_CACHE_BYTES and other != path:
            other.unlink()


@lru_cache(maxsize=50_000)
def _file_digest(file: Path, stamp: tuple[int, ...]) -> bytes:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


@cache
def _code_digest() -> str:
    """An edit to any reader makes all that is cached stale."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
