"""The suite's tables, for the terminal, the report and the leaderboard."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean

import numpy as np

from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.console import MARKS, TimeUnit, with_caveats
from mec_gym.eval._suite.bootstrap import Estimate, interquartile_mean, probability_of_improvement
from mec_gym.eval._suite.scores import LEAST_RUNS, episode_scores, has_too_few_runs, score_over
from mec_gym.eval._suite.stored import Anchors, MethodResult, TaskResult
from mec_gym.eval._suite.tasks import TASKS, Suite

_SCALE = "0 is the reference and 100 the bound; ± is a 95% confidence interval."
_RULES = {
    "v1": "over: above a limit, so no score.",
    "v2": "A run that is over a limit, fails or refuses scores -100, and no score is lower. On silent-outages the "
    "reference plays under EstimatedCapacity, as does each shipped agent or run of mec-train --suite that does not "
    "estimate capacities itself. On the real data, 0 is the paper's controller.",
}


def ranked(methods: Sequence[MethodResult], anchors: Mapping[str, Anchors], suite: Suite) -> list[MethodResult]:
    """Sort by the overall score. Methods without one follow, by their mean over the tasks that they have a score on."""

    def key(method: MethodResult) -> tuple[bool, bool, float]:
        tasks = [task for task in suite.groups["generated"] if task in anchors]
        scores = [episode_scores(method, task, anchors[task]).mean() for task in tasks]
        finite = [score for score in scores if math.isfinite(score)]
        return bool(method.forecast), len(finite) < len(scores), -fmean(finite) if finite else math.inf

    return sorted(methods, key=key)


def tasks_table(methods: Sequence[MethodResult], anchors: Mapping[str, Anchors]) -> ReportTable:
    """Each method's objective and score on each task."""
    rows = []
    for method, task, result in [(own, *each) for own in methods for each in own.tasks.items()]:
        played = [value for run in result.objective.values() for value in run]
        means = {"objective": played, "reference": anchors[task].reference, "bound": anchors[task].bound}
        unit = TimeUnit.fitting([fmean(anchors[task].reference)])
        rows.append(
            {"agent": _name(method, [task]), "task": task}
            | {name: f"{unit.text(fmean(each))} {unit.symbol}" if each else "" for name, each in means.items()}
            | {"score": score_text(score_over(method, [task], anchors)) + _mark(result) or result.status}
            | {"decision (ms)": f"{result.decision_ms:.3f}" if played else ""}
            | training_cells([result])
        )
    caption = f"Means over each task's episodes, and its training runs. {_SCALE}"
    return ReportTable.of("scores", "Scores by task", caption, rows, numbers=7)


def training_cells(results: Sequence[TaskResult]) -> dict[str, str]:
    """The mean cost of one training run, where `mec-train` recorded it."""
    if not (spent := [result.training for result in results if result.training]):
        return {"training slots": "", "CPU-minutes": ""}
    slots, seconds = (fmean(each[name] for each in spent) for name in ("slots", "cpu_seconds"))
    return {"training slots": f"{slots:,.0f}", "CPU-minutes": f"{seconds / 60:.1f}"}


def leaderboard_table(methods: Sequence[MethodResult], anchors: Mapping[str, Anchors], suite: Suite) -> ReportTable:
    """A row for each method, with its overall scores and a column for each task."""
    generated, real = suite.groups.values()
    rows = [
        {
            "agent": _name(method, method.tasks),
            "overall": score_text(score_over(method, generated, anchors)),
            "IQM": score_text(score_over(method, generated, anchors, interquartile_mean)),
            "real data": score_text(score_over(method, real, anchors)),
            **{task.rpartition("-")[0]: _task_cell(method, task, anchors) for task in TASKS if task in anchors},
        }
        for method in ranked(methods, anchors, suite)
    ]
    caption = (
        f"{_SCALE} The overall score is the mean over the {len(generated)} generated tasks, and needs all of them; "
        f"IQM is their interquartile mean. {_RULES[suite.version]}"
    )
    if per_task := [method.label for method in methods if method.per_task]:
        caption += f" Trained for each task: {', '.join(per_task)}."
    return ReportTable.of("suite", f"Scores on {suite.title}", caption, rows, numbers=len(rows[0]) - 1)


def improvement_table(
    methods: Sequence[MethodResult], others: Sequence[MethodResult], anchors: Mapping[str, Anchors], suite: Suite
) -> ReportTable:
    """The probability that each method improves on the reference and on each other method."""

    def chance(ours: MethodResult, theirs: MethodResult | None) -> str:
        if theirs is ours or not (tasks := [task for task in ours.tasks if theirs is None or task in theirs.tasks]):
            return ""
        first = [episode_scores(ours, task, anchors[task]) for task in tasks]
        second = [
            episode_scores(theirs, task, anchors[task]) if theirs else np.zeros((1, own.shape[1]))
            for task, own in zip(tasks, first, strict=True)
        ]
        return f"{probability_of_improvement(first, second):.0%}"

    rivals = [None, *ranked([*methods, *others], anchors, suite)]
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


def _name(method: MethodResult, tasks: Collection[str]) -> str:
    caveats = [f"fewer than {LEAST_RUNS} runs"] * has_too_few_runs(method, tasks)
    caveats += dict.fromkeys(caveat for task in tasks for caveat in method.tasks[task].caveats)
    return with_caveats({"label": method.label, "trained_on": False, "caveats": caveats})


def _task_cell(method: MethodResult, task: str, anchors: Mapping[str, Anchors]) -> str:
    if (result := method.tasks.get(task)) is None:
        return ""
    score = episode_scores(method, task, anchors[task]).mean()
    return f"{score:z,.0f}{_mark(result)}" if math.isfinite(score) else MARKS[result.status]


def _mark(result: TaskResult) -> str:
    """Say why runs have the lowest score, and how many if not all."""
    if not result.lowest:
        return ""
    some = len(result.lowest) < len(result.objective)
    return f" ({f'{len(result.lowest)} ' * some}{MARKS.get(result.status, result.status)})"
