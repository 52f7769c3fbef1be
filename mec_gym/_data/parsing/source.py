"""A file as text: unpacked, decoded and cut into blocks of whole lines, in bounded memory."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

from mec_gym._data.parsing import limits
from mec_gym._errors import InputError

_HEAD_BYTES = 1 << 17
_CHUNK_BYTES = 1 << 20
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_PACKED = {b"PK\x03\x04": "a zip archive or a workbook", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7-Zip"}
_MANIFEST_START = re.compile(rb'\{\r?\n "version": \d+,\r?\n "(?:command|identity)": ')
_STORED_EPISODE = r"[0-9a-f]{32}\.npz"
_RUN_OUTPUTS = (
    r"earlier|figures|tables|tensorboard|(?:run|paper)\.json|report\.html|scenario\.(?:toml|\w+-\w+\.npz)|"
    r"(?:episodes|summary|generalisation|claims|fig\d[ab]?|latency-cost|tail-fairness)\.(?:csv|pdf|png)"
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # Different bytes must stay different letters, or two ids could become one.
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("mec-gym-windows", _as_windows_text)


class NotText(InputError):
    """The file is an archive or some other binary."""


class Source:
    """One file, plain or gzipped, in UTF-8, UTF-16, UTF-32 or Windows-1252. Every line ending reads as a newline."""

    def __init__(self, path: Path, user: str | None = None) -> None:
        self.path = path
        self.user = user or Path(path.name.removesuffix(".gz")).stem  # the id, where a file is one user

    def __str__(self) -> str:
        return str(self.path)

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
            for content in self._unpacked(size):
                decoder = decoder or io.IncrementalNewlineDecoder(self._decoder(content), translate=True)
                yield decoder.decode(content)
            if decoder and (rest := decoder.decode(b"", final=True)):
                yield rest
        except UnicodeError as error:
            raise InputError(f"{self} is damaged: {error}") from None

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Yield lists of lines, each with the number of its first line."""
        number, rest = 1, ""
        for chunk in self.chunks():
            *lines, rest = (rest + chunk).split("\n")
            if len(rest) > limits.MAX_LINE_CHARS:
                raise InputError(f"{self}, line {number}: longer than the limit of {limits.MAX_LINE_CHARS:,} letters")
            if lines:
                count = len(lines)
                yield number, lines
                number += count
        if rest := rest.rstrip("\x1a"):  # the end-of-file mark of DOS tools
            yield number, [rest]

    def _unpacked(self, size: int) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as raw:
                stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                total = 0
                while content := stream.read(size):
                    total += len(content)
                    self._check_size(total, raw.tell())
                    yield content
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self} is a damaged or incomplete gzip file: {error}") from None
        except OSError as error:
            raise InputError(f"cannot read {self}: {error.strerror}") from None

    def _check_size(self, unpacked: int, packed: int) -> None:
        if unpacked > limits.MAX_UNPACKED_BYTES:
            raise InputError(f"{self} holds more than the limit of {limits.MAX_UNPACKED_BYTES >> 30} GB")
        if unpacked > max(limits.RATIO_FREE_BYTES, limits.MAX_PACKING_RATIO * packed):
            raise InputError(
                f"{self} unpacks to more than the limit of {limits.MAX_PACKING_RATIO} times its size, as a gzip bomb "
                "does. If you trust it, unpack it first."
            )

    def _decoder(self, start: bytes) -> codecs.IncrementalDecoder:
        for mark, encoding in _BOMS.items():
            if start.startswith(mark):
                return codecs.getincrementaldecoder(encoding)()
        kind = next((name for mark, name in _PACKED.items() if start.startswith(mark)), None)
        if kind or start[257:262] == b"ustar":
            raise NotText(f"{self} is {kind or 'a tar archive'}: unpack it, or save it as CSV, and give that")
        even, odd = start[:400:2].count(0), start[1:400:2].count(0)
        if max(even, odd) > len(start[:400]) / 4 and min(even, odd) <= 2:
            return codecs.getincrementaldecoder("utf-16-be" if even > odd else "utf-16-le")()
        if even or odd or start.startswith(b"PAR1"):
            raise NotText(f"{self} is not a text file. Save it as CSV, or load it in Python and pass the data frame.")
        return codecs.getincrementaldecoder("utf-8-sig")("mec-gym-windows")


def filled(path: Path) -> Source:
    """Return a file as text, unless there is nothing in it."""
    if not (source := Source(path)).head.strip():
        raise InputError(f"{path} is empty")
    return source


def refuse_folder(path: Path, setting: str) -> None:
    """Raise `InputError` unless the path is one file."""
    if files_of(path) != [path]:
        raise InputError(f"{path} is a folder; give the one file in it that holds the {setting}")


def files_of(path: Path) -> list[Path]:
    """Return the file itself, or the files in and below a folder that are not hidden or a run's, in order of name."""
    if os.path.isfile(path):
        return [path]
    if not os.path.isdir(path):
        reason = "it is not a regular file" if os.path.exists(path) else "there is no such file or folder"
        raise InputError(f"cannot read {path}: {reason}")

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    files: list[Path] = []
    for folder, inner, names in os.walk(path, onerror=refuse):
        inner[:] = [name for name in not_from_a_run(folder, inner) if not name.startswith((".", "__"))]
        found = (Path(folder, name) for name in not_from_a_run(folder, names) if not name.startswith("."))
        files += (file for file in found if file.is_file() or not file.exists())  # a broken link is reported later
        if len(files) > limits.MAX_FILES:
            raise InputError(f"{path} holds more than the limit of {limits.MAX_FILES:,} files")
    return sorted(files)


def not_from_a_run(folder: str, names: list[str]) -> list[str]:
    """Return the names in a folder, less those that `mec-eval` wrote. The user's own files may lie beside those."""
    holds_run = any(_is_manifest(Path(folder, name)) for name in ("run.json", "paper.json"))
    written = re.compile(f"{_STORED_EPISODE}|{_RUN_OUTPUTS}" if holds_run else _STORED_EPISODE)
    return [name for name in names if not written.fullmatch(name)]


def _is_manifest(path: Path) -> bool:
    if os.path.isfile(path):
        with suppress(OSError), path.open("rb") as file:
            return bool(_MANIFEST_START.match(file.read(64)))
    return False
