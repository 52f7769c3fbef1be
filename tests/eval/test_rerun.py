import json
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from mec_gym import InputError, Scenario, agents
from mec_gym._spec.spec import Spec
from mec_gym.eval import compare, rerun, sweep
from mec_gym.eval._cli.main import main
from mec_gym.parts import RecordedDemand
from mec_gym.state_variables import Backlog
from mec_gym.train._cli import main as train

TRACE = "".join(f"[{300 * t}]\np0 {40 * t} 90\np1 700 {30 * t}\np2 {900 - 25 * t} 600\n" for t in range(30))
LEARNER = """
import numpy as np
from mec_gym.train import Trainer
from research import Follow

class Count(Trainer):
    rounds = 1
    def train_round(self, index): return {}
    def state(self): return {"count": np.array(self.seed)}
    def restore(self, arrays): pass
    @staticmethod
    def agent(network, model): return Follow(network, int(model.arrays["count"]))
"""


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def edit_csv(path, row, column, change):
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table.loc[row, column] = change(table.loc[row, column])
    table.to_csv(path, index=False)


@pytest.fixture
def hand_on(tmp_path, tmp_path_factory, monkeypatch):
    """Move a run's folder to somebody who has none of the author's files, and an empty cache."""

    def hand_on(folder, *data):
        referee = tmp_path_factory.mktemp("referee")
        shutil.move(folder, referee / "paper")
        shutil.rmtree(referee / "paper/episodes")
        for file in data:
            shutil.move(file, referee / f"their-{file}")
        monkeypatch.chdir(referee)
        monkeypatch.setenv("MEC_GYM_CACHE", str(referee / "cache"))
        shutil.rmtree(tmp_path)

    return hand_on


@pytest.mark.slow
def test_a_folder_with_two_groups_reruns_elsewhere_and_a_changed_number_is_named(hand_on, capsys):
    Path("trace.txt").write_text(TRACE)
    Path("learner.py").write_text(LEARNER)
    for seed in (1, 2):
        common = ["--trace", "trace.txt", "--seed", seed, "--evaluations", "0"]
        assert train(["learner.py:Count", *common]) == train(["lookahead", "--episodes", "1", *common]) == 0
    groups = ["--group", "ours=runs/Count-*", "--group", f"theirs={Path.cwd()}/runs/lookahead-*"]
    options = ["--trace", "trace.txt", "--wrapper", "research.py:Energy", "--seeds", "2", "--jobs", "1"]
    assert main(["compare", *groups, *options, "--out", "out"]) == 0
    hand_on("out", "trace.txt")
    before, command = contents("paper"), ["rerun", "paper", "--jobs", "1", "--set", "trace=their-trace.txt"]
    assert not [path for path in before if path.name == "trace.txt" or "checkpoint" in path.name]
    capsys.readouterr()

    assert main([*command[:4], "--trust"]) == 2
    assert "Say where it is now with --set trace=PATH" in capsys.readouterr().err
    assert main(command) == 2
    assert "research.py:Energy, runs/Count-1, runs/Count-2. If you trust it, give --trust" in capsys.readouterr().err
    assert main([*command, "--trust"]) == 0
    assert "Playing 8 episodes again gives the numbers" in capsys.readouterr().out
    assert contents("paper") == before

    edit_csv("paper/episodes.csv", 3, "latency", lambda text: str(float(text) - 0.001))
    assert main([*command, "--trust"]) == 1
    problems = [line for line in capsys.readouterr().out.splitlines() if line.startswith("episodes.csv")]
    assert [line.partition(" is ")[0] for line in problems] == ["episodes.csv: the latency of runs/Count-2, seed 1"]


def test_a_sweep_of_built_in_agents_needs_no_trust_and_its_summary_is_checked_too(tiny, hand_on):
    scenario = tiny.replace(capacity="mec_gym.parts:FailingCapacity")
    vary = {"grid": [(2, 2), (3, 1)], "budget": [3, 4.5], "agent.K": [1]}
    wrappers = ["mec_gym.wrappers:DelayedPositions"]
    sweep(
        scenario, vary=vary, agents=["gk", "gm"], seeds=[4], validation=True, agent_wrappers=wrappers, jobs=1, out="o"
    )
    hand_on("o")
    found = rerun("paper", jobs=1)
    assert (found.problems, len(found.results.records), found.results.reused) == ([], 8, 0)
    edit_csv("paper/summary.csv", 0, "label", lambda _: "gm")
    assert "summary.csv lacks the row of gk at grid=2x2, budget=3, agent.K=1" in rerun("paper", jobs=1).problems


