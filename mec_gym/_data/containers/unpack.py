"""The files that a path stands for, with every container opened. Members lie in the cache while they are read."""

import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

from mec_gym._data.containers import archives, tables
from mec_gym._data.containers.unsupported import refuse_unsupported
from mec_gym._data.parsing import limits
from mec_gym._data.parsing.source import Source, files_of
from mec_gym._errors import InputError
from mec_gym._storage import cache_folder

DOCUMENT = re.compile(
    r"(?i)(?:read_?me|licen[cs]e|copying|citation|changelog).*|.*\.(?:md|rst|pdf|docx?|html?|png|jpe?g|svg|py|ipynb|sh|bib)"
)


@contextmanager
def sources_in(path: Path, *, glance: bool = False) -> Iterator[list[Source]]:
    """Yield the files in order of name. A `glance` takes only the start of an archive's first few members."""
    with ExitStack() as stack:
        unpacker = _Unpacker(stack, glance)
        found = [source for file in files_of(path) for source in unpacker.opened(Source(file))]
        # An archive often lies beside what was unpacked from it.
        loose = {(source.path.name, source.file.stat().st_size) for source in found if not source.copy}
        twins = {source for source in found if source.copy and (source.path.name, source.file.stat().st_size) in loose}
        starts = {Source(source.file).start for source in found if twins and not source.copy}
        yield sorted((s for s in found if s not in twins or Source(s.file).start not in starts), key=lambda s: s.path)


def only_file(path: Path, sources: list[Source]) -> Source | None:
    """Return the one file that a path which is no folder stands for; an archive may hold documents beside it."""
    if len(sources) > 1:
        sources = [source for source in sources if source.start.strip() and not DOCUMENT.fullmatch(source.path.name)]
    if path.is_dir() or len(sources) != 1:
        return None
    refuse_unsupported(sources[0])
    if not sources[0].start.strip() and not sources[0].head.strip():
        raise InputError(f"{sources[0]} is empty")
    return sources[0]


@contextmanager
def one_source(path: Path, setting: str) -> Iterator[Source]:
    """Yield the file of a setting that takes only one."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the one file in it that holds the {setting}")
    with sources_in(path) as sources:
        if not (source := only_file(path, sources)):
            for each in sources:
                refuse_unsupported(each)
            raise InputError(f"{path} holds {len(sources)} files or sheets; save the {setting} as a file of their own")
        yield source


class _Unpacker:
    def __init__(self, stack: ExitStack, glance: bool) -> None:
        self._stack, self._glance = stack, glance
        self._folder: Path | None = None
        self._files = self._bytes = 0

    def opened(self, source: Source, *around: Source) -> Iterator[Source]:
        """Yield a file itself, or else its members. `around` are the containers that it came from, outermost first."""
        outermost = (*around, source)[0]
        self._bytes *= bool(around)
        try:
            if (self._glance and around) or (members := self._members(source, bool(around))) is None:
                yield replace(source)  # without what was read of it, which would add up over a large folder
                return
            if len(around) >= limits.MAX_NESTING:
                raise InputError(f"{outermost} has archives nested more than {limits.MAX_NESTING} deep")
            packed = outermost.file.stat().st_size
            for member, pieces in islice(members, 6 if self._glance else None):
                with (copy := self._new_file(outermost)).open("wb") as file:
                    for piece in islice(pieces, 2 if self._glance else None):
                        self._bytes += len(piece)
                        outermost.check_size(self._bytes, packed)
                        file.write(piece)
                yield from self.opened(replace(member, copy=copy), *around, source)
        except InputError:
            raise
        except Exception as error:  # the libraries raise nearly every type on a damaged file
            raise InputError(f"cannot unpack {source}: {str(error)[:200] or type(error).__name__}") from None

    def _members(self, source: Source, nested: bool) -> archives.Members | None:
        if source.start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(source.file) as archive:
                source.check_size(sum(entry.file_size for entry in archive.infolist()), source.file.stat().st_size)
            if "xl/workbook.xml" in (names := archive.namelist()):
                return tables.sheets(source)
            own_format = {"[Content_Types].xml", "mimetype", "mec_gym_version.npy"}.intersection(names)
            return None if own_format else archives.zip_members(source)
        if source.start[257:262] == b"ustar":
            return archives.tar_members(source)
        if source.start.startswith(b"PAR1"):
            return tables.parquet(source)
        if tables.JSON_LINES.match(source.start):
            return tables.json_lines(source)
        # A compressed member is unpacked at once, so that it counts towards its archive's limit.
        return iter([(Source(source.path), source.unpacked())]) if nested and source.packing else None

    def _new_file(self, outermost: Source) -> Path:
        self._files += 1
        if self._files > limits.MAX_FILES:
            raise InputError(f"{outermost} holds more than the limit of {limits.MAX_FILES:,} files")
        if self._folder is None:
            try:
                (root := cache_folder("unpacked")).mkdir(parents=True, exist_ok=True)
                self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(dir=root)))
            except OSError as error:
                raise InputError(f"cannot unpack {outermost}: {error}. Set MEC_GYM_CACHE to another folder.") from None
        return self._folder / str(self._files)
