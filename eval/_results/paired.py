"""Differences between agents, paired by seed, and each agent's gain over the reference in `generalise`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, variance

import pandas as pd
from scipy.special import stdtrit

from mec_gym._errors import InputError, suggest
from mec_gym.eval._plan.methods import TO_BEAT
from mec_gym.eval._results.columns import (
    MEANS,
    QUANTILES,
    half_width,
    interval_column,
    named_columns,
    runs_of,
    samples_of,
    value_of,
)
from mec_gym.eval._results.records import Record
from mec_gym.eval._results.results import Results, by_point, groups_of

_COLUMNS = ("label", "reference", "latency", "latency_ci", "gain", "cost", "cost_ci", "seeds")
CASE = "case"
_GAINS = (CASE, "label", "gain", "gain_ci", "status", "latency", "cost", "budget", "reference_within_budget")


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


def paired_differences(results: Results, *, reference: str | None = None) -> pd.DataFrame:
    """Subtract the reference's figures from each other agent's, episode by episode.

    Agents meet the same episodes, so pairing by seed removes the luck of the episode from the interval. For a group
    of training runs the interval is across its runs, and between two groups it is Welch's.

    Args:
        results: What `compare`, `sweep` or `Results.load` returned.
        reference: A label. By default `best-response:V=auto` where it took part, or else the summary's first row.

    Returns:
        A row for each point and label, with the columns `vary.KEY`, `label`, `reference`, `latency`, `latency_ci`,
        `gain` (the share of the reference's objective that is saved), `cost`, `cost_ci` and `seeds`, and then every
        other figure of the summary with its interval, such as `latency_p99` and `latency_p99_ci`, or `usage.NAME` and
        `usage_ci.NAME`. A `_ci` is half the width of the 95% confidence interval, or NaN with one seed.
    """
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


def gains(results: Results) -> pd.DataFrame:
    """Return, for each case and agent of `generalise`, the share by which its objective is below the controller's.

    `gain_ci` is half the width of a 95% interval, paired by seed; for a group it is across the runs. A gain counts
    only where `status` is `ranked`: latency can be bought by overspending.
    """
    if list(results.vary) != [CASE]:
        raise InputError("gains are made from the results of generalise()")
    groups, rows = {(group.vary[CASE], group.label): group for group in groups_of(results)}, []
    for case, label in dict.fromkeys((record.vary[CASE], record.label) for record in results.records):
        own, base = groups[case, label], groups.get((case, TO_BEAT))
        if base and base is not own and base.row["status"] in ("ranked", "over budget", "over limit"):
            gain, interval = _gain(own.records, base.records)
            extra = {"gain": gain, "gain_ci": interval, "reference_within_budget": base.row["within_limits"]}
            rows.append({**own.row, CASE: case, **extra})
    return pd.DataFrame(rows, columns=list(_GAINS))


def _gain(own: Sequence[Record], reference: Sequence[Record]) -> tuple[float, float]:
    to_beat = {record.seed: record.episode.objective for record in reference}
    scale = fmean(to_beat[record.seed] for record in own) or math.nan
    saved = [fmean(to_beat[record.seed] - record.episode.objective for record in sample) for sample in samples_of(own)]
    return fmean(saved) / scale, half_width(saved) / scale
