"""The report of the paper's evaluation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mec_gym.eval._paper.design import CA, DA
from mec_gym.eval._paper.evidence import Evidence
from mec_gym.eval._paper.figures import paper_charts
from mec_gym.eval._paper.results import Claim
from mec_gym.eval._report.chart import Chart
from mec_gym.eval._report.looks import looks_of
from mec_gym.eval._report.page import Page, Section
from mec_gym.eval._report.run_charts import INTERVALS, frontier_chart, users_chart
from mec_gym.eval._report.run_tables import differences_table, metrics_table, results_table, runs_table, users_table
from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.results import Group, Results


def paper_page(evidence: Evidence, claims: Sequence[Claim], about: Results) -> Page:
    """Lay out the report."""
    network, comparison = evidence.network, evidence.results["comparison"]
    compared = (results for name, results in evidence.results.items() if name not in ("frontier", "bound"))
    looks = looks_of({CA, DA, *(record.label for each in compared for record in each.records)})
    for label, name in ((CA, "CA"), (DA, "DA")):
        looks[label] = replace(looks[label], text=f"{label} ({name})")
    sections = [Section.of("Claims", _claims_table(claims)), Section.of("Latency against cost", _frontier(evidence))]
    if comparison.records:
        tables = (results_table(comparison), runs_table(comparison), metrics_table(comparison))
        sections += [
            Section.of("Agents", *tables, differences_table(comparison, None)),
            Section.of("Users", users_chart(comparison, looks), users_table(comparison)),
        ]
    sections.append(Section.of("The paper's figures", *paper_charts(evidence, looks)))
    seeds = len({record.seed for record in comparison.records})
    lead = (
        'Ouyang, Zhou and Chen, "Follow Me at the Edge", IEEE JSAC 36(10), 2018, measured again: '
        f"{network.users:,} users, {network.nodes:,} nodes, {network.slots:,} slots, budget {network.budget:.6g} a "
        f"slot, V = {network.V:.6g}, {seeds} seeds. CA is {CA} and DA is {DA}. {INTERVALS}"
    )
    return Page("The paper's evaluation", lead, sections, about, about.command)


def _claims_table(claims: Sequence[Claim]) -> ReportTable:
    caption = (
        "A claim holds if all the checks of its rule pass, holds partly if some pass and some fail, and does not hold "
        "if some fail and none passes. Where one figure is to be below another, the 95% interval of the difference, "
        "paired by seed, must lie below 0; one that includes 0 leaves the check inconclusive."
    )
    rows = [[claim.statement, claim.verdict, claim.measured, claim.rule] for claim in claims]
    columns = ("claim", "verdict", "measured", "rule")
    return ReportTable("claims", "The paper's claims", caption, columns, rows, 4, widths=(0.2, 0.13, 0.35, 0.32))


def _frontier(evidence: Evidence) -> Chart | None:
    groups = [*evidence.groups["frontier"], *(each for each in evidence.groups["bound"] if each.records[0].clairvoyant)]
    if not groups:
        return None
    # An agent that ignores the budget has the same result at each, and is one point.
    distinct: dict[tuple[str, float, float], Group] = {}
    for group in groups:
        distinct.setdefault((group.label, group.row["cost"], group.row["latency"]), group)
    first = groups[0].records[0]
    caption = (
        f"Each agent's curve as its budget varies, on one episode of {first.episode.slots:,} slots, seed {first.seed}. "
        "The dotted line is the scenario's own budget. The clairvoyant schedule sees the future and is no agent."
    )
    looks = looks_of({group.label for group in groups})
    return frontier_chart(list(distinct.values()), looks, evidence.network.budget, caption)
