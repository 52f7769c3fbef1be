"""`suite`: run an author's agents on the tasks, and score them against the stored references and bounds."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Whole, checked
from mec_gym._spec.spec import Spec
from mec_gym._storage import file_errors, json_bytes, write_file
from mec_gym.eval._compare import run_points, warned
from mec_gym.eval._plan.methods import Agents, Method, methods_of, under_wrappers
from mec_gym.eval._plan.points import Point
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import Folder, RunOptions
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._suite.results import SuiteResults
from mec_gym.eval._suite.scores import method_results
from mec_gym.eval._suite.stored import Anchors, opening_of, stored_anchors, stored_methods
from mec_gym.eval._suite.tasks import TASK, TASKS, WHERE_THE_DATA_IS, Download, Task, tasks_named

VERSION = 1
SUITE_MANIFEST = "suite.json"
_EACH_TASK = "{task}"


def suite(
    agents: Agents | None = None,
    *,
    tasks: str | Iterable[str] | None = None,
    data: Download | None = None,
    secret_seed: int | None = None,
    jobs: int | None = None,
    out: Folder | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = False,
    timeout: float | None = None,
    agent_wrappers: Sequence[Any] = (),
) -> SuiteResults:
    """Score agents on the benchmark suite. Only they are run: references, bounds and baselines are stored.

    The other arguments are those of `compare`.

    Args:
        agents: As for `compare`. In a spec, `{task}` stands for the task's name, and may come with wildcards for a
            group of runs. With no agent, the result is the stored leaderboard.
        tasks: Names; by default the nine generated tasks and, with `data`, the two San Francisco ones.
        data: The San Francisco cab traces, as a folder or an archive.
        secret_seed: Play the generated tasks on other episodes. Their references and bounds are then computed too.

    Raises:
        InputError: A task or a spec is wrong, `data` is not the right download, or the folder cannot be written.
    """
    options = RunOptions(jobs=jobs, out=out, scheduler=scheduler, fresh=fresh, progress=progress, timeout=timeout)
    scored = run_tasks(agents, tasks, data, secret_seed, replace(options, agent_wrappers=agent_wrappers))
    warned(scored.results)
    return scored


def run_tasks(
    agents: Agents | None,
    names: str | Iterable[str] | None,
    data: Download | None,
    secret_seed: int | None,
    options: RunOptions,
    *,
    report: bool = True,
) -> SuiteResults:
    """See `suite`."""
    secret_seed = None if secret_seed is None else checked("secret_seed", secret_seed, Whole)
    if agents is None:
        if secret_seed is not None or options.out is not None:
            raise InputError("there is no agent to run: give --agent. With no options, the stored scores are shown")
        anchors = {task.name: stored_anchors()[task.name] for task in tasks_named(names or TASKS)}
        methods = [replace(row, tasks={n: row.tasks[n] for n in anchors if n in row.tasks}) for row in stored_methods()]
        options.show(board := SuiteResults(Results([]), anchors, [method for method in methods if method.tasks], []))
        return board
    tasks, notes = _chosen(names, data, secret_seed)
    scenarios = {task: task.scenario(data) for task in tasks}
    methods_given = methods_of(agents)
    points = [
        Point({TASK: task.name}, city, may_refuse=True, seeds=task.seeds(secret_seed), methods=own, keeps_actions=True)
        for task, city in scenarios.items()
        if (own := under_wrappers(_methods_for(task, methods_given, notes), options.agent_wrappers))
    ]
    present = {method.label for point in points for method in point.methods or ()}
    if absent := {method.label for method in methods_given} - present:
        raise InputError(f"{min(absent)} has no run for any task. {' '.join(notes)}")
    # The anchors come last, so that no time goes into the bounds of a secret seed before a mistyped agent is noticed.
    scored: list[SuiteResults] = []
    unshown = replace(options, show=RunOptions.show)

    def finish(results: Results) -> None:
        results.notes += notes
        scored.append(score(results, anchors_for(scenarios, secret_seed, unshown), secret_seed))
        options.show(scored[0])
        if results.folder is not None:
            _write(scored[0], secret_seed, results.folder)
            if report:
                from mec_gym.eval._suite.report import write_suite_report

                write_suite_report(results, scored[0]._methods, scored[0]._stored, scored[0]._anchors, results.folder)

    results = run_points(Scenario(), points, methods_given, replace(unshown, report=finish, self_contained=True))
    if not scored:
        finish(results)
    return scored[0]


def score(results: Results, anchors: dict[str, Anchors], secret_seed: int | None) -> SuiteResults:
    """Score a run's records. The stored rows compare with them only on the public episodes."""
    stored = [
        replace(row, label=f"{row.label} (stored)", tasks=tasks)
        for row in (stored_methods() if secret_seed is None else ())
        if (tasks := {name: result for name, result in row.tasks.items() if name in anchors})
    ]
    return SuiteResults(results, anchors, method_results(results, anchors), stored)


