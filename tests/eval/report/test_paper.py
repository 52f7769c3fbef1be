import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from mec_gym import Scenario
from mec_gym.eval import compare, paper
from mec_gym.eval._cli.main import main
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._paper.design import FULL, experiments
from mec_gym.eval._paper.evidence import plans_of
from mec_gym.eval._run import RunOptions

HERE = Path(__file__).parent
FIGURES = [f"fig{number}" for number in ("2a", "2b", "3a", "3b", "4a", "4b", "5a", "5b", "6", "7")]
SHORT = Scenario.load("small", slots=30)
QUICK = ["--quick", "--seeds", "2", "--jobs", "1"]
MINE = f"{HERE / 'own_world.py'}:Stay"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    assert main(["paper", "--scenario", "small", "--set", "slots=30", *QUICK, "--agent", MINE, "--out", out]) == 0
    return out


@pytest.fixture
def without_drawing(monkeypatch):
    monkeypatch.setattr("mec_gym.eval._paper.run.publish", lambda *_: None)


def test_every_figure_is_a_pdf_with_its_data_beside_it(run):
    for name in [*FIGURES, "latency-cost", "tail-fairness"]:
        assert (run / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert "label" in pd.read_csv(run / f"{name}.csv")
    with Image.open(run / "latency-cost.png") as picture:
        assert picture.width >= 700
    assert "lower bound" in set(pd.read_csv(run / "latency-cost.csv")["label"])


def test_the_report_opens_offline_with_every_figure_and_verdict(run, visit):
    seen = visit(run / "report.html")
    assert (seen.errors, seen.requests) == ([], [])
    assert seen.page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 12
    verdicts = pd.read_csv(run / "claims.csv")["verdict"].tolist()
    assert seen.texts("#table-claims td:nth-child(2)") == verdicts
    assert [line.split(" | ")[1] for line in (run / "tables/claims.md").read_text().splitlines()[2:]] == verdicts


def test_a_figure_shows_what_compare_measures(run):
    expected = compare(SHORT, agents=["best-response:V=6", "gk"], seeds=2, jobs=1).summary.set_index("label")
    drawn = pd.read_csv(run / "fig2a.csv").set_index(["label", "V"])["latency"]
    assert drawn["best-response", 6] == pytest.approx(expected["latency"]["best-response:V=6"])
    assert drawn["gk"].tolist() == pytest.approx([expected["latency"]["gk"]] * 5)


def test_a_users_agent_joins_the_figures(run):
    for name in ("fig2a", "fig2b", "fig6", "fig7", "latency-cost", "tail-fairness"):
        assert MINE in set(pd.read_csv(run / f"{name}.csv")["label"])


def test_the_full_evaluation_can_be_planned_and_has_the_learned_agents():
    scenario = Scenario(slots=20)
    plans = plans_of(experiments(scenario, network_for(scenario), FULL, [], [0, 1], []), RunOptions(), [])
    assert all(plan.rows for plan in plans.values())
    assert "lookahead" in {row.label for row in plans["frontier"].rows}


def test_on_a_trace_densities_take_fewer_users_and_a_wrapper_costs_only_the_bound():
    lines = (f"[{300 * t}]\n" + "".join(f"p{k} {137 * t * k % 1500} {90 * k}\n" for k in range(6)) for t in range(20))
    Path("trace.txt").write_text("".join(lines))
    scenario = Scenario(trace="trace.txt", grid=(3, 2), wrappers=["own_world.py:Energy"])
    with pytest.warns(UserWarning, match="the lower bound is left out"):
        outcome = paper(scenario, quick=True, seeds=2, jobs=1)
    assert outcome.experiments["density"].vary == {"users": [2, 4, 6]}
    assert "not measured" not in {claim.verdict for claim in outcome.claims.values()}
    assert any("vary only the draws" in note for note in outcome.notes)
    assert not any("2 of the 6 users" in note for note in outcome.notes)
    assert (outcome.folder, sorted(path.name for path in Path().glob("*.*"))) == (None, ["own_world.py", "trace.txt"])


def test_an_earlier_run_is_moved_aside_and_an_agent_that_fails_leaves_the_claims_standing(cli, without_drawing):
    shutil.copytree(HERE / "paper-v1", "run")
    Path("run/fig7.pdf").write_text("the earlier figure")
    status, printed = cli("paper", *QUICK, "--agent", "own_world.py:Broken", "--out", "run")
    assert (status, "my own mistake" in printed) == (1, True)
    assert "not measured" not in set(pd.read_csv("run/claims.csv")["verdict"])
    assert Path("run/earlier/1/fig7.pdf").read_text() == "the earlier figure"
    assert json.loads(Path("run/earlier/1/paper.json").read_text())["version"] == 1


def test_the_same_run_again_reuses_its_episodes(run, without_drawing):
    shutil.copytree(run, "run")
    paper(SHORT, agents=MINE, quick=True, seeds=2, jobs=1, out="run")
    # Decision times would differ in an episode that was played again.
    assert Path("run/episodes.csv").read_text() == (run / "episodes.csv").read_text()
    assert not Path("run/earlier").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--seeds", "1"], "2 or more"),
        (["--set", "budget=0"], "a budget above 0"),
        (["--agent", "gkk"], "unknown agent 'gkk'"),
        (["--group", "gk=gm"], "'gk' is a built-in agent's"),
        (["--jobs", "0"], "jobs"),
        (["--out", "."], "report.html was not written by this command"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, options, message):
    Path("report.html").write_text("mine")
    status, printed = cli("paper", "--quick", *options)
    assert (status, message in printed) == (2, True)
    assert Path("report.html").read_text() == "mine"
    assert not list(Path().rglob("*.npz"))
