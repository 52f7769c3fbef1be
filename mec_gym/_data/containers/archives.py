"""Zip and tar archives. Nothing is ever written under a name that the archive gives."""

import tarfile
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

from mec_gym._data.parsing.source import Source

Members = Iterator[tuple[Source, Iterable[bytes]]]

_PIECE_BYTES = 1 << 16


def zip_members(source: Source) -> Members:
    """Yield the files of a zip archive."""
    with zipfile.ZipFile(source.file) as archive:
        for entry in archive.infolist():
            if not entry.is_dir() and (member := _member(source, entry.filename)):
                with archive.open(entry) as content:
                    yield member, iter(partial(content.read, _PIECE_BYTES), b"")


def tar_members(source: Source) -> Members:
    """Yield the files of a tar archive in one pass, as a compressed one is slow to seek in. A link is an empty file."""
    pieces = source.unpacked(_PIECE_BYTES)
    stream: Any = SimpleNamespace(read=lambda size: next(pieces, b""))
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            if not entry.isdir() and (member := _member(source, entry.name)):
                content = archive.extractfile(entry) if entry.isfile() else None
                yield member, iter(partial(content.read, _PIECE_BYTES), b"") if content else ()
        # tarfile takes a damaged or missing header for the end, where only zeros may follow.
        if {any(rest) for rest in iter(partial(archive.fileobj.read, _PIECE_BYTES), b"")} != {False}:
            raise tarfile.ReadError("it breaks off before its end")


def _member(source: Source, name: str) -> Source | None:
    """Return a member under the archive's own path, unless it is hidden, as the forks that macOS adds are."""
    parts = [part for part in name.replace("\\", "/").split("/") if part not in ("", ".", "..")]
    return None if any(part.startswith((".", "__")) for part in parts) else Source(source.path.joinpath(*parts))
