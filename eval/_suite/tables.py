"""The suite's tables, for the terminal, the report and the leaderboard."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.console import MARKS, TimeUnit
from mec_gym.eval._suite.bootstrap import Estimate, interquartile_mean, probability_of_improvement
from mec_gym.eval._suite.scores import episode_scores, score_over, score_table
from mec_gym.eval._suite.stored import Anchors, MethodResult
from mec_gym.eval._suite.tasks import GROUPS, TASKS

_SCALE = "0 is the reference and 100 the bound; ± is a 95% confidence interval."


def ranked(methods: Sequence[MethodResult], anchors: Mapping[str, Anchors]) -> list[MethodResult]:
    """Sort by the overall score. Methods without one follow, by their mean over the tasks that they have a score on."""

    def key(method: MethodResult) -> tuple[bool, float]:
        scores = [
            episode_scores(method.tasks.get(task), anchors[task]).mean()
            for task in GROUPS["generated"]
            if task in anchors
        ]
        finite = [score for score in scores if math.isfinite(score)]
        return len(finite) < len(scores), -fmean(finite) if finite else math.inf

    return sorted(methods, key=key)


def tasks_table(methods: Sequence[MethodResult], anchors: Mapping[str, Anchors]) -> ReportTable:
    """Each method's objective and score on each task."""
    rows = []
    for row in score_table(methods, anchors).to_dict("records"):
        unit = TimeUnit.fitting([row["reference"]])
        rows.append(
            {"agent": row["agent"], "task": row["task"]}
            | {name: f"{unit.text(row[name])} {unit.symbol}" for name in ("objective", "reference", "bound")}
            | {"score": score_text(Estimate(row["score"], row["score_ci"])) or row["status"]}
            | {"decision (ms)": f"{row['decision_ms']:.3f}"}
        )
    caption = f"Means over each task's test episodes. {_SCALE}"
    return ReportTable.of("scores", "Scores by task", caption, rows, numbers=5)


def leaderboard_table(methods: Sequence[MethodResult], anchors: Mapping[str, Anchors]) -> ReportTable:
    """A row for each method, with its overall scores and a column for each task."""
    rows = [
        {
            "agent": method.label,
            "overall": score_text(score_over(method, GROUPS["generated"], anchors)),
            "IQM": score_text(score_over(method, GROUPS["generated"], anchors, interquartile_mean)),
            "real data": score_text(score_over(method, GROUPS["real"], anchors)),
            **{task.rpartition("-")[0]: _task_cell(method, task, anchors) for task in TASKS if task in anchors},
        }
        for method in ranked(methods, anchors)
    ]
    caption = (
        f"{_SCALE} The overall score is the mean over the nine generated tasks, and needs all of them; IQM is their "
        "interquartile mean. over: above a limit, so no score."
    )
    return ReportTable.of("suite", "Scores on the mec-gym suite, v1", caption, rows, numbers=len(rows[0]) - 1)


def improvement_table(
    methods: Sequence[MethodResult], others: Sequence[MethodResult], anchors: Mapping[str, Anchors]
) -> ReportTable:
    """The probability that each method improves on the reference and on each other method."""

    def chance(ours: MethodResult, theirs: MethodResult | None) -> str:
        if theirs is ours or not (tasks := [task for task in ours.tasks if theirs is None or task in theirs.tasks]):
            return ""
        first = [episode_scores(ours.tasks[task], anchors[task]) for task in tasks]
        second = [
            episode_scores(theirs.tasks[task], anchors[task]) if theirs else np.zeros((1, own.shape[1]))
            for task, own in zip(tasks, first, strict=True)
        ]
        return f"{probability_of_improvement(first, second):.0%}"

    rivals = [None, *ranked([*methods, *others], anchors)]
    rows = [
        [rival.label if rival else "the reference", *(chance(method, rival) for method in methods)] for rival in rivals
    ]
    caption = (
        "How often a run of the column's agent beats one of the row's on the same episode, over the tasks that both "
        "played. Having no score loses to any score, and a tie counts half."
    )
    columns = ["against", *(method.label for method in methods)]
    return ReportTable(
        "improvement", "Probability of improvement", caption, columns, [row for row in rows if any(row[1:])], 1
    )


def score_text(score: Estimate) -> str:
    """Format a score with its interval; empty if there is none."""
    if math.isnan(score.value):
        return ""
    return f"{score.value:z,.1f}" + ("" if math.isnan(score.half_width) else f" ± {score.half_width:,.1f}")


def _task_cell(method: MethodResult, task: str, anchors: Mapping[str, Anchors]) -> str:
    if (result := method.tasks.get(task)) is None:
        return ""
    return MARKS.get(result.status) or f"{episode_scores(result, anchors[task]).mean():z,.0f}"
