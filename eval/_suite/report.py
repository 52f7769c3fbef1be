"""The suite's `report.html`, with the performance profile."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mec_gym.eval._report.chart import Chart
from mec_gym.eval._report.looks import lines, looks_of
from mec_gym.eval._report.page import Page, Section, publish
from mec_gym.eval._report.run_tables import results_table
from mec_gym.eval._suite.bootstrap import profile
from mec_gym.eval._suite.results import SuiteResults
from mec_gym.eval._suite.scores import episode_scores
from mec_gym.eval._suite.stored import Anchors, MethodResult
from mec_gym.eval._suite.tables import improvement_table, leaderboard_table, ranked, tasks_table
from mec_gym.eval._suite.tasks import Suite

_STORED_IN_THE_PROFILE = 4


def write_suite_report(scored: SuiteResults, folder: Path) -> None:
    """Write the report of some methods beside the stored ones, and its figures and tables."""
    results, methods, stored = scored.results, scored._methods, scored._stored
    anchors, suite, sections = scored._anchors, scored._suite, []
    if methods:
        best = ranked(stored, anchors, suite)[:_STORED_IN_THE_PROFILE]
        board = leaderboard_table([*methods, *stored], anchors, suite)
        chart = _profile([*methods, *best], anchors, suite)
        sections = [
            Section.of("Scores", board, tasks_table(methods, anchors)),
            Section.of("Statistics", chart, improvement_table(methods, stored, anchors, suite)),
            Section.of("Costs and limits", results_table(results) if results.records else None),
        ]
    lead = "score = 100 x (reference - agent) / (reference - bound), on the mean objective of a task's episodes."
    command = results.command or "# mec_gym.eval.suite, from Python"
    page = Page(f"Scores on {suite.title}", lead, sections, results, command)
    publish(page, folder / "report.html", folder / "figures", folder / "tables")


def _profile(methods: Sequence[MethodResult], anchors: Mapping[str, Anchors], suite: Suite) -> Chart:
    tasks = [task for task in suite.groups["generated"] if task in anchors] or list(anchors)
    scores = {method.label: [episode_scores(method, task, anchors[task]) for task in tasks] for method in methods}
    runs = [run for each in scores.values() for task in each for run in task.mean(axis=1) if run > -np.inf]
    thresholds = np.linspace(min([0, *runs]) - 5, 100, 401)
    data = pd.concat(
        pd.DataFrame({"label": label, "score": thresholds, "share": profile(each, thresholds)})
        for label, each in scores.items()
    )
    ylabel = "share of runs and tasks\nwith a higher score"
    draw = lines(data, looks_of(scores), "score", "share", "score", ylabel, ylim=(-0.02, 1.02))
    caption = f"Over {', '.join(tasks)}. Higher is better. A task without a score is below every threshold."
    return Chart("profile", "Performance profile", caption, data, draw, png=True)
