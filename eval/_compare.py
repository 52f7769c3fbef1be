"""`compare` and `sweep`. A comparison is a sweep in which nothing varies."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mec_gym._errors import InputError, suggest
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._plan.methods import Agents, Method, methods_of
from mec_gym.eval._plan.points import Point, points_of
from mec_gym.eval._plan.training_part import TrainingPart
from mec_gym.eval._results.columns import MEANS, QUANTILES, named_columns
from mec_gym.eval._results.results import Results
from mec_gym.eval._results.warnings import warn_of
from mec_gym.eval._run import Folder, RunOptions, carried_out, plan_for
from mec_gym.eval._run_folder import OUTPUTS, write_run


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
        fresh: Delete what is stored of these episodes, and compute them again.
        progress: Show a progress bar.
        timeout: Seconds after which an episode fails, compilation left out. Episodes then always run in workers.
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
        timeout=timeout,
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
    timeout: float | None = None,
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
        timeout=timeout,
        rank_by=rank_by,
        validation=validation,
        training=training,
    )
    return warned(run_sweep(Scenario.load(scenario), vary, agents, options))


def run_sweep(
    scenario: Scenario, vary: Mapping[str, Iterable[Any]], agents: Agents | None, options: RunOptions
) -> Results:
    """Run agents at every combination of the varied values."""
    return run_points(scenario, points_of(scenario, vary), methods_of(agents), options)


def run_points(scenario: Scenario, points: Sequence[Point], methods: Sequence[Method], options: RunOptions) -> Results:
    """Run agents at some points, which were derived from `scenario`."""
    if not str(options.rank_by).startswith("metrics."):  # which metrics there are shows only in the episodes
        names = {name for point in points for name in point.scenario.constraints}
        _check_rank_by(options.rank_by, [f"{kind}.{name}" for name in names for kind in ("usage", "of_limit")])
    plan = plan_for(points, methods, options)
    with carried_out([plan], options, OUTPUTS) as run:
        results = run.results(plan, scenario, points)
        if results.records:
            _check_rank_by(options.rank_by, named_columns(results.records))
        if run.folder is not None and run.store.folder is not None:
            write_run(results, plan.rows, scenario, run.store.folder, options.tables, options.report)
    return results


def warned(results: Results) -> Results:
    """Make sure that a caller in Python hears of failed episodes, and of whatever else went wrong."""
    warn_of(results.notes, results.failures, stacklevel=4)
    return results


def _check_rank_by(column: str, named: Sequence[str]) -> None:
    if column not in (columns := [*MEANS, *QUANTILES, *named]):
        raise InputError(f"cannot rank by {column!r}: there is no such column. {suggest(str(column), columns)}")
