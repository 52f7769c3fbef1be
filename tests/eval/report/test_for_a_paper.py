"""Tables and figures that go into a paper as they are."""

import base64
import io
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from defusedxml import ElementTree
from matplotlib.figure import Figure
from PIL import Image

from mec_gym import InputError, Scenario, agents
from mec_gym.eval import ReportTable, Results, compare, make_table, sweep, write_report
from mec_gym.eval._report.chart import Chart
from mec_gym.eval._report.looks import looks_of
from mec_gym.eval._report.run_page import run_page

SHORT = Scenario.load("small", slots=30)
LONG_LABEL = "experiments/graph_networks/attention_agent.py:GraphAttention:hidden=256,layers=3"
AGENTS = {"gk": "gk", "never": "never-migrate", "always": "always-migrate", LONG_LABEL: ["gm", "fmec"]}


@pytest.fixture(scope="module")
def results():
    return compare(SHORT, agents=AGENTS, seeds=3, jobs=1)


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_report(results, folder / "report.html", export=folder)
    return folder


def items_of(results):
    return {item.name: item for section in run_page(results, None).sections for item in section.items}


def test_the_short_table_has_the_best_ranked_value_in_bold(results, folder):
    summary = results.summary.set_index("label")
    assert summary["latency"].idxmin() == "always"
    rows = {line.split("|")[1].strip(): line for line in make_table(results).markdown().splitlines()}
    assert rows["gk"].startswith(f"| gk | **{summary['latency']['gk']:.1f} ± ")
    assert rows["always"].startswith(f"| always | ({summary['latency']['always']:.1f} ± ")
    assert (folder / "tables/results-short.tex").read_text().count(r"\textbf") == 2  # latency and p99


def test_a_table_has_the_chosen_columns_and_labels_of_several_scenarios(results):
    other = compare(SHORT.replace(request_seconds=1, hop_delay=0.1), agents=["gk", "grk"], seeds=1, jobs=1)
    columns, labels = {"latency": "T", "migrations": "moves"}, {"grk": "Random", "gk": "Greedy"}
    table = make_table({"slow": results, "fast": other}, columns=columns, labels=labels)
    assert table.columns == ["agent", "slow T (s)", "slow moves", "fast T (ms)", "fast moves"]
    assert [row[:2] for row in table.rows] == [("Random", ""), ("Greedy", make_table(results).rows[0][1])]
    assert table.rows[1][3] == f"{1e3 * other.summary.set_index('label')['latency']['gk']:.1f}"
    with pytest.raises(InputError, match=r"no column 'latncy'\. Did you mean 'latency'"):
        make_table(results, columns=["latncy"])
    with pytest.raises(InputError, match="no label 'grk'"):
        make_table(results, labels=["grk"])


def test_a_tables_labels_may_be_a_column_of_the_summary(results):
    assert make_table(results, labels=results.summary["label"][:2]).rows == make_table(results).rows[:2]


def test_a_tables_bound_is_in_the_unit_of_its_latency():
    fast = compare(SHORT.replace(request_seconds=1, hop_delay=0.1), agents="gk", seeds=1, jobs=1)
    table = make_table(Results([replace(fast.records[0], bound=0.0625)]), columns=["latency", "bound"])
    assert (table.columns[1:], table.rows[0][2]) == (["latency (ms)", "bound (ms)"], "62.5")


@pytest.mark.parametrize("label", ["best-response:V=auto," * 2, "e" * 30])
def test_a_long_label_begins_just_inside_the_figures_edge(label):
    chart = Chart("long", "", "", None, lambda panels: panels[0].set_yticks([0], [label]))
    inked = np.asarray(Image.open(io.BytesIO(chart.render("png")[0])).convert("L")) < 250
    assert 4 <= inked.any(axis=0).argmax() <= 14


def wide_and_long():
    rows = [[f"row{row}", *(f"{row}.{column} ± 0.1" for column in range(30))] for row in range(100)]
    return ReportTable("big", "", "", ["agent", *(f"column{column}" for column in range(30))], rows, 1)


def test_a_table_too_large_for_the_page_goes_on_below_and_loses_nothing():
    found = {}
    for tabular in wide_and_long().latex().split(r"\begin{tabular}")[1:]:
        head, *body = (line[:-3].split(" & ") for line in tabular.splitlines() if line.endswith(r"\\"))
        assert len(head) < 15
        assert len(body) < 70
        found |= {(row[0], name): cell for row in body for name, cell in zip(head[1:], row[1:], strict=True)}
    assert found == {(f"row{r}", f"column{c}"): rf"{r}.{c} $\pm$ 0.1" for r in range(100) for c in range(30)}


