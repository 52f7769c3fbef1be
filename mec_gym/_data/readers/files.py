"""The files that a path stands for, with every container opened. Members lie in the cache while they are read."""

import json
import os
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from mec_gym._data.parsing.source import Source
from mec_gym._data.readers import containers
from mec_gym._errors import InputError
from mec_gym._limits import MAX_FILES, MAX_NESTING
from mec_gym._storage import cache_folder

DOCUMENT = re.compile(
    r"(?i)(?:read_?me|licen[cs]e|copying|citation|changelog).*|.*\.(?:md|rst|pdf|docx?|html?|png|jpe?g|svg|py|ipynb|sh|bib)"
)
_MANIFEST_START = re.compile(rb'\{\r?\n "version": \d+,\r?\n "(?:command|identity)": ')
_STORED_EPISODE = r"[0-9a-f]{32}\.npz"
# What a run wrote before its manifest listed its outputs. A new output needs no entry here.
_UNLISTED_OUTPUTS = (
    r"earlier|figures|tables|tensorboard|(?:run|paper|suite)\.json|report\.html|scenario\.(?:toml|\w+-\w+\.npz)|"
    r"(?:episodes|summary|generalisation|scores|overall|claims|fig\d[ab]?|latency-cost|tail-fairness)\.(?:csv|pdf|png)"
)
_GIS, _TABLE, _UNPACK = "Convert it to GeoJSON, as ogr2ogr does", "Save it as CSV or Parquet", "Unpack it first"
_EDGESIMPY = rb'\s*\{.*"(?:BaseStation|EdgeServer|NetworkSwitch|User)":\s*\['
_UNSUPPORTED = (  # how the file begins, what it is, and what to do
    (rb"\0\0\x27\x0a", "a shapefile", _GIS),
    (rb"SQLite format 3", "a GeoPackage or an SQLite database", f"{_GIS}, or export a table as CSV"),
    (rb"\s*<.*<kml\b", "KML", _GIS),
    (rb'\s*\{.*"type":\s*"Topology"', "TopoJSON", _GIS),
    (rb".{6}OSMHeader", "OpenStreetMap's PBF", "Convert it to .osm XML, as osmium cat does"),
    (rb"\s*<.*<routes\b", "a SUMO route file", "Run it in SUMO with --fcd-output, and give that output"),
    (_EDGESIMPY, "an EdgeSimPy data set", "Write its users and its base stations as two tables"),
    (rb"\s*\[\s*\{", "a JSON array", "Save it as JSON Lines or CSV"),
    (rb"\$G[PN][A-Z]{3},", "an NMEA log", "Convert it to GPX"),
    (rb"\xd0\xcf\x11\xe0|PK.{28}mimetype", "an .xls or OpenDocument file", "Save it as .xlsx or CSV"),
    (rb"\x89HDF|MATLAB \d", "HDF5 or a MATLAB file", _TABLE),
    (rb"ARROW1", "Feather", _TABLE),
    (rb"\x80[\x02-\x05]", "a pickle", _TABLE),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the data with git lfs pull"),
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
        if len(files) > MAX_FILES:
            raise InputError(f"{path} holds more than the limit of {MAX_FILES:,} files")
    return sorted(files)


def not_from_a_run(folder: str, names: list[str]) -> list[str]:
    """Return the names in a folder, less those that `mec-eval` wrote. The user's own files may lie beside those."""
    written = [_STORED_EPISODE, *_outputs(Path(folder, "run.json")), *_outputs(Path(folder, "paper.json"))]
    pattern = re.compile("|".join(written))
    return [name for name in names if not pattern.fullmatch(name)]


def _outputs(manifest: Path) -> list[str]:
    """Return patterns for the names of a run's files; none if the manifest is missing, or is somebody else's file."""
    patterns = []
    if os.path.isfile(manifest):
        with suppress(OSError, ValueError, TypeError), manifest.open("rb") as file:
            if _MANIFEST_START.match(file.peek(64)):
                patterns.append(_UNLISTED_OUTPUTS)
                patterns += map(re.escape, json.load(file).get("outputs", ()))
    return patterns


class _Unpacker:
    def __init__(self, stack: ExitStack, glance: bool) -> None:
        self._stack, self._glance = stack, glance
        self._folder: Path | None = None
        self._files = self._bytes = 0

    def opened(self, source: Source, *around: Source) -> Iterator[Source]:
        """Yield a file itself, or else its members. `around` are the containers that it came from, outermost first."""
        outermost = (*around, source)[0]
        if not around:
            self._bytes = 0
        try:
            if (self._glance and around) or (members := self._members(source, bool(around))) is None:
                yield replace(source)  # without what was read of it, which would add up over a large folder
                return
            if len(around) >= MAX_NESTING:
                raise InputError(f"{outermost} has archives nested more than {MAX_NESTING} deep")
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

    def _members(self, source: Source, nested: bool) -> containers.Members | None:
        if source.start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(source.file) as archive:
                source.check_size(sum(entry.file_size for entry in archive.infolist()), source.file.stat().st_size)
            if "xl/workbook.xml" in (names := archive.namelist()):
                return containers.sheets(source)
            own_format = {"[Content_Types].xml", "mimetype", "mec_gym_version.npy"}.intersection(names)
            return None if own_format else containers.zip_members(source)
        if source.start[257:262] == b"ustar":
            return containers.tar_members(source)
        if source.start.startswith(b"PAR1"):
            return containers.parquet(source)
        if containers.JSON_LINES.match(source.start):
            return containers.json_lines(source)
        # A compressed member is unpacked at once, so that it counts towards its archive's limit.
        return iter([(Source(source.path), source.unpacked())]) if nested and source.packing else None

    def _new_file(self, outermost: Source) -> Path:
        self._files += 1
        if self._files > MAX_FILES:
            raise InputError(f"{outermost} holds more than the limit of {MAX_FILES:,} files")
        if self._folder is None:
            try:
                (root := cache_folder("unpacked")).mkdir(parents=True, exist_ok=True)
                self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(dir=root)))
            except OSError as error:
                raise InputError(f"cannot unpack {outermost}: {error}. Set MEC_GYM_CACHE to another folder.") from None
        return self._folder / str(self._files)


def refuse_unsupported(source: Source) -> None:
    """Name a format that people in the field use and that no reader here takes."""
    for start, name, advice in _UNSUPPORTED:
        if re.match(start, source.start, re.DOTALL):
            raise InputError(f"{source} is {name}, which is not supported. {advice}.")
