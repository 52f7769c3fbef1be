"""A run's folder, in which neither a user's files nor an earlier run's are ever overwritten."""

import itertools
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from mec_gym._errors import InputError, WarningNote
from mec_gym._scenario.settings import Scenario
from mec_gym._storage import write_file

EARLIER = "earlier"
_AS_RUN = ".scenario.toml"  # a copy, because scenario.toml invites editing
_VARIED = b"# Left out, because the sweep varied them (run.json has the values): "


def check_folder(folder: Path, outputs: Sequence[str] = ()) -> None:
    """Refuse, before any work, a folder that cannot be written or whose own files would be in the way.

    The last of `outputs` is the manifest, which shows that the others are an earlier run's.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = error.strerror
        if isinstance(error, FileExistsError):
            reason = "it is a file" if folder.exists() else f"{error.filename} is a link that leads nowhere"
        raise InputError(f"cannot write in the folder {folder}: {reason}") from None
    if outputs and not (folder / outputs[-1]).exists():
        for name in outputs:
            if (folder / name).exists():
                raise InputError(f"{folder / name} was not written by this command; choose another folder")


@contextmanager
def locked(folder: Path, doing: str = "writing") -> Iterator[None]:
    """Keep a second run out of a folder. The system lifts the lock when the process ends, however it ends."""
    check_folder(folder)
    with ExitStack() as held:
        try:  # a soft lock, which is a mere file, would outlive a run that is killed
            held.enter_context(FileLock(folder / ".lock", blocking=False, fallback_to_soft=False))
        except Timeout:
            raise InputError(f"another run is {doing} in {folder}; wait for it, or choose another folder") from None
        except OSError:
            pass  # some network file systems have no locks
        yield


def save_scenario(scenario: Scenario, folder: Path, vary: Collection[str] = ()) -> list[str]:
    """Write scenario.toml, without the settings that were varied. Return what to tell."""
    varied = [key for key in vary if key in Scenario.model_fields]
    try:
        shared = Scenario(**{name: getattr(scenario, name) for name in scenario.model_fields_set.difference(varied)})
        _save_with_comment(shared, folder, _VARIED + ", ".join(varied).encode() + b"\n" if varied else b"")
    except InputError as error:
        return [WarningNote(f"scenario.toml is not written: {error}")]
    write_file(folder / _AS_RUN, (folder / "scenario.toml").read_bytes())
    return []


def _save_with_comment(scenario: Scenario, folder: Path, comment: bytes) -> None:
    scenario.save(path := folder / "scenario.toml")
    if comment:
        write_file(path, comment + path.read_bytes())


def move_aside(folder: Path, outputs: Sequence[str]) -> str:
    """Move a run's files, in order, into a new numbered folder. Return what to tell."""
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
        _save_with_comment(scenario, aside, first_line if first_line.startswith(_VARIED) else b"")
        path.unlink()
    except InputError:
        pass  # then it moves as it is
    for name in outputs:
        if (folder / name).exists():
            (folder / name).rename(aside / name)
    return f"{folder} held a run with other settings, which is now in {aside}."
