"""Differences between agents, paired by seed, and each agent's gain over the reference in `generalise`."""

from __future__ import annotations

import math

import pandas as pd

from mec_gym._errors import InputError
from mec_gym.eval._plan.methods import TO_BEAT, check_reference, is_controller
from mec_gym.eval._results.columns import MEANS, QUANTILES, interval_column, named_columns
from mec_gym.eval._results.intervals import difference
from mec_gym.eval._results.results import Group, Results, groups_of

_COLUMNS = ("label", "reference", "latency", "latency_ci", "gain", "cost", "cost_ci", "seeds")
CASE = "case"
_GAINS = (CASE, "label", "gain", "gain_ci", "status", "latency", "cost", "budget", "reference_within_budget")


def reference_label(results: Results, asked: str | None) -> str | None:
    """Return the label that the others are paired with; None if no agent finished an episode."""
    agents = {record.label for record in results.records if not record.clairvoyant}
    check_reference(asked, agents)
    others = {record.label for record in results.records if not is_controller(record.agent)}
    labels = [row["label"] for row in results._rows]
    preferred = asked, results.reference, TO_BEAT, *(label for label in labels if label not in others), *labels
    return next((label for label in preferred if label in agents), None)


def pairs(results: Results, reference: str | None) -> list[tuple[Group, Group]]:
    """Return each other group, with that of the reference at the same point."""
    label, groups = reference_label(results, reference), groups_of(results)
    bases = {group.point: group for group in groups if group.label == label}
    return [(group, bases[group.point]) for group in groups if group.label != label and group.point in bases]


def paired_differences(results: Results, *, reference: str | None = None) -> pd.DataFrame:
    """Subtract the reference's figures from each other agent's, episode by episode.

    Agents meet the same episodes, so pairing by seed removes the luck of the episode from the interval. For a group
    it counts the spread of the training runs too.

    Args:
        results: What `compare`, `sweep` or `Results.load` returned.
        reference: A label. By default the run's own `reference`; or `best-response:V=auto`, under any label, where it
            took part; or else the summary's first row.

    Returns:
        A row for each point and label, with the columns `vary.KEY`, `label`, `reference`, `latency`, `latency_ci`,
        `gain` (the share of the reference's objective that is saved), `cost`, `cost_ci` and `seeds`, and then every
        other figure of the summary with its interval, such as `latency_p99` and `latency_p99_ci`, or `usage.NAME` and
        `usage_ci.NAME`. A `_ci` is half the width of the 95% confidence interval, or NaN with one seed.
    """
    columns, rows = [*MEANS, *QUANTILES, *named_columns(results.records)], []
    for group, base in pairs(results, reference):
        found = {column: difference(group.records, base.records, column) for column in columns}
        rows.append(
            group.keys
            | {"reference": base.label, "gain": found["objective"].gain, "seeds": found["objective"].seeds}
            | {column: each.mean for column, each in found.items()}
            | {interval_column(column): each.half_width for column, each in found.items()}
        )
    others = [name for column in columns if column not in _COLUMNS for name in (column, interval_column(column))]
    return pd.DataFrame(rows, columns=[*(f"vary.{key}" for key in results.vary), *_COLUMNS, *others])


def gains(results: Results) -> pd.DataFrame:
    """Return, for each case and agent of `generalise`, the share by which its objective is below the controller's.

    `gain_ci` is half the width of a 95% interval, paired by seed. A gain counts only where
    `status` is `ranked`: latency can be bought by overspending.
    """
    if list(results.vary) != [CASE]:
        raise InputError("gains are made from the results of generalise()")
    groups, rows = {(group.vary[CASE], group.label): group for group in groups_of(results)}, []
    for case, label in dict.fromkeys((record.vary[CASE], record.label) for record in results.records):
        own, base = groups[case, label], groups.get((case, TO_BEAT))
        if base and base is not own and base.row["status"] in ("ranked", "over budget", "over limit"):
            found = difference(own.records, base.records, "objective")
            gain = {"gain": found.gain, "gain_ci": found.half_width / (found.base or math.nan)}
            rows.append({**own.row, CASE: case, **gain, "reference_within_budget": base.row["within_limits"]})
    return pd.DataFrame(rows, columns=list(_GAINS))
