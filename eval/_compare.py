"""`compare` and `sweep`. A comparison is a sweep in which nothing varies."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError, suggest
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._execute.runner import run_missing, stored_results
from mec_gym.eval._plan.jobs import BoundResult
from mec_gym.eval._plan.keys import digest_of
from mec_gym.eval._plan.methods import Agents, Method, methods_of, plain
from mec_gym.eval._plan.plan import Plan, make_plan
from mec_gym.eval._plan.points import Point, points_of
from mec_gym.eval._plan.training_part import TrainingPart
from mec_gym.eval._results.columns import MEANS, QUANTILES, named_columns
from mec_gym.eval._results.records import failures_of, records_of
from mec_gym.eval._results.results import Results
from mec_gym.eval._results.warnings import auto_v_warnings, unfair_comparisons, unseeded_parts, warn_of
from mec_gym.eval._run_folder import OUTPUTS, write_run
from mec_gym.eval._store.folder import check_folder
from mec_gym.eval._store.manifest import MANIFEST
from mec_gym.eval._store.store import Store

Folder = str | os.PathLike[str]
RUNS = Path("runs")
_MOST_SEEDS = 1_000_000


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
    rank_by: str = "objective",
    validation: bool = False,
    training: TrainingPart = (None, None),
) -> Results:
    """Run every agent on the same episodes.

    An agent that raises or returns a bad action does not stop the others: it is listed in `Results.failures`, with a
    warning.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        agents: Specs or classes; by default `default_agents()`. A mapping gives each a label, and a list under one
            label is several training runs of one method, whose interval is taken across the runs.
        seeds: N for seeds 0 to N-1, or the seeds themselves.
        bound: Also compute each episode's lower bound, and a schedule that sees the future.
        jobs: Worker processes; by default one for each core. With 1 the episodes run in this process.
        out: A folder for the tables, the curves and the report. By default nothing is written.
        store: A folder that keeps finished episodes, so that a later run reuses them; by default `out/episodes`.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        fresh: Compute again what is stored.
        progress: Show a progress bar.
        rank_by: The column that ranks the agents within every limit, lowest first: `objective`, `latency_p99`,
            `usage.NAME`, `metrics.NAME` or any other figure of the summary.
        validation: Add 2^30 to each seed, and on a trace play the training part: episodes that are kept for tuning.
        training: From and until when a trace is used by `V=auto` and `validation`, written as `episodes_from` is.
            By default it is what comes before the scenario's `episodes_from`.

    Raises:
        InputError: A setting, a spec or a file is wrong, or the folder cannot be written.
    """
    options = RunOptions(
        seeds,
        bound,
        jobs,
        out,
        store,
        scheduler,
        fresh,
        progress,
        rank_by=rank_by,
        validation=validation,
        training=training,
    )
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
    rank_by: str = "objective",
    validation: bool = False,
    training: TrainingPart = (None, None),
) -> Results:
    """Compare agents at every combination of the values in `vary`. The other arguments are those of `compare`.

    A bare key of `vary` is a scenario setting. `agent.KEY` is a parameter, which goes to each agent that has it and
    does not set it in its own spec.
    """
    if not isinstance(vary, Mapping):
        raise InputError(f"'vary' should map each key to its values, as in {{'budget': [100, 200]}}, not be {vary!r}")
    options = RunOptions(
        seeds,
        bound,
        jobs,
        out,
        store,
        scheduler,
        fresh,
        progress,
        rank_by=rank_by,
        validation=validation,
        training=training,
    )
    return warned(run_sweep(Scenario.load(scenario), vary, agents, options))


@dataclass(frozen=True)
class RunOptions:
    """How a run is carried out; see `compare`."""

    seeds: int | Iterable[int] = 3
    bound: bool = False
    jobs: int | None = None
    out: Folder | None = None
    store: Folder | None = None
    scheduler: str | None = None
    fresh: bool = False
    progress: bool = False
    command: str = ""
    default_name: str | None = None
    """Without `out`, write into `runs/NAME-DIGEST`, so that runs with other settings never meet."""
    tables: Mapping[str, Callable[[Results], Any]] = field(default_factory=dict)
    """More CSV files to write, by name."""
    rank_by: str = "objective"
    validation: bool = False
    training: TrainingPart = (None, None)
    report: Callable[[Results], None] | None = None
    """Writes the report, and whatever goes with it, in place of that of a comparison."""


def run_sweep(
    scenario: Scenario, vary: Mapping[str, Iterable[Any]], agents: Agents | None, options: RunOptions
) -> Results:
    """Run agents at every combination of the varied values."""
    return run_points(scenario, points_of(scenario, vary), methods_of(agents), options)


def run_points(scenario: Scenario, points: Sequence[Point], methods: Sequence[Method], options: RunOptions) -> Results:
    """Run agents at some points, which were derived from `scenario`."""
    if options.jobs is not None and not (_is_whole(options.jobs) and options.jobs >= 1):
        raise InputError(f"'jobs' should be a whole number, 1 or more, not {options.jobs!r}")
    if not (isinstance(options.training, tuple | list) and len(options.training) == 2):
        raise InputError(f"'training' should be (from, until), with None for an open end, not {options.training!r}")
    if not str(options.rank_by).startswith("metrics."):  # which metrics there are shows only in the episodes
        names = {name for point in points for name in point.scenario.constraints}
        _check_rank_by(options.rank_by, [f"{kind}.{name}" for name in names for kind in ("usage", "of_limit")])
    plan = make_plan(
        points,
        methods,
        _seeds(options.seeds),
        bound=options.bound,
        validation=options.validation,
        training=options.training,
    )
    plan.notes += unseeded_parts(points[0].scenario)
    folder, store = _places(plan, options)
    done = {} if options.fresh else stored_results(plan, store)
    stored = set(done)
    run_missing(plan, done, store, jobs=options.jobs, scheduler=options.scheduler, progress=options.progress)
    bounds = {key: result for key in plan.jobs if isinstance(result := done.get(key), BoundResult)}
    plan.notes += dict.fromkeys(note for result in bounds.values() for note in result.notes)
    plan.rows = [row for row in plan.rows if row.key not in bounds or bounds[row.key].schedule is not None]
    records, reused = records_of(plan.rows, done), sum(row.key in stored for row in plan.rows)
    if records:
        _check_rank_by(options.rank_by, named_columns(records))
    results = Results(
        records,
        failures_of(plan.rows, done),
        vary={key: list(dict.fromkeys(point.vary[key] for point in points)) for key in points[0].vary},
        settings={name: plain(getattr(scenario, name)) for name in sorted(scenario.model_fields_set)},
        versions=plan.versions,
        command=options.command,
        notes=[*plan.notes, *store.damaged, *auto_v_warnings(plan, done), *unfair_comparisons(records)],
        folder=folder,
        reused=reused,
        rank_by=options.rank_by,
    )
    if folder is not None and store.folder is not None:
        write_run(results, plan.rows, scenario, store.folder, options.tables, options.report)
    return results


def warned(results: Results) -> Results:
    """Make sure that a caller in Python hears of failed episodes, and of whatever else went wrong."""
    warn_of(results.notes, results.failures, stacklevel=4)
    return results


def _check_rank_by(column: str, named: Sequence[str]) -> None:
    if column not in (columns := [*MEANS, *QUANTILES, *named]):
        raise InputError(f"cannot rank by {column!r}: there is no such column. {suggest(str(column), columns)}")


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _seeds(seeds: Any) -> list[int]:
    if _is_whole(seeds):
        if not 1 <= seeds <= _MOST_SEEDS:
            raise InputError(f"'seeds' should be from 1 to {_MOST_SEEDS:,}, not {seeds}")
        return list(range(seeds))
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    if not listed or not all(_is_whole(seed) and seed >= 0 for seed in listed) or len(set(listed)) < len(listed):
        raise InputError(f"'seeds' should be a count, or different whole numbers from 0, not {seeds!r}")
    return [int(seed) for seed in listed]


def _places(plan: Plan, options: RunOptions) -> tuple[Path | None, Store]:
    folder, store = (None if path is None else Path(path).expanduser() for path in (options.out, options.store))
    if folder is None and options.default_name:
        digest = digest_of([(row.label, row.agent, row.vary, row.key) for row in plan.rows])
        folder, store = RUNS / f"{options.default_name}-{digest[:8]}", store or RUNS / "episodes"
    if folder is not None:
        check_folder(folder, MANIFEST, OUTPUTS)
        store = store or folder / "episodes"
    return folder, Store(store)
