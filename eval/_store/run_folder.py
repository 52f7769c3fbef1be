"""The folder that a run writes: its tables, its curves, and what it takes to repeat it."""

from __future__ import annotations

import itertools
import json
import os
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._storage import atomic_write
from mec_gym.eval._plan.plan import Row
from mec_gym.eval._report import write_report
from mec_gym.eval._results.results import Failure, Results, records_of
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._store.store import cannot_write, newer_format, read_result

VERSION = 1
MANIFEST = "run.json"
# The manifest is written first and moved last, so that a crash never leaves the others without it.
_OUTPUTS = (
    "episodes.csv",
    "summary.csv",
    "generalisation.csv",
    "report.html",
    "figures",
    "tables",
    "scenario.toml",
    "tensorboard",
    MANIFEST,
)
_EARLIER = "earlier"
_AS_RUN = ".scenario.toml"  # a copy, because scenario.toml invites editing
_VARIED = b"# Left out, because the sweep varied them (run.json has the values): "


def check_folder(folder: Path, manifest: str = MANIFEST, outputs: Sequence[str] = _OUTPUTS) -> None:
    """Refuse, before any work, a folder that cannot be written or whose own files would be in the way."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in the folder {folder}: {reason}") from None
    if not (folder / manifest).exists():
        for name in outputs:
            if (folder / name).exists():
                raise InputError(f"{folder / name} was not written by this command; choose another folder")


def write_run(
    results: Results,
    rows: Sequence[Row],
    scenario: Scenario,
    store: Path,
    tables: Mapping[str, Callable[[Results], Any]],
) -> None:
    """Write `results.folder`. A run already there is first moved aside, unless this one has all its rows."""
    from mec_gym.eval._store.tensorboard import write_curves

    folder = results.folder
    assert folder is not None
    try:
        if _holds_other_rows(folder, rows):
            results.notes.append(f"{folder} held a run with other settings, which is now in {move_aside(folder)}.")
        _write_manifest(results, rows, folder, store)
        write_csv(results.episodes, folder / "episodes.csv")
        write_csv(results.summary, folder / "summary.csv")
        for name, table in tables.items():
            write_csv(table(results), folder / name)
        results.notes.extend(save_scenario(scenario, folder, results.vary))
        write_curves(results.records, folder / "tensorboard")
    except OSError as error:
        raise cannot_write(folder, error) from None
    write_report(results, folder / "report.html", export=folder)


def save_scenario(scenario: Scenario, folder: Path, vary: Collection[str] = ()) -> list[str]:
    """Write scenario.toml, without the settings that were varied. Return what to tell."""
    varied = [key for key in vary if key in Scenario.model_fields]
    try:
        shared = Scenario(**{name: getattr(scenario, name) for name in scenario.model_fields_set.difference(varied)})
        _save_with_comment(shared, folder, _VARIED + ", ".join(varied).encode() + b"\n" if varied else b"")
    except InputError as error:
        return [f"Warning: scenario.toml is not written: {error}"]
    with atomic_write(folder / _AS_RUN) as file:
        file.write((folder / "scenario.toml").read_bytes())
    return []


def _save_with_comment(scenario: Scenario, folder: Path, comment: bytes) -> None:
    scenario.save(path := folder / "scenario.toml")
    if comment:
        with atomic_write(path) as file:
            file.write(comment + path.read_bytes())


def read_run(folder: Path) -> Results:
    """Rebuild the results of a folder from its manifest and the stored episodes."""
    manifest, rows = _read_manifest(folder)
    home = folder.resolve().parents[1] if folder.resolve().parent.name == _EARLIER else folder
    store = home / manifest["store"]
    failures = [Failure(**failure) for failure in manifest["failures"]]
    keys = {key for row in rows for key in (row.key, row.auto_v, row.bound) if key}
    outcomes = {key: product for key in keys if (product := read_result(store, key)) is not None}
    records = records_of(rows, outcomes)
    if lost := max(len(rows) - len(records) - len(failures), 0):
        raise InputError(f"{store} lacks {lost} of the episodes of {folder}; repeat the run to compute them again")
    described = {name: manifest[name] for name in ("vary", "settings", "versions", "command", "notes")}
    return Results(records, failures, folder=folder, reused=len(records), **described)


def _write_manifest(results: Results, rows: Sequence[Row], folder: Path, store: Path) -> None:
    manifest = {
        "version": VERSION,
        **{name: getattr(results, name) for name in ("command", "versions", "settings", "vary", "notes")},
        "store": Path(os.path.relpath(store.resolve(), folder.resolve())).as_posix(),
        "failures": [asdict(failure) for failure in results.failures],
        "rows": [asdict(row) for row in rows],
    }
    with atomic_write(folder / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1).encode())


def _read_manifest(folder: Path) -> tuple[dict[str, Any], list[Row]]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["version"] <= VERSION:
            return manifest, [Row(**row) for row in manifest["rows"]]
    except OSError as error:
        raise InputError(f"{folder} holds no results: cannot read {MANIFEST} ({error.strerror})") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; repeat the run to write it again") from None
    raise newer_format(path, manifest["version"], VERSION)


def _holds_other_rows(folder: Path, rows: Sequence[Row]) -> bool:
    if not (folder / MANIFEST).exists():
        return False
    try:
        _, before = _read_manifest(folder)
    except InputError:
        return True

    def identity(row: Row) -> str:
        return json.dumps([row.label, row.agent, row.vary, row.key])

    return not set(map(identity, before)) <= set(map(identity, rows))


def move_aside(folder: Path, outputs: Sequence[str] = _OUTPUTS) -> Path:
    """Move a run's files, in order, into a new numbered folder, and return that folder."""
    aside = next(path for number in itertools.count(1) if not (path := folder / _EARLIER / str(number)).exists())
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
