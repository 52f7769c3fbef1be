"""What is slow to read is read once: parsed files are kept on disk, and the last geographies in memory."""

import hashlib
import threading
import time
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

from mec_gym._array_cache import cached
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.readers.files import files_of
from mec_gym._held_data import HeldData
from mec_gym._map.geography import Geography
from mec_gym._storage import file_errors

_T = TypeVar("_T")
_Given = TypeVar("_Given", bound=Path | HeldData)

PARSING_CODE = ("_data/*/*.py", "_held_data.py", "_limits.py", "_scenario/columns.py")
_WORTH_KEEPING_SECONDS = 0.02
_CLOCK_TICK_NS = 2_000_000_000  # the coarsest that file systems stamp a change with
_MOST_GEOGRAPHIES = 8
_MOST_USER_SLOTS = 100_000_000

_recent: dict[tuple[object, ...], Geography] = {}
_lock = threading.Lock()


def digest_of(given: Path | HeldData) -> str:
    """Return a hash of the content and of the names, which may be ids and appear in notes."""
    if isinstance(given, HeldData):
        return given.digest
    digest = hashlib.sha256()
    for file in files_of(given):
        with file_errors("read", file):
            status = file.stat()
            # A file that has only just changed could change again without a new stamp.
            settled = time.time_ns() - status.st_ctime_ns > _CLOCK_TICK_NS
            stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            content = (_file_digest if settled else _file_digest.__wrapped__)(file, stamp)
        digest.update(bytes(file.relative_to(given.parent)) + b"\0" + content)
    return digest.hexdigest()


def parsed(kind: type[_T], read: Callable[[_Given, ReadOptions], _T], given: _Given, options: ReadOptions) -> _T:
    """Return `read(given, options)`, a dataclass `kind` of arrays and plain values, from the disk if it is there."""
    if isinstance(given, HeldData):
        return read(given, options)
    digest = digest_of(given)
    began = time.perf_counter()

    def worth_keeping() -> bool:
        return time.perf_counter() - began >= _WORTH_KEEPING_SECONDS and digest_of(given) == digest

    key = f"{_code_digest()}{digest}{options}".encode()
    return cached(kind, "parsed", key, lambda: read(given, options), worth_keeping)


@lru_cache(maxsize=4)
def recently_parsed(digest: str, *arguments: Any) -> Any:
    """As `parsed`, with one copy for all the process's environments for as long as the data has this `digest`."""
    return parsed(*arguments)


@lru_cache(maxsize=50_000)
def _file_digest(file: Path, stamp: tuple[int, ...]) -> bytes:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


@cache
def _code_digest() -> str:
    """An edit to the code that parses, and to no other, makes all that is cached stale."""
    sources = sorted(file for pattern in PARSING_CODE for file in Path(__file__).parents[1].glob(pattern))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def remembered(key: tuple[object, ...], build: Callable[[], Geography]) -> Geography:
    """Return `build()`, one read-only copy for all the process's environments."""
    with _lock:
        _recent[key] = geography = _recent.pop(key, None) or build()
        while len(_recent) > 1 and (len(_recent) > _MOST_GEOGRAPHIES or _user_slots() > _MOST_USER_SLOTS):
            del _recent[next(iter(_recent))]
    return geography


def _user_slots() -> int:
    return sum(geography.trace.active.size for geography in _recent.values() if geography.trace)
