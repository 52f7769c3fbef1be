"""`compare` and `sweep`, and the files that they write. A comparison is a sweep in which nothing varies."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from mec_gym._errors import InputError, WarningNote, suggest, warn_of
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._plan.methods import Agents, Method, check_reference, methods_of, plain, under_wrappers
from mec_gym.eval._plan.plan import Plan
from mec_gym.eval._plan.points import Point, points_of
from mec_gym.eval._plan.training_part import TrainingPart
from mec_gym.eval._results.columns import MEANS, QUANTILES, named_columns
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import Folder, RunOptions, carried_out, plan_for
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._store.folder import move_aside, save_scenario
from mec_gym.eval._store.manifest import MANIFEST, holds_other_rows, write_manifest
from mec_gym.eval._store.rerun_files import RERUN_FILES, RerunFiles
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
    RERUN_FILES,
    MANIFEST,
)
_DESCRIBED = ("command", "versions", "settings", "vary", "notes", "rank_by", "reference")
_Run = TypeVar("_Run", bound=Any)  # whatever has `notes` and `failures`


def compare(
    scenario: Scenario | Folder = "paper",
    *,
    agents: Agents | None = None,
    seeds: int | Iterable[int] = 3,
    bound: bool = False,
    jobs: int | None = None,
    out: Folder | None = None,
    store: Folder | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = False,
    timeout: float | None = None,
    rank_by: str = "objective",
    validation: bool = False,
    training: TrainingPart = (None, None),
    agent_wrappers: Sequence[Any] = (),
    reference: str | None = None,
) -> Results:
    """Run every agent on the same episodes.

    An agent that raises or returns a bad action does not stop the others: it is listed in `Results.failures`, with a
    warning.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        agents: Specs or classes; by default `default_agents()`. A mapping gives each a label, and a list under one
            label is several training runs of one method, whose interval counts the spread of the runs too.
        seeds: N for seeds 0 to N-1, or the seeds themselves.
        bound: Also compute each episode's lower bound, and a schedule that sees the future.
        jobs: Worker processes; by default one for each core. With 1 the episodes run in this process.
        out: A folder for the tables, the curves and the report. By default nothing is written.
        store: A folder that keeps finished episodes, so that a later run reuses them; by default `out/episodes`.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        fresh: Delete what is stored of these episodes, and compute them again.
        progress: Show a progress bar.
        timeout: Seconds after which an episode fails, compilation left out. Episodes then always run in workers.
        rank_by: The column that ranks the agents within every limit, lowest first: `objective`, `latency_p99`,
            `usage.NAME`, `metrics.NAME` or any other figure of the summary.
        validation: Add 2^30 to each seed, and on a trace play the training part: episodes that are kept for tuning.
        training: From and until when a trace is used by `V=auto` and `validation`, written as `episodes_from` is.
            By default it is what comes before the scenario's `episodes_from`.
        agent_wrappers: Wrappers for the agents alone, outside the scenario's. They never change the scoring.
        reference: The label of the row that the others are paired with; see `paired_differences`.

    Raises:
        InputError: A setting, a spec or a file is wrong, or the folder cannot be written.
    """
    how = jobs, out, store, scheduler, fresh, progress, timeout
    options = RunOptions(seeds, bound, *how, rank_by, validation, training, agent_wrappers, reference)
    return warned(run_sweep(Scenario.load(scenario), {}, agents, options))


def sweep(
    scenario: Scenario | Folder = "paper",
    *,
    vary: Mapping[str, Iterable[Any]],
    agents: Agents | None = None,
    seeds: int | Iterable[int] = 3,
    bound: bool = False,
    jobs: int | None = None,
    out: Folder | None = None,
    store: Folder | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = False,
    timeout: float | None = None,
    rank_by: str = "objective",
    validation: bool = False,
    training: TrainingPart = (None, None),
    agent_wrappers: Sequence[Any] = (),
    reference: str | None = None,
) -> Results:
    """Compare agents at every combination of the values in `vary`. The other arguments are those of `compare`.

    A bare key of `vary` is a scenario setting. `agent.KEY` is a parameter, which goes to each agent that has it and
    does not set it in its own spec.
    """
    if not isinstance(vary, Mapping):
        raise InputError(f"'vary' should map each key to its values, as in {{'budget': [100, 200]}}, not be {vary!r}")
    how = jobs, out, store, scheduler, fresh, progress, timeout
    options = RunOptions(seeds, bound, *how, rank_by, validation, training, agent_wrappers, reference)
    return warned(run_sweep(Scenario.load(scenario), vary, agents, options))


def run_sweep(
    scenario: Scenario, vary: Mapping[str, Iterable[Any]], agents: Agents | None, options: RunOptions
) -> Results:
    """Run agents at every combination of the varied values."""
    return run_points(
        scenario, points_of(scenario, vary), under_wrappers(methods_of(agents), options.agent_wrappers), options
    )


def run_points(scenario: Scenario, points: Sequence[Point], methods: Sequence[Method], options: RunOptions) -> Results:
    """Run agents at some points, which were derived from `scenario`."""
    if not str(options.rank_by).startswith("metrics."):  # which metrics there are shows only in the episodes
        names = {name for point in points for name in point.scenario.constraints}
        _check_rank_by(options.rank_by, [f"{kind}.{name}" for name in names for kind in ("usage", "of_limit")])
    check_reference(options.reference, (method.label for method in methods))
    plan = plan_for(points, methods, options)
    with carried_out([plan], options, OUTPUTS) as run:
        results = run.results(plan, scenario, points)
        if results.records:
            _check_rank_by(options.rank_by, named_columns(results.records))
        options.show(results)
        if run.folder is not None and run.store.folder is not None:
            _write_run(results, plan, RerunFiles(plan, scenario, points, methods), run.store.folder, options)
    return results


def warned(results: _Run) -> _Run:
    """Make sure that a caller in Python hears of failed episodes, and of whatever else went wrong."""
    notes, failures = list(results.notes), results.failures
    if failures:
        notes.append(WarningNote(f"{len(failures)} episode(s) failed; see Results.failures. {failures[0]}"))
    warn_of(notes, UserWarning, stacklevel=4)
    return results


def _check_rank_by(column: str, named: Sequence[str]) -> None:
    if column not in (columns := [*MEANS, *QUANTILES, *named]):
        raise InputError(f"cannot rank by {column!r}: there is no such column. {suggest(str(column), columns)}")


def _write_run(results: Results, plan: Plan, files: RerunFiles, store: Path, options: RunOptions) -> None:
    """Write `results.folder`. A run already there is first moved aside, unless this one has all its rows."""
    from mec_gym.eval._store.event_files import EventWriter, write_curves

    folder, rows = results.folder, plan.rows
    assert folder is not None
    try:
        events = EventWriter(folder / "tensorboard")  # it notes the files that are there before they move aside
        if holds_other_rows(folder, rows):
            results.notes.append(move_aside(folder, OUTPUTS))
        described = {name: getattr(results, name) for name in _DESCRIBED}
        described |= {"failures": list(map(asdict, results.failures)), "outputs": OUTPUTS}
        if options.report is None:
            how = {name: plain(getattr(options, name)) for name in ("validation", "training", "timeout")}
            described["rerun"] = files.described(results.vary) | {"options": how}
        write_manifest(folder, store, described, rows)
        write_csv(results.episodes, folder / "episodes.csv")
        write_csv(results.summary, folder / "summary.csv")
        for name, table in options.tables.items():
            write_csv(table(results), folder / name)
        if options.report is None:
            results.notes += [*save_scenario(files.scenario, folder, results.vary), *files.copy_to(folder)]
        runs = defaultdict(list)
        for record in results.records:
            runs[*(f"{key}={value}" for key, value in record.vary.items()), record.label].append(record.episode)
        with closing(events):
            write_curves(runs, events)
    except OSError as error:
        raise cannot_write(folder, error) from None
    if options.report is not None:
        return options.report(results)
    from mec_gym.eval._report.run_page import write_report  # matplotlib takes a second to import

    write_report(results, folder / "report.html", export=folder)
