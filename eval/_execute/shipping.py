"""Jobs on their way to a worker, which may be on a machine that has none of the submitter's files."""

import ast
import io
import os
import pickle
import posixpath
import re
import sys
from collections.abc import Collection
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path, PurePath
from types import FunctionType
from typing import Any

import cloudpickle

from mec_gym._spec.annotations import Pickler
from mec_gym._spec.local_modules import locations
from mec_gym.eval._plan.jobs import Job

MISSING = ".missing"  # under a worker's root: a line for each file that was looked for there in vain
_MOST_UNASKED_BYTES = 50_000_000


def files_named_in(files: Collection[Path], folder: Path) -> set[Path]:
    """Return the files that strings in some source name, from beside that source or from `folder`."""
    named: set[Path] = set()
    for source in (file for file in files if file.suffix == ".py"):
        with suppress(SyntaxError, ValueError):  # loading it reports that
            values = {node.value for node in ast.walk(ast.parse(source.read_bytes())) if isinstance(node, ast.Constant)}
            texts = [value for value in values if isinstance(value, str) and not os.path.isabs(value)]
            named.update(filter(os.path.isfile, (base / text for base in (source.parent, folder) for text in texts)))
    return {file for file in named if os.access(file, os.R_OK) and file.stat().st_size <= _MOST_UNASKED_BYTES}


def note_missing_files(root: str) -> None:
    """From now on, list in `MISSING` each absent file under `root` that this process asks for.

    Code that does without a file, as in `if path.exists()`, would otherwise give another result here in silence.
    """
    folder, stat = os.getcwd(), os.stat

    @cache
    def write(path: str) -> None:
        with suppress(OSError), open(os.path.join(root, MISSING), "ab") as missing:
            missing.write(os.fsencode(Path(os.path.relpath(path, folder)).as_posix()) + b"\n")

    def note(asked: Any) -> None:
        path = os.path.abspath(asked) if isinstance(asked, str | PurePath) else ""
        if path.startswith(root) and "__pycache__" not in path and not os.path.lexists(path):
            write(path)

    @wraps(stat)
    def noting_stat(path: Any, **how: Any) -> os.stat_result:
        try:
            return stat(path, **how)
        except FileNotFoundError:
            note(path)
            raise

    os.stat = noting_stat  # Python has no audit event for it
    sys.addaudithook(lambda event, given: note(given[0]) if event == "open" and not given[2] & os.O_CREAT else None)


def portable(path: PurePath) -> str:
    """Return one of the submitter's absolute paths as a relative one, which every system reads alike."""
    anchor, *names = path.parts
    return posixpath.normpath("/".join(["", *re.findall(r"[^\\/:?]+", anchor), *names])).lstrip("/")


def pickle_job(job: Job, shipped: Collection[PurePath] = (), folder: PurePath | None = None) -> bytes:
    """Pickle a job. Each path in it that leads, from `folder`, to a file in `shipped` will find the worker's copy."""
    _JobPickler(content := io.BytesIO(), shipped, folder).dump(job)
    return content.getvalue()


def unpickle_job(content: bytes, root: str) -> Job:
    """Load a job whose files were unpacked under `root`."""
    job: Job = _JobUnpickler(io.BytesIO(content), root).load()
    return job


class _JobPickler(Pickler):
    def __init__(self, file: io.BytesIO, shipped: Collection[PurePath], folder: PurePath | None) -> None:
        super().__init__(file)
        self._shipped = {portable(path) for file in shipped for path in (file, *file.parents[:-1])}
        self._folder = folder

    def persistent_id(self, thing: Any) -> tuple[bool, bool, bytes] | None:
        """Send a path as text, since a class of path exists on one system only: (is a Path, is shipped, text)."""
        if self._folder is None or not isinstance(thing, str | PurePath):
            return None
        is_path, path = isinstance(thing, PurePath), type(self._folder)(os.path.expanduser(thing))
        file = path.parent / (path.name.rpartition(":")[0] or path.name)  # of file.py:Class
        is_shipped = any(portable(self._folder / each) in self._shipped for each in (path, file))
        if is_shipped and path.is_absolute():
            return is_path, True, os.fsencode(portable(path))
        if is_path or (is_shipped and "\\" in str(thing)):
            return is_path, False, os.fsencode(path.as_posix())
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType) and (module := sys.modules.get(thing.__module__)):
            top = module.__name__.partition(".")[0]
            if top not in sys.stdlib_module_names and top not in ("mec_gym", "__main__") and not locations(top):
                cloudpickle.register_pickle_by_value(module)  # it was loaded from a path: no worker could import it
        return super().reducer_override(thing)


class _JobUnpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, root: str) -> None:
        super().__init__(file)
        self._root = root

    def persistent_load(self, pid: Any) -> Any:
        is_path, is_shipped, text = pid
        moved = Path(self._root if is_shipped else "", os.fsdecode(text))
        return moved if is_path else str(moved)
