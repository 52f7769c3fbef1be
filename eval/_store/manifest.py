"""`run.json`: what a run was, and the keys of the stored results that fill its rows."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError, WarningNote
from mec_gym._platforms import relative_text
from mec_gym._storage import json_bytes, write_file
from mec_gym.eval._plan.plan import EpisodeRow
from mec_gym.eval._store.folder import EARLIER
from mec_gym.eval._store.store import newer_format

VERSION = 2  # 1 had no reference, caveats or means to rerun, and a group's intervals were over its runs alone
MANIFEST = "run.json"


def write_manifest(folder: Path, store: Path, described: Mapping[str, Any], rows: Sequence[EpisodeRow]) -> None:
    """Write the manifest of a run whose results are in `store`."""
    results = {"store": relative_text(store.resolve(), folder.resolve()), "rows": [asdict(row) for row in rows]}
    write_file(folder / MANIFEST, json_bytes({"version": VERSION, **described, **results}))


def read_manifest(folder: Path) -> tuple[dict[str, Any], list[EpisodeRow]]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["version"] <= VERSION:
            manifest["notes"] = list(map(_note, manifest["notes"]))
            return manifest, [EpisodeRow(**row) for row in manifest["rows"]]
    except OSError as error:
        raise InputError(f"{folder} holds no results: cannot read {MANIFEST} ({error.strerror})") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; repeat the run to write it again") from None
    raise newer_format(path, manifest["version"], VERSION)


def _note(text: str) -> str:
    """A note is stored as it prints."""
    warning = WarningNote(text.partition(" ")[2])
    return warning if warning == text else text


def store_of(folder: Path, manifest: Mapping[str, Any]) -> Path:
    """Return the folder of a run's stored results, also after the run was moved aside."""
    home = folder.resolve().parents[1] if folder.resolve().parent.name == EARLIER else folder
    return home / str(manifest["store"])


def holds_other_rows(folder: Path, rows: Sequence[EpisodeRow]) -> bool:
    """Say whether a folder holds a run with rows that are not among `rows`."""
    if not (folder / MANIFEST).exists():
        return False
    try:
        _, before = read_manifest(folder)
    except InputError:
        return True

    def identity(row: EpisodeRow) -> str:
        return json.dumps([row.label, row.agent, row.vary, row.key])

    return not set(map(identity, before)) <= set(map(identity, rows))
