"""`suite`: run an author's agents on the tasks, and score them against the stored references and bounds."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError, WarningNote
from mec_gym._platforms import readable
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec
from mec_gym._storage import file_errors, json_bytes, write_file
from mec_gym.agents import names as agent_names
from mec_gym.eval._compare import run_points, warned
from mec_gym.eval._plan.methods import Agents, Method, methods_of, under_wrappers
from mec_gym.eval._plan.points import Point
from mec_gym.eval._plan.training_runs import saved_run, training_spent
from mec_gym.eval._results.results import Results
from mec_gym.eval._run import Folder, RunOptions
from mec_gym.eval._store.csv import write_csv
from mec_gym.eval._suite.results import SuiteResults
from mec_gym.eval._suite.scores import Run, method_results
from mec_gym.eval._suite.stored import Anchors, MethodResult, opening_of, stored_anchors, stored_methods
from mec_gym.eval._suite.tasks import TASK, TASKS, Download, Suite, Task

VERSION = 2
STATISTICS = 2  # how intervals are computed; a folder of release 0.1.0 names none, and has 1
SUITE_MANIFEST = "suite.json"
_EACH_TASK = "{task}"
_ESTIMATE_CAPACITIES = ("adaptive", "thompson")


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
    suite: str = "v1",
    validation: bool = False,
) -> SuiteResults:
    """Score agents on the benchmark suite. Only they are run: references, bounds and baselines are stored.

    The other arguments are those of `compare`.

    Args:
        agents: As for `compare`. In a spec, `{task}` stands for the task's name, and may come with wildcards for a
            group of runs. A folder of `train_suite` is such a group. With no agent, the result is the leaderboard.
        tasks: Names; by default the generated tasks and, with `data`, the two San Francisco ones.
        data: The San Francisco cab traces, as a folder or an archive.
        secret_seed: Play the generated tasks on other episodes. Their references and bounds are then computed too.
        suite: The version, "v1" or "v2". Their scores do not compare.
        validation: Play the generated tasks on their validation episodes, which are for tuning.

    Raises:
        InputError: A task or a spec is wrong, `data` is not the right download, or the folder cannot be written.
    """
    options = RunOptions(jobs=jobs, out=out, scheduler=scheduler, fresh=fresh, progress=progress, timeout=timeout)
    played = Suite(suite, secret_seed, validation)
    scored = run_tasks(played, agents, tasks, data, replace(options, agent_wrappers=agent_wrappers))
    warned(scored.results)
    return scored


def run_tasks(
    suite: Suite,
    agents: Agents | None,
    names: str | Iterable[str] | None,
    data: Download | None,
    options: RunOptions,
    *,
    report: bool = True,
    forecast: str = "",
) -> SuiteResults:
    """See `suite`. `forecast` is the spec of one more wrapper for each scenario."""
    if agents is None:
        if not suite.plays_test_episodes or options.out is not None:
            raise InputError("there is no agent to run: give --agent. With no options, the stored scores are shown")
        anchors = {task.name: stored_anchors()[task.name] for task in suite.tasks(names)}
        options.show(board := SuiteResults(Results([]), suite, anchors, _stored_rows(suite, anchors), []))
        return board
    tasks, notes = suite.chosen(names, data)
    scenarios = {task: task.scenario(data) for task in tasks}
    methods_given, points, entered = methods_of(agents), [], []
    for task, city in scenarios.items():
        if own := _methods_for(task, methods_given, options.agent_wrappers, notes):
            city = city.replace(wrappers=(*city.wrappers, forecast)) if forecast else city
            seeds = suite.seeds(task)
            points.append(Point({TASK: task.name}, city, may_refuse=True, seeds=seeds, methods=own, keeps_actions=True))
            entered += [(method.label, readable(method.name), task.name) for method in own]
    if absent := {method.label for method in methods_given} - {label for label, _, _ in entered}:
        raise InputError(f"{min(absent)} has no run for any task. {' '.join(notes)}")
    notes += ["These are validation episodes, for tuning. Report those of a run without it."] * suite.validation
    # The anchors come last, so that no time goes into the bounds of a secret seed before a mistyped agent is noticed.
    scored: list[SuiteResults] = []
    unshown = replace(options, show=RunOptions.show)

    def finish(results: Results) -> None:
        results.notes += dict.fromkeys(notes)
        ended: list[Any] = [*results.records, *results.failures]
        played = {(each.label, each.agent, each.vary[TASK]) for each in ended}
        refused = [run for run in entered if run not in played]
        scored.append(score(results, suite, anchors_for(scenarios, suite, unshown), refused))
        for result in (result for method in scored[0]._methods for result in method.tasks.values()):
            result.training.update(training_spent(result.objective))
        options.show(scored[0])
        if results.folder is not None:
            _write(scored[0], refused, results.folder)
            if report:
                from mec_gym.eval._suite.report import write_suite_report

                write_suite_report(scored[0], results.folder)

    results = run_points(Scenario(), points, methods_given, replace(unshown, report=finish, self_contained=True))
    if not scored:
        finish(results)
    return scored[0]


def score(results: Results, suite: Suite, anchors: dict[str, Anchors], refused: Iterable[Run]) -> SuiteResults:
    """Score a run's records. The stored rows compare with them only on the test episodes."""
    rows = _stored_rows(suite, anchors) if suite.plays_test_episodes else ()
    stored = [replace(row, label=f"{row.label} (stored)") for row in rows]
    return SuiteResults(results, suite, anchors, method_results(results, anchors, refused), stored)


