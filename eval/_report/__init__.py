"""Tables, figures and `report.html`. pandas, matplotlib and Jinja are imported only once a report is written."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from mec_gym.eval._results.results import Results


def write_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    reference: str | None = None,
    export: str | os.PathLike[str] | None = None,
) -> Path:
    """Write the tables, figures and settings of a comparison or a sweep as one HTML file that opens offline.

    Args:
        results: What `compare`, `sweep` or `Results.load` returned.
        path: The file to write.
        reference: The label that the other agents are paired with; see `paired_differences`.
        export: A folder in which to also write `figures/NAME.pdf` and `.csv`, and `tables/NAME.tex` and `.md`.

    Returns:
        The path of the file.

    Raises:
        InputError: There is no such reference, or a file cannot be written.
    """
    from mec_gym.eval._report.page import publish
    from mec_gym.eval._report.run_page import run_page

    file = Path(path).expanduser()
    folders = (None, None) if export is None else (Path(export, name).expanduser() for name in ("figures", "tables"))
    publish(run_page(results, reference), file, *folders)
    return file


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
    from mec_gym.eval._report.paired import difference_table

    return difference_table(results, reference)


def fairness(results: Results) -> pd.DataFrame:
    """Describe how latency is shared among users.

    Returns:
        A row for each point and label, with the columns `vary.KEY`, `label`, `jain` (Jain's index of the users' mean
        latencies; 1 if all are equal), `worst_users` (the mean latency of the worst-off 5%), `walkers` and `drivers`
        (their mean latencies; NaN if there are none) and `driver_share`. A driver is a user whose mean displacement
        between slots is faster than 0.8 times the scenario's highest `walk_speed`.
    """
    from mec_gym.eval._report.user_shares import fairness_table

    return fairness_table(results)
