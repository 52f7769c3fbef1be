"""The files that `compare` and `sweep` write: tables, curves, the report, and what it takes to repeat the run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._plan.plan import EpisodeRow
from mec_gym.eval._report import write_report
from mec_gym.eval._results.results import Results
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._store.folder import move_aside, save_scenario
from mec_gym.eval._store.manifest import MANIFEST, holds_other_rows, write_manifest
from mec_gym.eval._store.store import cannot_write

# The manifest is written first and moved last, so that a crash never leaves the others without it. It lists them all,
# so that none is read as input where the run lies in a trace's folder.
OUTPUTS = (
    "episodes.csv",
    "summary.csv",
    *("generalisation.csv", "scores.csv", "overall.csv", "suite.json"),
    "report.html",
    "figures",
    "tables",
    "scenario.toml",
    "tensorboard",
    MANIFEST,
)


def write_run(
    results: Results,
    rows: Sequence[EpisodeRow],
    scenario: Scenario,
    store: Path,
    tables: Mapping[str, Callable[[Results], Any]],
    report: Callable[[Results], None] | None = None,
) -> None:
    """Write `results.folder`. A run already there is first moved aside, unless this one has all its rows."""
    from mec_gym.eval._store.event_files import EventWriter
    from mec_gym.eval._store.tensorboard import write_curves

    folder = results.folder
    assert folder is not None
    try:
        events = EventWriter(folder / "tensorboard")  # it notes the files that are there before they move aside
        if holds_other_rows(folder, rows):
            results.notes.append(
                f"{folder} held a run with other settings, which is now in {move_aside(folder, OUTPUTS)}."
            )
        described = {
            name: getattr(results, name) for name in ("command", "versions", "settings", "vary", "notes", "rank_by")
        }
        described |= {"failures": list(map(asdict, results.failures)), "outputs": OUTPUTS}
        write_manifest(folder, store, described, rows)
        write_csv(results.episodes, folder / "episodes.csv")
        write_csv(results.summary, folder / "summary.csv")
        for name, table in tables.items():
            write_csv(table(results), folder / name)
        if report is None:
            results.notes.extend(save_scenario(scenario, folder, results.vary))
        with closing(events):
            write_curves(_tensorboard_runs(results), events)
    except OSError as error:
        raise cannot_write(folder, error) from None
    if report is not None:
        return report(results)
    write_report(results, folder / "report.html", export=folder)


def _tensorboard_runs(results: Results) -> dict[tuple[str, ...], list[Episode]]:
    runs = defaultdict(list)
    for record in results.records:
        runs[*(f"{key}={value}" for key, value in record.vary.items()), record.label].append(record.episode)
    return runs
