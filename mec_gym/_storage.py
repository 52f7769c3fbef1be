"""Where caches live, how files are written so that a crash never leaves half of one, and what a user is told."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from mec_gym._errors import InputError


def cache_folder(kind: str) -> Path:
    """Return the folder for one kind of rebuildable file. It may not exist, or be writable."""
    if root := os.environ.get("MEC_GYM_CACHE"):
        return Path(root) / kind
    from platformdirs import user_cache_path

    return user_cache_path("mec-gym") / kind


def json_bytes(value: Any) -> bytes:
    """Return a value as JSON. That has no word for infinity, but every parser reads 1e999 as it."""
    text = json.dumps(value, indent=1)
    return re.sub(r'("(?:\\.|[^"\\])*")|Infinity', lambda found: found[1] or "1e999", text).encode()


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` only once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """Write atomically; text as UTF-8."""
    with atomic_write(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


@contextmanager
def file_errors(verb: str, path: object) -> Iterator[None]:
    """Turn an `OSError`, as from a full disk or a missing file, into the `InputError` "cannot VERB PATH: reason"."""
    try:
        yield
    except OSError as error:
        reason = f"{error.filename} is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"cannot {verb} {path}: {reason}") from None
