"""A run's folder, in which neither a user's files nor an earlier run's are ever overwritten."""

from __future__ import annotations

import itertools
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mec_gym._errors import InputError, WarningNote
from mec_gym._scenario.settings import Scenario
from mec_gym._storage import atomic_write

EARLIER = "earlier"
_AS_RUN = ".scenario.toml"  # a copy, because scenario.toml invites editing
_VARIED = b"# Left out, because the sweep varied them (run.json has the values): "


def check_folder(folder: Path, outputs: Sequence[str]) -> None:
    """Refuse, before any work, a folder that cannot be written or whose own files would be in the way.

    The last of `outputs` is the manifest, which shows that the others are an earlier run's.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in the folder {folder}: {reason}") from None
    if not (folder / outputs[-1]).exists():
        for name in outputs:
            if (folder / name).exists():
                raise InputError(f"{folder / name} was not written by this command; choose another folder")


@contextmanager
def locked(folder: Path, doing: str = "writing") -> Iterator[None]:
    """Keep a second run out of a folder. The system lifts the lock when the process ends, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("ab")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    with file:
        try:
            _lock(file.fileno(), True)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is {doing} in {folder}; wait for it, or choose another folder") from None
        except OSError:
            pass  # some network file systems have no locks
        try:
            yield
        finally:
            with suppress(OSError):
                _lock(file.fileno(), False)  # closing is not enough where an agent has forked a helper


def _lock(descriptor: int, take: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if take else msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if take else fcntl.LOCK_UN)


def save_scenario(scenario: Scenario, folder: Path, vary: Collection[str] = ()) -> list[str]:
    """Write scenario.toml, without the settings that were varied. Return what to tell."""
    varied = [key for key in vary if key in Scenario.model_fields]
    try:
        shared = Scenario(**{name: getattr(scenario, name) for name in scenario.model_fields_set.difference(varied)})
        _save_with_comment(shared, folder, _VARIED + ", ".join(varied).encode() + b"\n" if varied else b"")
    except InputError as error:
        return [WarningNote(f"scenario.toml is not written: {error}")]
    with atomic_write(folder / _AS_RUN) as file:
        file.write((folder / "scenario.toml").read_bytes())
    return []


def _save_with_comment(scenario: Scenario, folder: Path, comment: bytes) -> None:
    scenario.save(path := folder / "scenario.toml")
    if comment:
        with atomic_write(path) as file:
            file.write(comment + path.read_bytes())


def move_aside(folder: Path, outputs: Sequence[str]) -> Path:
    """Move a run's files, in order, into a new numbered folder, and return that folder."""
    aside = next(path for number in itertools.count(1) if not (path := folder / EARLIER / str(number)).exists())
    aside.mkdir(parents=True)
    path, as_run = folder / "scenario.toml", folder / _AS_RUN
    if as_run.exists():
        if path.exists() and path.read_bytes() != as_run.read_bytes():
            path.rename(aside / "scenario-edited.toml")
        as_run.replace(path)
    try:
        scenario = Scenario.load(path)  # its paths are relative to it
        first_line = path.read_bytes().splitlines(keepends=True)[0]
        _save_with_comment(scenario, aside, first_line * first_line.startswith(_VARIED))
        path.unlink()
    except InputError:
        pass  # then it moves as it is
    for name in outputs:
        if (folder / name).exists():
            (folder / name).rename(aside / name)
    return aside