def anchors_for(scenarios: Mapping[Task, Scenario], secret_seed: int | None, options: RunOptions) -> dict[str, Anchors]:
    """Return the stored anchors, or those of a secret seed's episodes at the stored V."""
    stored = stored_anchors()
    return {
        task.name: stored[task.name]
        if secret_seed is None
        else computed_anchors(stored[task.name], task, scenario, options, secret_seed=secret_seed)
        for task, scenario in scenarios.items()
    }


def computed_anchors(
    anchors: Anchors,
    task: Task,
    scenario: Scenario,
    options: RunOptions,
    *,
    secret_seed: int | None = None,
    bound: bool = True,
) -> Anchors:
    """Return `anchors` with the reference and the bound of a task's episodes. Bounds are kept in the user's cache."""
    seeds = task.seeds(secret_seed)
    point = Point({}, scenario, seeds=seeds, bound_sweeps=task.bound_sweeps)
    options = replace(options, bound=bound, out=None, store=None, default_name=None, report=None)
    results = run_points(scenario, [point], methods_of(f"best-response:V={anchors.V!r}"), options)
    bounds = [record.bound for record in results.records if record.bound is not None] if bound else anchors.bound
    if results.failures or len(bounds) < len(seeds):
        raise InputError(f"a reference or a bound could not be computed. {' '.join(map(str, results.failures))}")
    episodes = [record.episode for record in results.records]
    return replace(
        anchors, reference=[each.objective for each in episodes], bound=bounds, opening=opening_of(episodes[0])
    )


def actions_digest(actions: NDArray[np.int16]) -> str:
    """Return a digest of an episode's actions."""
    return hashlib.sha256(np.ascontiguousarray(actions, "<i8").tobytes()).hexdigest()[:16]


def _chosen(
    names: str | Iterable[str] | None, data: Download | None, secret_seed: int | None
) -> tuple[list[Task], list[str]]:
    """Return the tasks to run, and a note on those that are left out."""
    no_secret = "The San Francisco tasks have no other test days, so a secret seed does not apply to them."
    if names:
        tasks = tasks_named(names)
        if secret_seed is not None and any(task.is_real for task in tasks):
            raise InputError(no_secret)
        return tasks, []
    if data is not None and secret_seed is None:
        return list(TASKS.values()), []
    generated = [task for task in TASKS.values() if not task.is_real]
    return generated, [WHERE_THE_DATA_IS if secret_seed is None else no_secret]


def _methods_for(task: Task, methods: Iterable[Method], notes: list[str]) -> list[Method]:
    """Put the task's name in place of `{task}`. A training run that does not exist is left out, with a note."""
    own = []
    for method in methods:
        if not isinstance(method.source, str) or _EACH_TASK not in method.name:
            own.append(method)
            continue
        spec = method.name.replace(_EACH_TASK, task.name).strip()
        target, specs = Spec.parse(spec).target, [spec]
        is_path = _EACH_TASK in method.source and ":" not in os.path.basename(target)
        if is_path and not os.path.exists(pattern := os.path.expanduser(target)):
            specs = [path + spec.removeprefix(target) for path in sorted(glob.glob(pattern))]
        if specs:
            own += methods_of({method.label: specs})
        else:
            notes.append(f"{method.label} is left out of {task.name}: there is no {target}.")
    return own


def _write(scored: SuiteResults, secret_seed: int | None, folder: Path) -> None:
    manifest = {
        "version": VERSION,
        "secret_seed": secret_seed,
        "tasks": {name: anchors.digest for name, anchors in scored._anchors.items()},
        "actions": [
            [record.label, record.agent, record.vary[TASK], record.seed, actions_digest(record.episode.actions)]
            for record in scored.results.records
            if record.episode.actions is not None
        ],
    }
    with file_errors("write", folder):
        write_file(folder / SUITE_MANIFEST, json_bytes(manifest))
        write_csv(scored.scores, folder / "scores.csv")
        write_csv(scored.overall, folder / "overall.csv")