def test_the_built_in_state_variables_need_no_trust(tiny):
    compare(tiny.replace(state_variables=[Backlog()]), agents="gk", seeds=1, jobs=1, out="out")
    assert rerun("out", jobs=1)


def test_a_sweep_over_traces_finds_them_in_the_folder_that_is_given(hand_on):
    Path("data").mkdir()
    for name, text in {"a.txt": TRACE, "b.txt": TRACE.replace("700", "200")}.items():
        Path("data", name).write_text(text)
    sweep(vary={"trace": ["data/a.txt", "data/b.txt"]}, agents="research.py:Follow", seeds=1, jobs=1, out="out")
    hand_on("out", "data")
    assert rerun("paper", trust=True, jobs=1, settings={"trace": "their-data"})


def test_a_recorded_workload_is_not_copied_and_keeps_its_column_where_it_is_now(tiny, hand_on):
    Path("load.csv").write_text("cpu,memory\n" + "".join(f"{t % 7 + 1},{t + 1}\n" for t in range(30)))
    compare(tiny.replace(demand=RecordedDemand("load.csv", column="memory")), agents="gk", seeds=1, jobs=1, out="out")
    hand_on("out", "load.csv")
    with pytest.raises(InputError, match="--set demand=PATH"):
        rerun("paper", jobs=1)
    assert rerun("paper", jobs=1, settings={"demand": "their-load.csv"})


@pytest.mark.parametrize(
    "given",
    [
        {"agents": "marked.py:Follow"},
        {"agents": "marked:Follow"},
        {"agent_wrappers": ["marked.py:Energy"]},
        {"vary": {"demand": [None, "marked.py:Steady"]}},
        {"vary": {"wrappers": [["marked.py:Energy"]]}},
        {"scenario": {"demand": "marked.py:Steady"}},
    ],
    ids=str,
)
def test_a_folders_own_code_runs_only_when_it_is_trusted(tiny, hand_on, monkeypatch, tmp_path_factory, given):
    mark = tmp_path_factory.mktemp("mark") / "ran"
    Path("marked.py").write_text(Path("research.py").read_text() + f"\nPath({str(mark)!r}).touch()")
    monkeypatch.syspath_prepend(Path.cwd())
    arguments = {"vary": {}, "agents": "gk", **given, "scenario": tiny.replace(**given.get("scenario", {}))}
    sweep(**arguments, seeds=1, jobs=1, out="out")
    hand_on("out")
    mark.unlink()
    with pytest.raises(InputError, match=r"would run code of its own: marked.* give --trust"):
        rerun("paper", jobs=1)
    assert not mark.exists()
    assert rerun("paper", trust=True, jobs=1)


def test_a_class_is_found_again_and_an_object_is_named_as_lost(tiny):
    compare(tiny, agents=[partial(Spec("research.py:Follow").load(), count=3)], seeds=1, jobs=1, out="class")
    assert rerun("class", trust=True, jobs=1)
    policy = partial(agents.PolicyAgent, policy=lambda obs: obs["placement"])
    compare(tiny, agents=[policy], seeds=1, jobs=1, out="object")
    with pytest.raises(InputError, match="was given as a Python object"):
        rerun("object", trust=True, jobs=1)


def test_a_folder_of_the_first_format_is_played_from_its_rows():
    compare(Scenario.load("small", slots=20), agents="gk:K=2", seeds=2, jobs=1, out="out")
    manifest = json.loads(Path("out/run.json").read_text())
    del manifest["rerun"]
    Path("out/run.json").write_text(json.dumps(manifest | {"version": 1}))
    pd.read_csv("out/episodes.csv", dtype=str).drop(columns="objective").to_csv("out/episodes.csv", index=False)
    assert rerun("out", jobs=1)


def test_rerun_and_verify_point_to_each_other(root, tiny, capsys):
    compare(tiny, agents="gk", seeds=1, jobs=1, out="out")
    assert main(["verify", "out"]) == main(["rerun", root / "tests/released/suite"]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert ("mec-eval rerun" in first, "mec-eval verify" in second) == (True, True)
