"""The folder that `paper` writes. It never overwrites a user's own files, or a run with other settings."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path

from mec_gym.eval._report.html import write_file
from mec_gym.eval._results.results import Results
from mec_gym.eval._store.folder import move_aside

VERSION = 1
_MANIFEST = "paper.json"
_FIGURES = ("fig2a", "fig2b", "fig3a", "fig3b", "fig4a", "fig4b", "fig5a", "fig5b", "fig6", "fig7")
# The manifest is written first and moved last, so that a crash never leaves the others without it.
OUTPUTS = (
    *(f"{name}.{kind}" for name in (*_FIGURES, "latency-cost", "tail-fairness") for kind in ("pdf", "csv")),
    *("latency-cost.png", "report.html", "claims.csv", "episodes.csv", "tables", "scenario.toml", _MANIFEST),
)


def take_folder(folder: Path, identity: str, about: Results) -> list[str]:
    """Move aside the files of a run with another identity, and write this one's manifest. Return what to tell."""
    manifest, before, notes = folder / _MANIFEST, None, []
    with suppress(OSError, ValueError, KeyError, TypeError):
        before = json.loads(manifest.read_bytes())["identity"]
    if manifest.exists() and before != identity:
        notes.append(f"{folder} held a run with other settings, which is now in {move_aside(folder, OUTPUTS)}.")
    described = {name: getattr(about, name) for name in ("command", "settings", "versions")}
    described["outputs"] = OUTPUTS
    write_file(manifest, json.dumps({"version": VERSION, "identity": identity, **described}, indent=1))
    return notes
