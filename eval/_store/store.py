"""Finished results on disk, one file each, named by key."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym._errors import InputError, WarningNote
from mec_gym._storage import atomic_write, cache_folder, file_errors
from mec_gym.eval._episode.auto_v import AutoV
from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._plan.jobs import BoundResult, JobResult

VERSION = 2  # 1 had no cost_weight, limits, sees_future or actions, and each bound had a schedule
_FIELDS = ("budget", "nodes", "decision_ms", "cost_weight", "limits", "sees_future")
_ARRAYS = ("user_latency", "user_slots", "user_pace", "latency_counts", "actions", "node_load")


class DamagedFile(InputError):
    """A stored result cannot be read."""


class Store:
    """A folder of results. The user's cache backs it up with bounds, and with what a full disk would have lost.

    Attributes:
        damaged: A sentence about each file that could not be read.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.damaged: list[str] = []
        self._spare = cache_folder("results")

    def get(self, key: str) -> JobResult | None:
        """Return a result, or None if it has yet to be computed."""
        if self.folder is not None and (result := self._read(self.folder, key)) is not None:
            return result
        if (result := self._read(self._spare, key)) is not None and self.folder is not None:
            self.put(key, result)
        return result

    def forget(self, keys: Iterable[str]) -> None:
        """Delete results, so that no later run can mix them with those that replace them."""
        for key in keys:
            with suppress(OSError):
                (self._spare / f"{key}.npz").unlink()
            if self.folder is not None:
                with file_errors("delete", file := self.folder / f"{key}.npz"):
                    file.unlink(missing_ok=True)

    def put(self, key: str, result: JobResult) -> None:
        """Save a result atomically. Raises `InputError` if the folder cannot be written."""
        if isinstance(result, BoundResult):  # minutes of work, which runs in other folders will want too
            self._put_spare(key, result)
        if self.folder is None:
            return
        try:
            write_result(self.folder, key, result)
        except OSError as error:
            self._put_spare(key, result)
            raise cannot_write(self.folder, error) from None

    def _put_spare(self, key: str, result: JobResult) -> None:
        with suppress(OSError):
            write_result(self._spare, key, result)

    def _read(self, folder: Path, key: str) -> JobResult | None:
        try:
            return read_result(folder, key)
        except DamagedFile as error:
            self.damaged.append(WarningNote(f"{error}; it is computed again."))
            return None


def cannot_write(folder: Path, error: OSError) -> InputError:
    """Explain a full disk, or a folder that is not writable."""
    return InputError(
        f"cannot write in {folder}: {error.strerror or error}. The episodes saved so far are kept: "
        "once there is room to write, the same command does only the rest."
    )


def write_result(folder: Path, key: str, result: JobResult) -> None:
    """Write an .npz file of plain arrays, with a JSON header."""
    header: dict[str, Any] = {"version": VERSION, "key": key}
    arrays: dict[str, Any] = {}
    if isinstance(result, AutoV):
        header["auto_v"] = asdict(result)
    elif isinstance(result, BoundResult):
        header["bound"], header["notes"] = [result.bound, result.slope], result.notes
    if isinstance(episode := result.schedule if isinstance(result, BoundResult) else result, Episode):
        header["episode"] = {name: getattr(episode, name) for name in _FIELDS}
        header["curves"] = list(episode.curves)
        arrays["curves"] = np.stack(list(episode.curves.values()))
        arrays |= {name: array for name in _ARRAYS if (array := getattr(episode, name)) is not None}
    with atomic_write(folder / f"{key}.npz") as file:
        np.savez_compressed(file, header=np.array(json.dumps(header).encode()), **arrays)


def read_result(folder: Path, key: str) -> JobResult | None:
    """Read a result; None if there is no such file. The archive's checksums tell a damaged one."""
    path = folder / f"{key}.npz"
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as content:
            header = json.loads(content["header"].item())
            if header["version"] <= VERSION:
                if header["key"] != key:
                    raise ValueError("it holds another result")
                return _result(header, content)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception as error:  # damaged bytes can fail in zipfile, zlib, NumPy or json, each in its own way
        raise DamagedFile(f"the result file {path} is damaged ({type(error).__name__})") from None
    raise newer_format(path, header["version"], VERSION)


def newer_format(path: Path, version: int, known: int) -> InputError:
    """Explain a file from a later release."""
    return InputError(f"{path} has format version {version}, and this mec-gym stops at {known}: upgrade mec-gym")


def _result(header: dict[str, Any], content: Any) -> JobResult:
    if "auto_v" in header:
        return AutoV(**header["auto_v"])
    notes = tuple(header.get("notes", ()))
    if "episode" not in header:
        return BoundResult(header["bound"][0], header["bound"][1], None, notes)
    curves = dict(zip(header["curves"], content["curves"], strict=True))
    arrays = {name: content[name] for name in _ARRAYS if name in content}
    episode = Episode(**header["episode"], curves=curves, **arrays)
    return BoundResult(header["bound"][0], header["bound"][1], episode, notes) if "bound" in header else episode