def test_the_tables_fit_the_page_and_the_column_of_ieeetran(folder):
    if not shutil.which("kpsewhich") or subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("needs TeX with IEEEtran")
    swept = items_of(sweep(SHORT, vary={"budget": [1, 2, 4], "grid": ["2x2", "3x2"]}, agents=AGENTS, seeds=2, jobs=1))
    tables = {path.name: path.read_text() for path in folder.glob("tables/*.tex")}
    tables |= {name: item.latex() for name, item in swept.items() if isinstance(item, ReportTable)}
    floats = {name: "table" if "short" in name else "table*" for name in tables}
    body = "".join(rf"\begin{{{floats[name]}}}{text}\end{{{floats[name]}}}" for name, text in tables.items())
    body += rf"Text.\onecolumn {wide_and_long().latex()}"
    Path("all.tex").write_text(
        rf"\documentclass{{IEEEtran}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    log = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], check=True, capture_output=True, text=True).stdout
    assert re.findall("Overfull.*|.*too large.*", log) == []


def test_each_figure_comes_at_the_width_of_one_column(folder):
    def points(path):
        return float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", path.read_bytes())[1])

    for data in folder.glob("figures/*.csv"):
        assert min(map(points, folder.glob(f"figures/{data.stem}*.pdf"))) == 252, data.name


def test_no_text_of_a_figure_is_under_9_pixels_on_a_phone(folder, visit):
    page = visit(folder / "report.html").page
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    images = page.evaluate("[...document.images].map(image => [image.currentSrc, image.width])")
    assert len(images) == 6
    for source, pixels in images:
        svg = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
        styled = (each.get("style", "") for each in svg.iter() if each.tag.endswith(("text", "tspan")))
        sizes = [float(size) for style in styled for size in re.findall(r"([\d.]+)px", style)]
        assert pixels <= 390
        assert min(sizes) * pixels / float(svg.get("viewBox").split()[2]) >= 9


def test_the_distribution_of_latency_has_the_summarys_quantiles(results, folder):
    cdf = pd.read_csv(folder / "figures/latency-cdf.csv")
    p95 = cdf[np.isclose(cdf["share"], 0.95)].set_index("label")["latency"]
    assert p95.to_dict() == pytest.approx(results.summary.set_index("label")["latency_p95"].to_dict())


def test_the_load_by_node_counts_the_services_where_they_ran(folder):
    assert pd.read_csv(folder / "figures/node-load.csv").groupby("label")["load"].sum().tolist() == pytest.approx(
        [6] * 4
    )
    scenario = SHORT.replace(wrappers=["own_world.py:AllOnFirstNode"])
    data = items_of(compare(scenario, agents="own_world.py:Stay", seeds=1, jobs=1))["node-load"].data
    assert data[["node", "load"]].values.tolist() == [[0, 6], *([node, 0] for node in range(1, 6))]


def test_every_agent_is_in_both_panels_over_time_though_the_queues_differ_a_thousandfold():
    results = compare(SHORT.replace(budget=1), agents=["never-migrate", "gk", "random"], seeds=1, jobs=1)
    items_of(results)["over-time"].draw(panels := list(Figure().subplots(1, 2)))
    assert "log scale" in panels[1].get_ylabel()
    for axes in panels:
        low, high = axes.get_ylim()
        assert [low <= line.get_ydata()[-1] <= high for line in axes.lines[:3]] == [True] * 3


@pytest.mark.parametrize("count", [0, 9, 200])
def test_no_two_agents_share_a_colour_and_a_marker(count):
    labels = [*agents.names(), "clairvoyant", *(f"mine{n}" for n in range(count)), *(f"gk:K={n}" for n in range(count))]
    looks = looks_of(labels).values()
    assert len({(look.colour, look.marker) for look in looks}) == len(labels)
    assert {look.line["markerfacecolor"] for look in looks} == {"none"}


def test_a_folder_without_the_load_by_node_gets_its_report_with_a_note(root):
    page = run_page(Results.load(root / "tests/eval/store/run-v1"), None)
    names = [item.name for section in page.sections for item in section.items]
    assert ("latency-cdf" in names, "node-load" in names) == (True, False)
    assert "load by node is left out" in page.about.notes[-1]
