"""From objectives to scores: 100 x (reference - agent) / (reference - bound)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

import numpy as np
import pandas as pd

from mec_gym.eval._results.columns import runs_of, value_of
from mec_gym.eval._results.records import Record
from mec_gym.eval._results.results import Results
from mec_gym.eval._results.summary import RANKED
from mec_gym.eval._suite.bootstrap import Estimate, Scores, Statistic, estimate, interquartile_mean, mean
from mec_gym.eval._suite.stored import Anchors, MethodResult, TaskResult, opening_of
from mec_gym.eval._suite.tasks import GROUPS, TASK

_SCORES = ("agent", "task", "objective", "reference", "bound", "score", "decision_ms", "score_ci", "status", "runs")
_OVERALL = ("agent", "tasks", "score", "score_ci", "interquartile_mean", "interquartile_mean_ci")
_NONE = Estimate(math.nan, math.nan)


def method_results(results: Results, anchors: Mapping[str, Anchors]) -> list[MethodResult]:
    """Gather the records of a suite's run by method and task."""
    records: defaultdict[str, defaultdict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in results.records:
        records[record.label][record.vary[TASK]].append(record)
    statuses = {
        (row["label"], row[f"vary.{TASK}"]): "trained on it" if row["trained_on"] else row["status"]
        for row in results.summary.to_dict("records")
    }

    def task_result(label: str, task: str, own: list[Record]) -> TaskResult:
        objective = {run[0].agent: [record.episode.objective for record in run] for run in runs_of(own)}
        figures = value_of(own, "decision_ms"), opening_of(own[0].episode), own[0].V
        return TaskResult(anchors[task].digest, statuses[label, task], objective, *figures)

    return [
        MethodResult(label, {task: task_result(label, task, own) for task, own in by_task.items()})
        for label, by_task in records.items()
    ]


def episode_scores(result: TaskResult | None, anchors: Anchors) -> Scores:
    """Return (runs, episodes) scores, whose mean is the task's; minus infinity where there is no score.

    Each episode is set against the reference's on that episode, since episodes differ more than agents do.
    """
    if result is None or result.status != RANKED:
        return np.full((1, len(anchors.reference)), -np.inf)
    saved = np.array(anchors.reference) - np.array(list(result.objective.values()))
    return np.asarray(100 * saved / (fmean(anchors.reference) - fmean(anchors.bound)))


def score_over(
    method: MethodResult, tasks: Sequence[str], anchors: Mapping[str, Anchors], statistic: Statistic = mean
) -> Estimate:
    """Return a method's score over some tasks; NaN unless it has a score on all of them."""
    if not all(task in method.tasks and method.tasks[task].status == RANKED for task in tasks):
        return _NONE
    same_runs = len({tuple(method.tasks[task].objective) for task in tasks}) == 1
    scores = [episode_scores(method.tasks[task], anchors[task]) for task in tasks]
    return estimate(statistic, scores, same_runs=same_runs)


def score_table(methods: Iterable[MethodResult], anchors: Mapping[str, Anchors]) -> pd.DataFrame:
    """Return a row for each method and task."""
    rows = []
    for method in methods:
        for task, result in method.tasks.items():
            objective = fmean(value for run in result.objective.values() for value in run)
            score = score_over(method, [task], anchors)
            ends = fmean(anchors[task].reference), fmean(anchors[task].bound)
            details = score.half_width, result.status, len(result.objective)
            rows.append((method.label, task, objective, *ends, score.value, result.decision_ms, *details))
    return pd.DataFrame(rows, columns=list(_SCORES))


def overall_table(methods: Iterable[MethodResult], anchors: Mapping[str, Anchors]) -> pd.DataFrame:
    """Return a row for each method on the generated tasks, and one on the real ones if it played any."""
    rows = [
        (each.label, group, *score_over(each, tasks, anchors), *score_over(each, tasks, anchors, interquartile_mean))
        for each in methods
        for group, tasks in GROUPS.items()
        if each.tasks.keys() & set(tasks)
    ]
    return pd.DataFrame(rows, columns=list(_OVERALL))
