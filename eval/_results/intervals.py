"""95% confidence intervals of means and of paired differences, over training runs and episodes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.eval._results.columns import runs_of, value_of
from mec_gym.eval._results.records import Record


def half_width(values: ArrayLike, minus: ArrayLike | None = None) -> float:
    """Return half the width of the 95% confidence interval of a mean; NaN for fewer than two episodes.

    The variance is that of the runs' means over their number, plus that of the episodes' means over theirs, with
    Welch's degrees of freedom. For one run this is Student's interval.

    Args:
        values: (runs, episodes), or (episodes,) for one run. NaN stands for an episode that a run lacks.
        minus: Another method's runs on the same episodes. The interval is then of the difference, paired by episode.
    """
    from scipy.special import stdtrit

    tables = [np.ma.masked_invalid(np.array(each, np.float64, ndmin=2)) for each in (values, minus) if each is not None]
    by_episode = (tables[0].mean(axis=0) - sum(table.mean(axis=0) for table in tables[1:])).compressed()
    by_run = [table.mean(axis=1).compressed() for table in tables]
    if len(by_episode) < 2:
        return math.nan
    samples = [by_episode, *(means for means in by_run if len(means) > 1)]
    variances, freedoms = np.array([(each.var(ddof=1) / len(each), len(each) - 1) for each in samples]).T
    if not variances.any():
        return 0.0
    # Two values often lie close together by chance, and Welch's rule then trusts the other sample's degrees of freedom
    # and covers only 88%. So their variance weighs three times as much in that rule.
    weights = variances / variances.max() * np.where(freedoms == 1, 3, 1)
    return float(stdtrit(weights.sum() ** 2 / (weights**2 / freedoms).sum(), 0.975) * math.sqrt(variances.sum()))


def interval_of(records: Sequence[Record], column: str) -> float:
    """Return the `half_width` of a column, over a method's records."""
    runs, seeds = _by_run(records, column), dict.fromkeys(record.seed for record in records)
    return half_width([[run.get(seed, math.nan) for seed in seeds] for run in runs])


@dataclass(frozen=True)
class Difference:
    """A mean difference, and half the width of its 95% confidence interval."""

    mean: float
    half_width: float
    base: float
    """The reference's own mean, on the same seeds."""
    seeds: int

    @classmethod
    def of_runs(cls, ours: Sequence[Mapping[int, float]], theirs: Sequence[Mapping[int, float]]) -> Difference:
        """Subtract `theirs` from `ours`, on the seeds that all their runs have. A run is its values by seed."""
        if not (seeds := sorted(set.intersection(*map(set, [*ours, *theirs])))):
            return cls(math.nan, math.nan, math.nan, 0)
        first, second = (np.array([[run[seed] for seed in seeds] for run in runs]) for runs in (ours, theirs))
        gaps = first.mean(axis=0) - second.mean(axis=0)
        return cls(fmean(gaps), half_width(first, second), fmean(second.flat), len(seeds))

    @property
    def gain(self) -> float:
        """The share of the reference's mean that is saved."""
        return -self.mean / (self.base or math.nan)

    @property
    def is_lower(self) -> bool | None:
        """True if the whole interval is below 0, False if none of it is, and None if it does not tell."""
        if self.mean + self.half_width < 0:
            return True
        return False if self.mean - self.half_width >= 0 else None


def difference(records: Sequence[Record], reference: Sequence[Record], column: str) -> Difference:
    """Subtract the reference's value in a column, on the seeds that every run of both has finished."""
    return Difference.of_runs(_by_run(records, column), _by_run(reference, column))


def _by_run(records: Sequence[Record], column: str) -> list[dict[int, float]]:
    return [
        {record.seed: value for record in run if math.isfinite(value := value_of([record], column))}
        for run in runs_of(records)
    ]
