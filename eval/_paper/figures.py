"""The report of the paper's evaluation: the claims, the comparison, and the paper's figures 2 to 7."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from mec_gym.eval._paper.design import BASELINES, CA, CONTROLLERS, DA
from mec_gym.eval._paper.evidence import Evidence, Missing, last_stretch
from mec_gym.eval._paper.results import Claim
from mec_gym.eval._report.chart import Chart, log_scale
from mec_gym.eval._report.looks import BUDGET_LINE, COST, DASHES, LATENCY, QUEUE, Looks, curves, lines, looks_of
from mec_gym.eval._report.page import Page, Section
from mec_gym.eval._report.run_charts import INTERVALS, frontier_chart, users_chart
from mec_gym.eval._report.run_tables import differences_table, metrics_table, results_table, runs_table, users_table
from mec_gym.eval._report.table import ReportTable
from mec_gym.eval._results.results import Group, Results, running_mean, spread_slots

_V = "V (weight of latency)"
_DENSITY = "density (users a node)"
_BOX = {"whislo": 0.05, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.95}


def paper_page(evidence: Evidence, claims: Sequence[Claim], about: Results) -> Page:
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
    sections.append(Section.of("The paper's figures", *_paper_charts(evidence, looks)))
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


def _paper_charts(evidence: Evidence, looks: Looks) -> list[Chart]:
    """Return the figures whose episodes finished."""
    charts = []
    for figure in (_fig2a, _fig2b, _fig3a, _fig4a, _fig3b, _fig4b, _fig5a, _fig5b, _fig6, _fig7):
        with suppress(Missing):
            charts.append(figure(evidence, looks))
    return charts


def _fig2a(evidence: Evidence, looks: Looks) -> Chart:
    data = _frame(evidence.groups["V"], "latency", "latency_ci", "cost")

    def draw(panels: Sequence[Axes]) -> None:
        for axes, shown in zip(panels, (data, data[~data["label"].isin(BASELINES)]), strict=True):
            curves(axes, shown, "V", "latency", looks)
            log_scale(axes, "x")
            axes.set(xlabel=f"{_V}, log scale", ylabel=LATENCY)
        panels[0].set_title("all agents")
        panels[1].set_title("without the baselines")

    caption = "An agent that takes no V is a flat line. Read it with figure 4a: a larger V also spends more."
    return Chart("fig2a", "Figure 2a: latency against V", caption, data, draw, columns=2)


def _fig2b(evidence: Evidence, looks: Looks) -> Chart:
    data = _frame(evidence.groups["budget"], "latency", "latency_ci", "cost")
    caption = "CA and DA run at the scenario's V, as in the paper, and may overspend."
    draw = lines(data, looks, "budget", "latency", "budget (cost units per slot)", LATENCY)
    return Chart("fig2b", "Figure 2b: latency against the budget", caption, data, draw)


def _fig3a(evidence: Evidence, looks: Looks) -> Chart:
    data = _frame(_steered(evidence), "queue")
    draw = lines(data, looks, "V", "queue", _V, f"mean {QUEUE}")
    return Chart("fig3a", "Figure 3a: queue against V", "The mean over the whole episode.", data, draw)


def _fig4a(evidence: Evidence, looks: Looks) -> Chart:
    following = [group for group in evidence.groups["V"] if group.label == "always-migrate"]
    data = _frame([*_steered(evidence), *following], "cost", "cost_ci", "budget")
    budget, ylabel = evidence.network.budget, f"mean {COST}".replace(" (", "\n(")
    draw = lines(data, looks, "V", "cost", _V, ylabel, budget, ylim=(0, 1.08 * max(data["cost"].max(), budget)))
    return Chart("fig4a", "Figure 4a: cost against V", "The mean over the whole episode.", data, draw)


def _fig3b(evidence: Evidence, looks: Looks) -> Chart:
    data, draw = _over_time(evidence, looks, "queue", f"{QUEUE},\nmean so far")
    return Chart("fig3b", "Figure 3b: queue over time", "The mean up to each slot.", data, draw, columns=2)


def _fig4b(evidence: Evidence, looks: Looks) -> Chart:
    data, draw = _over_time(evidence, looks, "cost", f"{COST},\nmean so far", evidence.network.budget)
    return Chart("fig4b", "Figure 4b: cost over time", "The mean up to each slot.", data, draw, columns=2)


def _fig5a(evidence: Evidence, looks: Looks) -> Chart:
    series = evidence.series("V", CA)
    pieces = []
    for group in (series[-1], evidence.at_own_v(CA), series[0]):
        queue = group.records[0].episode.curves["queue"]
        stretch = last_stretch(queue)
        slots = np.arange(len(queue) - len(stretch), len(queue))
        pieces.append(pd.DataFrame({"label": CA, "V": group.vary["V"], "slot": slots, "queue": stretch}))

    def draw(panels: Sequence[Axes]) -> None:
        for axes, piece in zip(panels, pieces, strict=True):
            axes.plot(piece["slot"], piece["queue"], color=looks[CA].colour, linewidth=0.9, label=looks[CA].text)
            axes.set_title(f"V = {piece['V'].iloc[0]:g}", loc="left", pad=2)
            axes.tick_params(labelbottom=axes is panels[-1])
            axes.locator_params(axis="x", integer=True, nbins=5)
        panels[1].set_ylabel(QUEUE)
        panels[-1].set_xlabel("slot")

    caption = "The end of the first seed's episode. Each V has a scale of its own."
    data = pd.concat(pieces, ignore_index=True)
    return Chart("fig5a", "Figure 5a: a stretch of the queue", caption, data, draw, rows=3, height=2.7)


def _fig5b(evidence: Evidence, looks: Looks) -> Chart:
    rows = []
    for group in (group for label in CONTROLLERS for group in _four_values(evidence, label)):
        latencies = np.concatenate([record.episode.curves["latency"] for record in group.records])
        quantiles = {f"p{round(100 * q)}": np.quantile(latencies, q) for q in _BOX.values()}
        rows.append({"label": group.label, **group.vary, **quantiles})
    data = pd.DataFrame(rows)

    def draw(panels: Sequence[Axes]) -> None:
        [axes] = panels
        for label, shift in zip(CONTROLLERS, (-0.18, 0.18), strict=True):
            own = data[data["label"] == label]
            boxes = [dict(zip(_BOX, row, strict=True)) for row in own.iloc[:, 2:].to_numpy()]
            line = {"color": looks[label].colour}
            props: dict[str, Any] = dict.fromkeys(("medianprops", "boxprops", "whiskerprops", "capprops"), line)
            places = np.arange(len(own)) + shift
            axes.bxp(boxes, places, widths=0.28, showfliers=False, manage_ticks=False, **props)
            axes.plot(places, own["p50"], **{**looks[label].line, "linestyle": "none"})
        axes.set_xticks(range(len(own)), [f"{value:g}" for value in own["V"]])
        axes.set(xlabel=_V, ylabel="a slot's mean latency (s)")

    caption = "Over all slots and seeds: median, quartiles, and the 5th and 95th percentiles."
    return Chart("fig5b", "Figure 5b: distribution of latency", caption, data, draw, height=2.7)


def _fig6(evidence: Evidence, looks: Looks) -> Chart:
    data = _by_density(evidence, "latency", "latency_ci", "compute_delay", "comm_delay", "cost", "budget")
    parts = {"latency": LATENCY, "compute_delay": "compute delay (s)", "comm_delay": "communication delay (s)"}

    def draw(panels: Sequence[Axes]) -> None:
        for axes, (column, label) in zip(panels, parts.items(), strict=True):
            curves(axes, data, "density", column, looks)
            axes.set(xlabel=_DENSITY, ylabel=label, ylim=(0, 1.06 * data["latency"].max()))

    caption = "Latency and its two parts, on one scale. The budget and V grow in proportion to the users."
    return Chart("fig6", "Figure 6: latency against density", caption, data, draw, columns=3, height=2.2)


def _fig7(evidence: Evidence, looks: Looks) -> Chart:
    data = _by_density(evidence, "decision_ms")
    wide = data["decision_ms"].max() > 30 * data["decision_ms"].min() > 0
    axis: dict[str, Any] = {"yscale": "log"} if wide else {"ylim": (0, None)}
    draw = lines(data, looks, "density", "decision_ms", _DENSITY, "time a decision (ms)", **axis)
    caption = "Wall-clock time without compilation, on the machine that ran the episodes and under its load then."
    return Chart("fig7", "Figure 7: decision time against density", caption, data, draw)


def _frame(groups: Sequence[Group], *columns: str) -> pd.DataFrame:
    if not groups:
        raise Missing
    rows = [{"label": group.label, **group.vary, **{name: group.row[name] for name in columns}} for group in groups]
    return pd.DataFrame(rows)


def _by_density(evidence: Evidence, *columns: str) -> pd.DataFrame:
    data = _frame(evidence.groups["density"], *columns)
    data.insert(2, "density", data["users"] / evidence.network.nodes)
    return data


def _steered(evidence: Evidence) -> list[Group]:
    return [group for group in evidence.groups["V"] if group.label not in BASELINES]


def _four_values(evidence: Evidence, label: str) -> list[Group]:
    """The groups at the smallest V, the largest, the scenario's, and the one nearest to a tenth of that."""
    series = evidence.series("V", label)
    tenth = min(series, key=lambda group: abs(group.vary["V"] - evidence.network.V / 10))
    return list(dict.fromkeys([series[0], tenth, evidence.at_own_v(label), series[-1]]))


