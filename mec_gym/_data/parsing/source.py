"""A file as text: unpacked, decoded and cut into blocks of whole lines, in bounded memory."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym._limits import MAX_DOCUMENT_CHARS, MAX_LINE_CHARS, MAX_PACKING_RATIO, MAX_UNPACKED_BYTES, RATIO_FREE_BYTES
from mec_gym._storage import file_errors

_HEAD_BYTES = 1 << 17
_CHUNK_BYTES = 1 << 20
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_PACKINGS: dict[str, Any] = {"gzip": (b"\x1f\x8b", gzip), "bzip2": (b"BZh", bz2), "xz": (b"\xfd7zXZ", lzma)}
_SUFFIXES = re.compile(r"(?<=.)(?:\.[^.]+)?(?:\.(?:gz|bz2|xz))?$")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # Different bytes must stay different letters, or two ids could become one.
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("mec-gym-windows", _as_windows_text)


class NotText(InputError):
    """The file is some binary that no reader knows."""


@dataclass(frozen=True)
class Source:
    """One file, plain or compressed, in UTF-8, UTF-16, UTF-32 or Windows-1252. Every line ending reads as a newline."""

    path: Path  # as the user knows it; that of an archive's member leads through the archive
    copy: Path | None = None  # where a member was unpacked to
    crs: str | None = None  # the coordinate system of a column of points, where the container states one
    first_line: int = 1  # 0 where a header was put above the user's own rows

    def __str__(self) -> str:
        return str(self.path)

    @property
    def file(self) -> Path:
        """Where the bytes are."""
        return self.copy or self.path

    @cached_property
    def packing(self) -> str | None:
        """How the file is compressed."""
        with file_errors("read", self), self.file.open("rb") as raw:
            return next((name for name, (mark, _) in _PACKINGS.items() if raw.peek(6).startswith(mark)), None)

    @cached_property
    def start(self) -> bytes:
        """The first bytes, unpacked."""
        return next(self.unpacked(4096), b"")

    @cached_property
    def head(self) -> str:
        """The start of the text, from which its format is told."""
        return next(self.chunks(_HEAD_BYTES), "")

    @cached_property
    def head_lines(self) -> list[str]:
        """The first whole lines."""
        lines = self.head.split("\n", 200)
        return lines[:-1] if len(lines) > 200 or (len(lines) > 1 and len(self.head) > _HEAD_BYTES // 5) else lines

    @cached_property
    def sample(self) -> list[str]:
        """The first few lines that are neither blank nor comments, stripped."""
        return list(islice((text for line in self.head_lines if (text := line.strip()) and text[0] != "#"), 20))

    def chunks(self, size: int = _CHUNK_BYTES) -> Iterator[str]:
        """Yield the text in pieces that end anywhere."""
        decoder = None
        try:
            for content in self.unpacked(size):
                decoder = decoder or io.IncrementalNewlineDecoder(self._decoder(content), translate=True)
                yield decoder.decode(content)
            if decoder and (rest := decoder.decode(b"", final=True)):
                yield rest
        except UnicodeError as error:
            raise InputError(f"{self} is damaged: {error}") from None

    def whole(self) -> str:
        """Return all the text, for a format that cannot be read in pieces."""
        chunks, size = [], 0
        for chunk in self.chunks():
            chunks.append(chunk)
            if (size := size + len(chunk)) > MAX_DOCUMENT_CHARS:
                raise InputError(f"{self} is over the limit of {MAX_DOCUMENT_CHARS // 10**6} MB for its format")
        return "".join(chunks)

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Yield lists of lines, each with the number of its first line."""
        number, rest = self.first_line, ""
        for chunk in self.chunks():
            *lines, rest = (rest + chunk).split("\n")
            if len(rest) > MAX_LINE_CHARS:
                raise InputError(f"{self}, line {number}: longer than the limit of {MAX_LINE_CHARS:,} letters")
            if lines:
                count = len(lines)
                yield number, lines
                number += count
        if rest := rest.rstrip("\x1a"):  # the end-of-file mark of DOS tools
            yield number, [rest]

    def unpacked(self, size: int = _CHUNK_BYTES) -> Iterator[bytes]:
        """Yield the bytes in pieces."""
        stream = _PACKINGS[self.packing][1].open if self.packing else nullcontext
        try:
            with self.file.open("rb") as raw, stream(raw) as file:
                total = 0
                while content := file.read(size):
                    self.check_size(total := total + len(content), raw.tell())
                    yield content
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{self} is a damaged or incomplete {self.packing or 'plain'} file: {error}") from None

    def check_size(self, unpacked: int, packed: int) -> None:
        """Refuse a file of which `packed` bytes unpack to too many."""
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(f"{self} holds more than the limit of {MAX_UNPACKED_BYTES >> 30} GB")
        if unpacked > max(RATIO_FREE_BYTES, MAX_PACKING_RATIO * packed):
            raise InputError(
                f"{self} unpacks to more than the limit of {MAX_PACKING_RATIO} times its size, as a zip or "
                "gzip bomb does. If you trust it, unpack it first, or save its table as CSV."
            )

    def _decoder(self, start: bytes) -> codecs.IncrementalDecoder:
        for mark, encoding in _BOMS.items():
            if start.startswith(mark):
                return codecs.getincrementaldecoder(encoding)()
        even, odd = start[:400:2].count(0), start[1:400:2].count(0)
        if max(even, odd) > len(start[:400]) / 4 and min(even, odd) <= 2:
            return codecs.getincrementaldecoder("utf-16-be" if even > odd else "utf-16-le")()
        if even or odd:
            raise NotText(f"{self} is not a text file. Save it as CSV, or load it in Python and pass the data frame.")
        return codecs.getincrementaldecoder("utf-8-sig")("mec-gym-windows")


def stem_of(name: str) -> str:
    """Return a file's name without its suffix, or without both in one such as `.csv.gz`."""
    return _SUFFIXES.sub("", name, count=1)
