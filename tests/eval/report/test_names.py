"""A name that looks like markup, a formula or a path stays plain text wherever it is written."""

import base64
import csv
import shutil
import subprocess
from pathlib import Path

import pytest
from defusedxml import ElementTree
from markdown import markdown

from mec_gym import Scenario
from mec_gym.eval import compare, watch
from mec_gym.eval._report.table import ReportTable, latex_text

NAMES = ["<script>window.ran=1</script>", "=1+1", "_first", "100% & $x^$ |a| {{7*7}}", "../../up"]
METRIC = "=</td><script>window.ran=1</script>_%../"


class Reporter:
    def __init__(self, network):
        self.metrics = {METRIC: 1.0}

    def reset(self, seed=None):
        pass

    def act(self, obs):
        return obs["placement"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("names") / "two" / "down" / "run"
    compare(Scenario.load("small", slots=20), agents=dict.fromkeys(NAMES, Reporter), seeds=2, jobs=1, out=out)
    return out


def test_names_are_text_in_the_report(run, visit):
    seen = visit(run / "report.html")
    assert (seen.errors, seen.requests) == ([], [])
    assert seen.page.evaluate("[document.scripts.length, window.ran]") == [0, None]
    assert set(NAMES) <= set(seen.texts("#table-results td"))
    assert METRIC in seen.texts("#table-metrics td")


def test_names_are_text_in_the_figures_legends(run, visit):
    source = visit(run / "report.html").page.get_attribute("#figure-latency-cost img", "src")
    svg = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
    assert set(NAMES) <= {text.text for text in svg.findall(".//{*}text")}
    assert not svg.findall(".//{*}script")


def test_names_are_text_in_the_replay(visit):
    agents = dict.fromkeys(NAMES[:4], "gk")
    seen = visit(watch("small", agents=agents, frames=2))
    assert (seen.errors, seen.requests) == ([], [])
    assert seen.page.evaluate("[document.scripts.length, window.ran]") == [2, None]
    assert seen.texts("h2") == NAMES[:4]


def test_no_csv_field_is_a_formula(run):
    for path in run.rglob("*.csv"):
        with path.open(newline="") as file:
            fields = {field for row in csv.reader(file) for field in row}
        assert not [field for field in fields if field.startswith("=")], path
        assert {"'=1+1", NAMES[0], "../../up"} <= fields, path


def test_no_name_leads_a_file_out_of_its_folder(run):
    files = [path for path in run.parents[2].rglob("*") if path.is_file()]
    assert all(run in path.parents for path in files)
    assert len(list((run / "tensorboard").iterdir())) == len(NAMES)
    assert not [path for path in files if set("<>%&$|{ ") & set(str(path.relative_to(run)))]


def test_names_are_text_in_markdown(run):
    table = ElementTree.fromstring(markdown((run / "tables" / "results.md").read_text(), extensions=["tables"]))
    assert set(NAMES) <= {cell.text for cell in table.iter("td")}


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a_b 5% & $x#", r"a\_b 5\% \& \$x\#"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("<a>^~", r"\textless{}a\textgreater{}\textasciicircum{}\textasciitilde{}"),
        ("--set\n[x]", "-{}-set {[}x{]}"),
    ],
)
def test_latexs_own_characters_are_escaped(text, latex):
    assert latex_text(text) == latex


def test_a_line_break_cannot_leave_a_latex_comment_or_a_markdown_row():
    table = ReportTable("t", "a\nb", "c\nd", ["e\nf"], [["g\nh"]], 1)
    assert table.latex().splitlines()[0] == "% a b. c d"
    assert table.markdown() == "| e f |\n| --- |\n| g h |\n"


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_the_latex_tables_compile_and_show_the_names(run):
    tables = "\n\n".join(path.read_text() for path in (run / "tables").glob("*.tex"))
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs,times}\pdfpagewidth=30in"
    Path("all.tex").write_text(f"{preamble}\\begin{{document}}\n{tables}\\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"], check=True, capture_output=True)
    text = subprocess.run(["pdftotext", "-layout", "all.pdf", "-"], check=True, capture_output=True, text=True).stdout
    assert [name for name in [*NAMES, METRIC] if name not in text] == []
