"""From objectives to scores: 100 x (reference - agent) / (reference - bound)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np
import pandas as pd

from mec_gym.eval._results.columns import runs_of, value_of
from mec_gym.eval._results.records import Record
from mec_gym.eval._results.results import Results
from mec_gym.eval._results.summary import INCOMPLETE, RANKED, SEES_THE_FUTURE, status_of
from mec_gym.eval._suite import bootstrap
from mec_gym.eval._suite.bootstrap import Estimate, Scores, Statistic
from mec_gym.eval._suite.stored import Anchors, MethodResult, TaskResult, opening_of
from mec_gym.eval._suite.tasks import TASK, TASKS, Suite

LOWEST, LEAST_RUNS = -100.0, 3  # on a task of v2: the score, and the runs of a learner that is trained for it
REFUSED = "refused"
Run = tuple[str, str, str]  # label, agent, task

_SCORES = ("agent", "task", "objective", "reference", "bound", "score", "decision_ms", "score_ci", "status", "runs")
_OVERALL = ("agent", "tasks", "score", "score_ci", "interquartile_mean", "interquartile_mean_ci")
_NONE = Estimate(math.nan, math.nan)


def method_results(results: Results, anchors: Mapping[str, Anchors], refused: Iterable[Run]) -> list[MethodResult]:
    """Gather the records of a suite's run by method and task."""
    records: defaultdict[str, defaultdict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in results.records:
        records[record.label][record.vary[TASK]].append(record)
    statuses = {
        (row["label"], row[f"vary.{TASK}"]): "trained on it" if row["trained_on"] else row["status"]
        for row in results.summary.to_dict("records")
    }
    unplayed: defaultdict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    failed = [(failure.label, failure.agent, failure.vary[TASK]) for failure in results.failures]
    for (label, agent, task), status in (dict.fromkeys(failed, INCOMPLETE) | dict.fromkeys(refused, REFUSED)).items():
        if task in anchors and TASKS[task].version != "v1":
            unplayed[label, task][agent] = status
            records[label].setdefault(task, [])

    def task_result(label: str, task: str, own: list[Record]) -> TaskResult:
        runs, status = {run[0].agent: run for run in runs_of(own)}, statuses.get((label, task), REFUSED)
        objective = {agent: [record.episode.objective for record in run] for agent, run in runs.items()}
        figures = (value_of(own, "decision_ms"), opening_of(own[0].episode), own[0].V) if own else (0.0, 0.0, None)
        caveats = list(own[0].caveats if own else ())
        result = TaskResult(anchors[task].digest, status, objective, *figures, caveats=caveats)
        if TASKS[task].version == "v1" or status == SEES_THE_FUTURE:
            return result
        by_run = {agent: status_of(run) for agent, run in runs.items()} | unplayed[label, task]
        lowest = {agent: status for agent, status in sorted(by_run.items()) if status != RANKED}
        objective = {agent: objective.get(agent, []) for agent in sorted(by_run)}
        return replace(result, status=next(iter(lowest.values()), RANKED), objective=objective, lowest=lowest)

    return [
        MethodResult(label, {task: task_result(label, task, by_task[task]) for task in TASKS if task in by_task})
        for label, by_task in records.items()
    ]


def episode_scores(method: MethodResult, task: str, anchors: Anchors) -> Scores:
    """Return (runs, episodes) scores, whose mean is the task's; minus infinity where there is no score.

    Each episode is set against the reference's on that episode, since episodes differ more than agents do.
    """
    if (result := method.tasks.get(task)) is None or not (result.status == RANKED or result.lowest):
        return np.full((1, len(anchors.reference)), -np.inf)
    scores = np.full((len(result.objective), len(anchors.reference)), LOWEST)
    for row, (run, objective) in enumerate(result.objective.items()):
        if run not in result.lowest and (TASKS[task].version == "v1" or anchors.score(fmean(objective)) > LOWEST):
            scores[row] = 100 * np.subtract(anchors.reference, objective) / anchors.gap
    return scores


def has_too_few_runs(method: MethodResult, tasks: Iterable[str]) -> bool:
    """Say whether a learner that is trained for each task lacks the runs that an interval needs on one of these."""
    counts = [len(method.tasks[task].objective) for task in tasks if TASKS[task].version != "v1"]
    return method.per_task and min(counts, default=LEAST_RUNS) < LEAST_RUNS


def score_over(
    method: MethodResult,
    tasks: Sequence[str],
    anchors: Mapping[str, Anchors],
    statistic: Statistic = bootstrap.mean,
    released: bool = False,
) -> Estimate:
    """Return a method's score over some tasks; NaN unless it has a score on all of them.

    With `released`, the interval is that of release 0.1.0, which took every task's episodes as its own and each gap
    between reference and bound as exact.
    """
    scores = [episode_scores(method, task, anchors[task]) for task in tasks if task in method.tasks]
    if not 0 < len(tasks) == len(scores) or not all(np.isfinite(each).all() for each in scores):
        return _NONE
    runs = [tuple(method.tasks[task].objective) for task in tasks]
    if released:
        luck = [("" if len(set(runs)) == 1 else task, task) for task in tasks]
        return bootstrap.estimate(statistic, scores, luck, released=True)
    for task, each in zip(tasks, scores, strict=True):
        # The delta method for a ratio of means: an episode with a wide gap adds to the denominator too.
        wider = np.subtract(anchors[task].reference, anchors[task].bound) / anchors[task].gap - 1
        each -= each.mean(axis=1, keepdims=True) * wider * (each != LOWEST)
    episodes = [TASKS[task].shares or task for task in tasks]
    found = bootstrap.estimate(statistic, scores, list(zip(runs, episodes, strict=True)))
    return found._replace(half_width=math.nan) if has_too_few_runs(method, tasks) else found


def score_table(
    methods: Iterable[MethodResult], anchors: Mapping[str, Anchors], released: bool = False
) -> pd.DataFrame:
    """Return a row for each method and task."""
    rows = []
    for method in methods:
        for task, result in method.tasks.items():
            objective = fmean([value for run in result.objective.values() for value in run] or [math.nan])
            score = score_over(method, [task], anchors, released=released)
            ends = fmean(anchors[task].reference), fmean(anchors[task].bound)
            details = score.half_width, result.status, len(result.objective)
            rows.append((method.label, task, objective, *ends, score.value, result.decision_ms, *details))
    return pd.DataFrame(rows, columns=list(_SCORES))


def overall_table(
    methods: Iterable[MethodResult], anchors: Mapping[str, Anchors], suite: Suite, released: bool = False
) -> pd.DataFrame:
    """Return a row for each method on the generated tasks, and one on the real ones if it played any."""
    statistics = bootstrap.mean, bootstrap.released_interquartile_mean if released else bootstrap.interquartile_mean
    rows = [
        (method.label, group, *(x for each in statistics for x in score_over(method, tasks, anchors, each, released)))
        for method in methods
        for group, tasks in suite.groups.items()
        if method.tasks.keys() & set(tasks)
    ]
    return pd.DataFrame(rows, columns=list(_OVERALL))
