"""Differences between agents, paired by seed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, variance

import pandas as pd
from scipy.special import stdtrit

from mec_gym._errors import InputError, suggest
from mec_gym.eval._plan.methods import TO_BEAT
from mec_gym.eval._report.groups import by_point, groups_of
from mec_gym.eval._results.columns import (
    MEANS,
    QUANTILES,
    half_width,
    interval_column,
    named_columns,
    runs_of,
    value_of,
)
from mec_gym.eval._results.records import Record
from mec_gym.eval._results.results import Results

_COLUMNS = ("label", "reference", "latency", "latency_ci", "gain", "cost", "cost_ci", "seeds")


@dataclass(frozen=True)
class Difference:
    """A mean difference, and half the width of its 95% confidence interval."""

    mean: float
    half_width: float
    base: float
    """The reference's own mean, on the same seeds."""
    seeds: int

    @classmethod
    def by_seed(cls, ours: Mapping[int, float], theirs: Mapping[int, float]) -> Difference:
        """Subtract `theirs` from `ours`, on the seeds that both have."""
        if not (seeds := sorted(ours.keys() & theirs.keys())):
            return cls(math.nan, math.nan, math.nan, 0)
        gaps = [ours[seed] - theirs[seed] for seed in seeds]
        return cls(fmean(gaps), half_width(gaps), fmean(theirs[seed] for seed in seeds), len(seeds))

    @property
    def is_lower(self) -> bool | None:
        """True if the whole interval is below 0, False if none of it is, and None if it does not tell."""
        if self.mean + self.half_width < 0:
            return True
        return False if self.mean - self.half_width >= 0 else None


def difference(records: Sequence[Record], reference: Sequence[Record], column: str) -> Difference:
    """Subtract the reference's value in a column, on the seeds that every run of both has finished."""
    ours, theirs = _by_run(records, column), _by_run(reference, column)
    if len(ours) == len(theirs) == 1:
        return Difference.by_seed(ours[0], theirs[0])
    seeds = sorted(set.intersection(*(set(run) for run in [*ours, *theirs])))
    if not seeds:
        return Difference(math.nan, math.nan, math.nan, 0)
    our_means, their_means = ([fmean(run[seed] for seed in seeds) for run in runs] for runs in (ours, theirs))
    width = _welch_half_width([means for means in (our_means, their_means) if len(means) > 1])
    return Difference(fmean(our_means) - fmean(their_means), width, fmean(their_means), len(seeds))


def reference_label(results: Results, asked: str | None) -> str | None:
    """Return the label that the others are paired with; None if no agent finished an episode."""
    agents = {record.label for record in results.records if not record.clairvoyant}
    if asked is not None and asked not in agents:
        raise InputError(f"the reference {asked!r} is not among the results. {suggest(asked, agents)}")
    return next((label for label in (asked, TO_BEAT, *results.summary["label"]) if label in agents), None)


def difference_table(results: Results, reference: str | None) -> pd.DataFrame:
    """See `paired_differences`."""
    reference = reference_label(results, reference)
    columns, rows = [*MEANS, *QUANTILES, *named_columns(results.records)], []
    for groups in by_point(groups_of(results)):
        base = next((group for group in groups if group.label == reference), None)
        for group in groups:
            if base is None or group is base:
                continue
            found = {column: difference(group.records, base.records, column) for column in columns}
            objective = found["objective"]
            gain = -objective.mean / objective.base if objective.base else math.nan
            rows.append(
                group.keys
                | {"reference": reference, "gain": gain, "seeds": objective.seeds}
                | {column: each.mean for column, each in found.items()}
                | {interval_column(column): each.half_width for column, each in found.items()}
            )
    others = [name for column in columns if column not in _COLUMNS for name in (column, interval_column(column))]
    return pd.DataFrame(rows, columns=[*(f"vary.{key}" for key in results.vary), *_COLUMNS, *others])


def _by_run(records: Sequence[Record], column: str) -> list[dict[int, float]]:
    return [
        {record.seed: value for record in run if math.isfinite(value := value_of([record], column))}
        for run in runs_of(records)
    ]


def _welch_half_width(samples: list[list[float]]) -> float:
    """For a difference of independent means. With one sample it is Student's."""
    errors = [variance(sample) / len(sample) for sample in samples]
    if not sum(errors):
        return 0.0
    freedom = sum(errors) ** 2 / sum(error**2 / (len(each) - 1) for error, each in zip(errors, samples, strict=True))
    return float(stdtrit(freedom, 0.975)) * math.sqrt(sum(errors))