def _over_time(
    evidence: Evidence, looks: Looks, curve: str, ylabel: str, budget: float | None = None
) -> tuple[pd.DataFrame, Callable[[Sequence[Axes]], None]]:
    """A panel for each controller, in its colour; a larger V is darker and has longer dashes."""
    pieces = []
    for group in (group for label in CONTROLLERS for group in _four_values(evidence, label)):
        mean = running_mean(group.curve(curve))
        slots = spread_slots(len(mean))
        pieces.append(pd.DataFrame({"label": group.label, **group.vary, "slot": slots, curve: mean[slots]}))
    data = pd.concat(pieces, ignore_index=True)
    values = sorted(set(data["V"]), reverse=True)

    def line(colour: str, value: float) -> dict[str, Any]:
        place = values.index(value)
        shade = np.array(to_rgb(colour)) + (1 - np.array(to_rgb(colour))) * 0.12 * place
        return {"color": tuple(shade), "linestyle": DASHES[(0, 1, 3, 4)[place]]}

    def draw(panels: Sequence[Axes]) -> None:
        panels[1].sharey(panels[0])
        for value in values:
            panels[0].plot([], [], label=f"V = {value:g}", **line("#222222", value))
        for axes, label in zip(panels, CONTROLLERS, strict=True):
            for value, piece in data[data["label"] == label].groupby("V"):
                axes.plot(piece["slot"], piece[curve], **line(looks[label].colour, value))
            axes.set(title=looks[label].text, xlabel="slot", ylabel=ylabel)
        panels[0].set_ylim(bottom=0)
        if budget is not None:
            for axes in panels:
                axes.axhline(budget, zorder=4, **BUDGET_LINE)

    return data, draw
