"""The report of a comparison or a sweep."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from mec_gym._data.parsing.reading import counted
from mec_gym.eval._report.looks import looks_of
from mec_gym.eval._report.page import Page, Section, fixed_settings, publish, python_call
from mec_gym.eval._report.run_charts import comparison_charts, sweep_charts
from mec_gym.eval._report.run_tables import (
    differences_table,
    gains_table,
    metrics_table,
    results_table,
    runs_table,
    users_table,
)
from mec_gym.eval._report.short_table import make_table
from mec_gym.eval._results.console import TimeUnit, budget_text, verdict
from mec_gym.eval._results.paired import CASE, reference_label
from mec_gym.eval._results.records import Failure, Record
from mec_gym.eval._results.results import Results, by_point, groups_of

_TITLES = {"compare": "Comparison of agents", "sweep": "Sweep over {}", "generalise": "Generalisation"}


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
    file = Path(path).expanduser()
    folders = (None, None) if export is None else (Path(export, name).expanduser() for name in ("figures", "tables"))
    publish(run_page(results, reference), file, *folders)
    return file


def run_page(results: Results, reference: str | None) -> Page:
    """Lay out the report."""
    reference = reference_label(results, reference)
    function = "generalise" if list(results.vary) == [CASE] else "sweep" if results.vary else "compare"
    title = _TITLES[function].format(", ".join(results.vary))
    command = results.command or _python_call(function, results)
    if not results.records:
        return Page(title, "No episode finished.", [], results, command)
    looks = looks_of({record.label for record in results.records})
    seeds = len({record.seed for record in results.records})
    episodes = {(record.episode.users, record.episode.nodes, record.episode.slots) for record in results.records}
    budgets = set(results.summary["budget"])
    facts = ["{:,} users, {:,} nodes, {:,} slots".format(*min(episodes))] if len(episodes) == 1 else []
    if len(budgets) == 1:
        facts.append(budget_text(min(budgets)))
    facts.append(f"{counted(seeds, 'seed')}, each the same episode for every agent")
    sections = [
        Section.of("Gains", gains_table(results) if function == "generalise" else None),
        Section.of("Results", results_table(results), runs_table(results), metrics_table(results)),
        Section.of("Figures", *(sweep_charts if results.vary else comparison_charts)(results, looks)),
        Section.of("Differences", differences_table(results, reference)),
        Section.of("Users", users_table(results)),
        Section.of("For one column", make_table(results)),
    ]
    if not results.vary and any(record.episode.node_load is None for record in results.records):
        note = "The figure of load by node is left out: release 0.1.0 did not store it. Repeat the run to get it."
        results = replace(results, notes=[*results.notes, note])
    unit = TimeUnit.fitting(results.summary["latency"])
    verdicts = [verdict([group.row for group in here], unit, results.rank_by) for here in by_point(groups_of(results))]
    return Page(title, "; ".join(facts) + ".", sections, results, command, list(filter(None, verdicts)))


def _python_call(function: str, results: Results) -> str:
    played = [record for record in results.records if not record.clairvoyant]
    agents: dict[str, dict[str, None]] = {}
    episodes: list[Record | Failure] = [*played, *results.failures]
    for episode in episodes:
        agents.setdefault(episode.label, {})[episode.agent] = None
    arguments = {
        **({"vary": results.vary} if function == "sweep" else {}),
        "agents": {label: list(runs) for label, runs in agents.items()},
        "seeds": sorted({episode.seed for episode in episodes}),
        **({"bound": True} if len(played) < len(results.records) else {}),
        **({"rank_by": results.rank_by} if results.rank_by != "objective" else {}),
        **({"reference": results.reference} if results.reference else {}),
    }
    return python_call(function, fixed_settings(results), arguments)
