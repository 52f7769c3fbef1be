"""What the second version adds, on tiny tasks: its rules, validation episodes, and training for each task."""

import json
from pathlib import Path

import pytest
from small_suite import use_tasks

from mec_gym import InputError
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym.eval import compare, suite, verify
from mec_gym.eval._cli.main import main
from mec_gym.eval._suite.tasks import TASKS, Task
from mec_gym.train import train_suite
from mec_gym.train._cli import main as mec_train

CITY = {"users": 12, "grid": (3, 2), "slots": 40}
HIDDEN = {"capacity": "mec_gym.parts:FailingCapacity", "wrappers": ("mec_gym.wrappers:HiddenCapacity",)}
ESTIMATED = TASKS["silent-outages-v2"].agent_wrappers
AGENTS = """
from mec_gym import InputError
from mec_gym.agents._myopic import Myopic

class Picky(Myopic):
    def __init__(self, network):
        if network.users == 12:
            raise InputError("too many users")
        super().__init__(network)

class Fails(Myopic):
    def act(self, obs):
        return super().act(obs) if self.network.users == 9 else None
"""
LEARNER = """
import numpy as np
from mec_gym import agents
from mec_gym.train import Trainer

class Learner(Trainer):
    rounds = 2

    def __init__(self, scenarios, seed, factor=1):
        super().__init__(scenarios, seed)
        self.factor = factor + seed

    def train_round(self, index):
        return {"steps": 3150}

    def state(self):
        return {"factor": np.array(self.factor)}

    def restore(self, arrays):
        pass

    @staticmethod
    def agent(network, model):
        return agents.make("myopic", network, factor=float(model.arrays["factor"]))
"""


@pytest.fixture(autouse=True)
def _tiny_tasks(monkeypatch, tmp_path):
    monkeypatch.setitem(NAMED_SCENARIOS, "paper-v2", CITY)
    monkeypatch.setitem(NAMED_SCENARIOS, "silent-outages-v2", CITY | HIDDEN | {"users": 9, "slots": 120})
    tasks = [
        Task("paper-v2", 2, first_seed=100),
        Task("silent-outages-v2", 2, first_seed=200, agent_wrappers=ESTIMATED),
    ]
    use_tasks(monkeypatch, tmp_path / "stored", tasks)
    monkeypatch.setattr("mec_gym.eval._suite.report.write_suite_report", lambda *_: None)


def scores_of(agents, **options):
    return suite(agents, suite="v2", jobs=1, **options).scores.set_index(["agent", "task"])


def test_the_reference_scores_0_on_test_validation_and_secret_episodes_and_each_folder_verifies():
    options = {"test": {}, "validation": {"validation": True}, "secret": {"secret_seed": 5}}
    found = [scores_of("myopic", out=name, **each) for name, each in options.items()]
    assert [score for each in found for score in each["score"]] == pytest.approx([0] * 6)
    assert len({each["reference"].iloc[0] for each in found}) == 3
    assert all(verify(name) for name in options)


def test_a_run_that_overspends_fails_or_refuses_scores_the_lowest_and_its_group_keeps_the_rest():
    Path("odd.py").write_text(AGENTS)
    agents = {"mixed": ["myopic", "random"], "picky": "odd.py:Picky", "fails": "odd.py:Fails", "still": "never-migrate"}
    with pytest.warns(UserWarning, match="failed"):
        scored = suite(agents, suite="v2", jobs=1, out="out")
    first = scored.scores[scored.scores["task"] == "paper-v2"].set_index("agent")
    assert first["score"].to_dict() == pytest.approx({"mixed": -50, "picky": -100, "fails": -100, "still": -100})
    assert list(first.loc[list(agents), "status"]) == ["over budget", "refused", "incomplete", "ranked"]
    by_agent = scored.scores.groupby("agent")["score"].mean().to_dict()
    assert scored.overall.set_index("agent")["score"].to_dict() == pytest.approx(by_agent)
    assert all(text in str(scored) for text in ("-50 (1 over)", "-100 (refused)", "-100 (failed)"))
    assert verify("out")
    manifest = json.loads(Path("out/suite.json").read_text())
    Path("out/suite.json").write_text(json.dumps(manifest | {"refused": []}))
    assert not verify("out")


def test_shipped_agents_get_estimates_of_hidden_capacities_unless_they_make_or_decline_them():
    task = TASKS["silent-outages-v2"]
    found = scores_of(["gk", "gk:agent_wrappers=[]", "thompson"], tasks=task.name)["objective"]
    with_them, without = (
        compare(task.name, agents=["gk"], seeds=task.seeds(), agent_wrappers=each, jobs=1).summary["objective"][0]
        for each in (ESTIMATED, ())
    )
    assert [found[name, task.name] for name in ("gk", "gk:agent_wrappers=[]")] == [with_them, without]
    assert with_them != without
    assert not any("plays under" in note for note in suite("thompson", suite="v2", jobs=1).notes)
    for more in ESTIMATED, ["mec_gym.wrappers:NoisyPositions:metres=0"]:
        assert scores_of("gk", tasks=task.name, agent_wrappers=more)["objective"].item() == with_them


def test_an_agent_that_may_not_estimate_hidden_capacities_is_told_how(root):
    with pytest.warns(UserWarning, match=f"hides the capacities.* --agent-wrapper {ESTIMATED[0]}"):
        scores_of(f"{root}/examples/my_agent.py:MyAgent")


def test_an_entry_is_two_commands_and_with_too_few_runs_has_no_interval():
    Path("learner.py").write_text(LEARNER)
    assert mec_train(["learner.py:Learner", "--suite", "v2", "--runs", "1", "--evaluations", "0"]) == 0
    saved = [json.loads(Path("runs/Learner-v2", name, "0/agent.json").read_text())["settings"] for name in TASKS]
    assert [each.get("agent_wrappers") for each in saved] == [None, list(ESTIMATED)]
    scored = suite("runs/Learner-v2", suite="v2", jobs=1, out="out")
    assert scored.overall["score"].notna().all()
    assert scored.overall["score_ci"].isna().all()
    assert "(fewer than 3 runs)" in str(scored)
    assert "Trained for each task: runs/Learner-v2" in " ".join(str(scored).split())
    assert scored._methods[0].tasks["paper-v2"].training["slots"] == 20  # the other process had the real city
    assert verify("out")
    with pytest.raises(InputError, match=r"(?s)paper-v2/0 failed.*differs in parameter factor"):
        train_suite("learner.py:Learner:factor=2", runs=1, tasks="paper-v2")


def test_runs_that_differ_in_more_than_their_seed_are_marked_in_each_table_and_by_verify():
    scored = suite({"two": ["myopic", "myopic:factor=7"]}, suite="v2", tasks="paper-v2", jobs=1, out="out")
    assert str(scored).count("two (they differ in factor)") == str(verify("out")).count("two (they differ in") == 2


@pytest.mark.parametrize(
    ("program", "words", "message"),
    [
        (main, "suite --suite v3", "unknown suite 'v3'"),
        (main, "suite --agent gk --task paper-v2", "give --suite v2"),
        (main, "suite --suite v2 --agent gk --validation --secret-seed 1", "either --validation or --secret-seed"),
        (mec_train, "lookahead --runs 3", "go with --suite"),
        (mec_train, "lookahead --suite v2 --set users=5", "--suite fixes the scenarios"),
    ],
)
def test_bad_input_is_named(program, words, message, capsys):
    assert program(words.split()) == 2
    assert message in capsys.readouterr().err