def _stored_rows(suite: Suite, names: Container[str]) -> list[MethodResult]:
    return [
        replace(row, tasks=tasks)
        for row in stored_methods(suite.version)
        if (tasks := {name: result for name, result in row.tasks.items() if name in names})
    ]


def anchors_for(scenarios: Mapping[Task, Scenario], suite: Suite, options: RunOptions) -> dict[str, Anchors]:
    """Return the stored anchors, or those that the stored reference has on a secret seed's episodes."""
    stored = stored_anchors(suite.validation)
    return {
        task.name: stored[task.name]
        if suite.secret_seed is None
        else computed_anchors(stored[task.name], task, scenario, suite.seeds(task), options)
        for task, scenario in scenarios.items()
    }


def computed_anchors(
    anchors: Anchors, task: Task, scenario: Scenario, seeds: Sequence[int], options: RunOptions, *, bound: bool = True
) -> Anchors:
    """Return `anchors` with the reference and the bound of some episodes. Bounds are kept in the user's cache."""
    point = Point({}, scenario, seeds=seeds, bound=task.bound)
    options = replace(options, bound=bound, out=None, store=None, default_name=None, report=None)
    results = run_points(scenario, [point], under_wrappers(methods_of(anchors.agent), task.agent_wrappers), options)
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


def _methods_for(task: Task, methods: Iterable[Method], wrappers: Sequence[Any], notes: list[str]) -> list[Method]:
    """Return the runs that play a task. A training run that does not exist is left out, with a note."""
    own = []
    for method in methods:
        runs = _runs_for(task, method, method.source) if isinstance(method.source, str) else [method]
        notes += [f"{method.label} is left out of {task.name}: it has no run for it."] * (not runs)
        for run in runs:
            params = shipped_params(task, run.source) | run.params
            needed = [] if "agent_wrappers" in run.params else params.get("agent_wrappers", [])
            own += under_wrappers([replace(run, params=params)], [*(x for x in needed if x not in wrappers), *wrappers])
            if task.agent_wrappers and not (wrappers or "agent_wrappers" in params or _estimates(run.source)):
                unseen = f"{task.name} hides the capacities. Unless {run.label} estimates them, give --agent-wrapper"
                notes.append(WarningNote(f"{unseen} {task.agent_wrappers[0]}."))
    return own


def _estimates(source: Any) -> bool:
    saved = saved_run(source)
    return source in _ESTIMATE_CAPACITIES or bool(saved and saved.settings.get("agent_wrappers"))


def shipped_params(task: Task, agent: Any) -> dict[str, Any]:
    """Return what a shipped agent has on a task, unless its spec says otherwise: `myopic` plays as the reference."""
    is_reference = agent == "myopic" and task.version != "v1"
    params = dict(Spec.parse(stored_anchors()[task.name].agent).params) if is_reference else {}
    if task.agent_wrappers and agent in agent_names() and agent not in _ESTIMATE_CAPACITIES:
        params["agent_wrappers"] = list(task.agent_wrappers)
    return params


def _runs_for(task: Task, method: Method, source: str) -> list[Method]:
    """Put the task's name in place of `{task}`. A folder of `mec-train --suite` stands for FOLDER/{task}/*."""
    spec, target = method.name.strip(), Spec.parse(method.name).target
    if source not in agent_names() and any(glob.glob(f"{glob.escape(source)}/{name}/*/agent.json") for name in TASKS):
        pattern = f"{glob.escape(source)}/{task.name}/*/"
    elif _EACH_TASK in source and ":" not in os.path.basename(source):
        pattern = source.replace(_EACH_TASK, task.name)
        pattern = glob.escape(pattern) if os.path.exists(pattern) else pattern
    else:
        return methods_of({method.label: spec.replace(_EACH_TASK, task.name)}) if _EACH_TASK in spec else [method]
    params = spec.removeprefix(target).replace(_EACH_TASK, task.name)
    specs = [path.rstrip("/\\") + params for path in sorted(glob.glob(pattern))]
    return methods_of({method.label: specs}) if specs else []


def _write(scored: SuiteResults, refused: Sequence[Run], folder: Path) -> None:
    manifest = {
        "version": VERSION,
        "statistics": STATISTICS,
        "suite": scored._suite.version,
        "secret_seed": scored._suite.secret_seed,
        "validation": scored._suite.validation,
        "refused": refused,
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
