"""What `suite` returns."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from mec_gym.eval._results.records import Failure
from mec_gym.eval._results.results import Results
from mec_gym.eval._suite.scores import overall_table, score_table
from mec_gym.eval._suite.stored import Anchors, MethodResult
from mec_gym.eval._suite.tables import leaderboard_table, tasks_table
from mec_gym.eval._suite.tasks import Suite


@dataclass(eq=False)
class SuiteResults:
    """The scores of a run of the suite. Printing it shows them, beside the stored agents'."""

    results: Results
    """The episodes, as those of a sweep over `task`."""
    _suite: Suite
    _anchors: dict[str, Anchors] = field(repr=False)
    _methods: list[MethodResult] = field(repr=False)
    _stored: list[MethodResult] = field(repr=False)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The table in `scores.csv`: a row for each agent and task."""
        return score_table(self._methods, self._anchors)

    @cached_property
    def overall(self) -> pd.DataFrame:
        """The table in `overall.csv`: each agent's score over the generated tasks, and over the real ones."""
        return overall_table(self._methods, self._anchors, self._suite)

    @property
    def notes(self) -> list[str]:
        """What was chosen or left out on the way."""
        return self.results.notes

    @property
    def failures(self) -> list[Failure]:
        """Every episode that did not finish."""
        return self.results.failures

    @property
    def folder(self) -> Path | None:
        """Where the files were written."""
        return self.results.folder

    def __str__(self) -> str:
        if not self._methods:
            return "No episode finished."
        tasks = [tasks_table(self._methods, self._anchors).text()] if self.results.records else []
        board = leaderboard_table([*self._methods, *self._stored], self._anchors, self._suite)
        return "\n\n".join([*tasks, board.text(), textwrap.fill(board.caption, 110)])
