"""Each agent's gain over the reference, in each case of `generalise`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from mec_gym._errors import InputError
from mec_gym.eval._plan.methods import TO_BEAT
from mec_gym.eval._results.columns import half_width, samples_of
from mec_gym.eval._results.records import Record
from mec_gym.eval._results.results import Results

if TYPE_CHECKING:
    import pandas as pd

CASE = "case"
_COLUMNS = (CASE, "label", "gain", "gain_ci", "status", "latency", "cost", "budget", "reference_within_budget")


def gains(results: Results) -> pd.DataFrame:
    """Return, for each case and agent of `generalise`, the share by which its objective is below the controller's.

    `gain_ci` is half the width of a 95% interval, paired by seed; for a group it is across the runs. A gain counts
    only where `status` is `ranked`: latency can be bought by overspending.
    """
    import pandas as pd

    if list(results.vary) != [CASE]:
        raise InputError("gains are made from the results of generalise()")
    records: defaultdict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in results.records:
        records[record.vary[CASE], record.label].append(record)
    summary = {(row[f"vary.{CASE}"], row["label"]): row for row in results.summary.to_dict("records")}
    rows = []
    for (case, label), own in records.items():
        reference = summary.get((case, TO_BEAT), {})
        if label != TO_BEAT and reference.get("status") in ("ranked", "over budget", "over limit"):
            gain, interval = _gain(own, records[case, TO_BEAT])
            extra = {"gain": gain, "gain_ci": interval, "reference_within_budget": reference["within_limits"]}
            rows.append({**summary[case, label], CASE: case, **extra})
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _gain(own: Sequence[Record], reference: Sequence[Record]) -> tuple[float, float]:
    to_beat = {record.seed: record.episode.objective for record in reference}
    scale = fmean(to_beat[record.seed] for record in own) or math.nan
    saved = [fmean(to_beat[record.seed] - record.episode.objective for record in sample) for sample in samples_of(own)]
    return fmean(saved) / scale, half_width(saved) / scale
