"""Jobs on their way to a worker, which may be on a machine that has none of the submitter's files."""

from __future__ import annotations

import io
import os
import pickle
import sys
from collections.abc import Collection
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle

from mec_gym._spec.local_modules import locations
from mec_gym.eval._plan.jobs import Job


def mirrored(path: str | Path, root: str | Path) -> Path:
    """Return the place of one of the submitter's absolute paths under a worker's `root`."""
    return Path(root, *Path(os.path.normpath(path)).parts[1:])


def pickle_job(job: Job, shipped: Collection[Path] = ()) -> bytes:
    """Pickle a job. Each absolute path in it that leads to a file in `shipped` will point at the worker's copy."""
    _JobPickler(content := io.BytesIO(), shipped).dump(job)
    return content.getvalue()


def unpickle_job(content: bytes, root: str) -> Job:
    """Load a job whose files were unpacked under `root`."""
    job: Job = _JobUnpickler(io.BytesIO(content), root).load()
    return job


class _JobPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, shipped: Collection[Path]) -> None:
        super().__init__(file)
        self._shipped = {str(path) for file in shipped for path in (file, *file.parents[:-1])}

    def persistent_id(self, thing: Any) -> Any:
        if self._shipped and isinstance(thing, str | Path):
            text = os.path.expanduser(thing)
            if text.rstrip(os.sep) in self._shipped or text.rpartition(":")[0] in self._shipped:
                return isinstance(thing, Path), os.fsencode(text)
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
        is_path, text = pid
        moved = mirrored(os.fsdecode(text), self._root)
        return moved if is_path else str(moved)
