"""The generalisation suite: an agent's gain over the paper's controller, away from where it was tuned."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import TYPE_CHECKING, Any

from mec_gym._errors import InputError
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._compare import Folder, RunOptions, run_points, warned
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._plan.entrants import TO_BEAT, Roster, entrants_of
from mec_gym.eval._plan.points import Point, with_users
from mec_gym.eval._report.table import Table
from mec_gym.eval._results.results import Record, Results

if TYPE_CHECKING:
    import pandas as pd

CASE = "case"
_OTHER_WORLDS = ("rush-hour", "outages")
_COLUMNS = (CASE, "label", "gain", "gain_ci", "status", "latency", "cost", "budget", "reference_within_budget")


def generalise(
    scenario: Scenario | Folder = "paper",
    *,
    agents: Roster | None = None,
    seeds: int | Iterable[int] = 3,
    jobs: int | None = None,
    out: Folder | None = None,
    store: Folder | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = False,
) -> Results:
    """Run agents and `best-response:V=auto` on other maps, densities, budgets and scenarios than `scenario`'s own.

    The arguments are those of `compare`. The results vary one key, `case`; `gains` makes the table of them.
    """
    options = RunOptions(seeds, False, jobs, out, store, scheduler, fresh, progress)
    return warned(run_suite(Scenario.load(scenario), agents, options))


def run_suite(scenario: Scenario, agents: Roster | None, options: RunOptions) -> Results:
    """Run the suite. An agent that refuses a case is left out of that case alone."""
    entrants = entrants_of(agents)
    if all(entrant.name == entrant.label == TO_BEAT for entrant in entrants):
        raise InputError(f"gains are measured against {TO_BEAT}, so give another agent to set beside it")
    if any(entrant.label == TO_BEAT != entrant.name for entrant in entrants):
        raise InputError(f"the label {TO_BEAT!r} is taken by the controller that gains are measured against")
    if all(entrant.label != TO_BEAT for entrant in entrants):
        entrants += entrants_of(TO_BEAT)
    return run_points(scenario, _cases(scenario), entrants, replace(options, tables={"generalisation.csv": gains}))


def _cases(base: Scenario) -> list[Point]:
    if base.trace is not None or base.movement is not None or base.streets is not None:
        raise InputError("the suite generates its own maps, so its scenario cannot have a trace, streets or movement")
    network = network_for(base)
    users, budget = network.users, network.budget
    cases = {
        "home": base,
        **{f"map {base.map_seed + step}": base.replace(map_seed=base.map_seed + step) for step in (1, 2)},
        **{f"users x{factor}": with_users(base, max(round(users * factor), 1), users) for factor in (0.5, 2)},
        **{f"budget x{factor}": base.replace(budget=budget * factor) for factor in (0.5, 1.5)},
        **{name: base.replace(**NAMED_SCENARIOS[name]) for name in _OTHER_WORLDS},
    }
    return [Point({CASE: name}, scenario, may_refuse=name != "home") for name, scenario in cases.items()]


def gains(results: Results) -> pd.DataFrame:
    """Return, for each case and agent of `generalise`, the share by which its latency is below the controller's.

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
        if label != TO_BEAT and reference.get("status") in ("ranked", "over budget"):
            gain, interval = _gain(own, records[case, TO_BEAT])
            extra = {"gain": gain, "gain_ci": interval, "reference_within_budget": reference["within_budget"]}
            rows.append({**summary[case, label], CASE: case, **extra})
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _gain(own: Sequence[Record], reference: Sequence[Record]) -> tuple[float, float]:
    from mec_gym.eval._results.summary import half_width, samples_of

    to_beat = {record.seed: record.episode.latency for record in reference}
    scale = fmean(to_beat[record.seed] for record in own) or math.nan
    saved = [fmean(to_beat[record.seed] - record.episode.latency for record in sample) for sample in samples_of(own)]
    return fmean(saved) / scale, half_width(saved) / scale


def gains_table(results: Results) -> Table:
    """Return the gains with a row for each agent and a column for each case."""
    table, cases = gains(results), results.vary[CASE]
    cells: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for row in table.to_dict("records"):
        cells[row["label"]][row[CASE]] = _cell(row)
    for failure in results.failures:
        cells[failure.label][failure.vary[CASE]] = "failed"
    caption = (
        f"Gain in mean latency over {TO_BEAT} on the same episodes, in percent; a loss is negative. "
        "± is a 95% confidence interval. In brackets: over budget, so the gain does not count."
    )
    if loose := table.loc[~table["reference_within_budget"].astype(bool), CASE].unique().tolist():
        caption += f" {TO_BEAT} is itself over budget in: {', '.join(loose)}."
    rows = [[label, *(row.get(case, "n/a") for case in cases)] for label, row in cells.items()]
    return Table("generalisation", "Gain over the paper's controller", caption, ["agent", *cases], rows, words=1)


def gains_text(results: Results) -> str:
    """Return the table of gains for a terminal."""
    from mec_gym.eval._results.console import text_table

    table = gains_table(results)
    return f"{text_table(table.columns, table.rows, left=table.words)}\n\n{textwrap.fill(table.caption, 110)}"


def _cell(row: dict[str, Any]) -> str:
    text = f"{100 * row['gain']:+.1f}" + ("" if math.isnan(row["gain_ci"]) else f" ±{100 * row['gain_ci']:.1f}")
    return text if row["status"] == "ranked" else f"({text})"
