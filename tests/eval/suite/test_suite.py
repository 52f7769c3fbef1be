"""`suite` and `verify`, on two tiny tasks that stand in for the real ones."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_suite import use_tasks

from mec_gym import InputError
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym.eval import compare, suite, verify
from mec_gym.eval._cli.main import main
from mec_gym.eval._store.store import read_result, write_result
from mec_gym.eval._suite.run import actions_digest
from mec_gym.eval._suite.tasks import Task

TINY = {"a-v1": {"users": 12, "grid": (3, 2), "slots": 40}, "b-v1": {"users": 9, "grid": (2, 2), "slots": 40}}


@pytest.fixture(autouse=True)
def _tiny_tasks(monkeypatch, tmp_path):
    for name, settings in TINY.items():
        monkeypatch.setitem(NAMED_SCENARIOS, name, settings)
    use_tasks(monkeypatch, tmp_path / "stored", [Task(name, 2) for name in TINY])


@pytest.fixture
def folder(monkeypatch):
    monkeypatch.setattr("mec_gym.eval._suite.report.write_suite_report", lambda *_: None)
    suite({"=mine": "gk", "spender": "random"}, jobs=1, out="out")
    return Path("out")


def first_key(folder):
    return json.loads((folder / "run.json").read_text())["rows"][0]["key"]


def test_a_folder_behind_a_link_is_written_and_verified():
    Path("far/away").mkdir(parents=True)
    Path("link").symlink_to("far/away", target_is_directory=True)
    assert main(["suite", "--agent", "gk", "--jobs", "1", "--out", "link/../two words/"]) == 0
    assert main(["verify", "link/../two words/"]) == main(["verify", "far/two words"]) == 0


def test_the_command_scores_writes_and_resumes(capsys):
    arguments = ["suite", "--agent", "gk", "--agent", "random", "--jobs", "1", "--out", "out"]
    assert main(arguments) == 0
    assert all(note in said for said in [capsys.readouterr().err] for note in ("epfl/mobility", "--suite v2"))
    scores, overall = (pd.read_csv(f"out/{name}.csv") for name in ("scores", "overall"))
    ours = scores[scores["agent"] == "gk"].set_index("task")
    for task, row in ours.iterrows():
        played = compare(task, agents={"gk": "gk", "reference": "best-response:V=0.05"}, seeds=2, jobs=1).summary
        agent, reference = played.set_index("label").loc[["gk", "reference"], "objective"]
        assert row["score"] == pytest.approx(100 * (reference - agent) / (reference - row["bound"]))
    assert overall["score"][0] == pytest.approx(ours["score"].mean())
    assert scores.loc[scores["agent"] == "random", "score"].isna().all()
    assert np.isnan(overall["score"][1])
    for name in ("report.html", "tables/suite.tex", "figures/profile.pdf", "tensorboard"):
        assert Path("out", name).exists()
    assert main(["verify", "out"]) == 0
    assert suite(["gk", "random"], jobs=1, out="out").results.reused == 8


def test_each_task_may_have_its_own_runs_and_the_overall_score_needs_every_task(root):
    for name in ("a-v1-1", "a-v1-2"):
        shutil.copytree(root / "tests/agents/ppo-run-1", Path("runs", name))
    scored = suite({"mine": "runs/{task}-*"}, jobs=1)
    assert scored.scores[["task", "runs"]].to_numpy().tolist() == [["a-v1", 2]]
    assert scored.overall["score"].isna().all()
    assert any("mine is left out of b-v1" in note for note in scored.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": ["gk", "gkk"]}, "unknown agent 'gkk'"),
        ({"agents": "nowhere/{task}"}, "no run for any task"),
        ({"agents": "gk", "tasks": ["a-v2"]}, "unknown task 'a-v2'.*a-v1"),
        ({"agents": "gk", "secret_seed": -1}, "secret_seed"),
        ({"out": "out"}, "no agent"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        suite(**arguments, jobs=1)


def test_a_secret_seed_has_its_own_episodes_reference_and_bound(folder):
    public, secret = (suite("best-response:V=0.05", jobs=1, secret_seed=seed, out=f"{seed}") for seed in (None, 7))
    for scores in (public.scores, secret.scores):
        assert list(scores["objective"]) == pytest.approx(list(scores["reference"]))
    assert (public.scores[["reference", "bound"]] != secret.scores[["reference", "bound"]]).all(axis=None)
    assert verify("7")


def test_an_oracle_has_no_score_and_the_default_folder_holds_all_that_verify_needs(folder):
    Path("oracle.py").write_text(
        "from mec_gym.agents import Agent\n"
        "class Oracle(Agent):\n"
        "    sees_future = True\n"
        "    def act(self, obs):\n"
        "        return obs['placement']\n"
    )
    assert main(["suite", "--agent", "oracle.py:Oracle", "--task", "a-v1", "--jobs", "1"]) == 0
    (written,) = Path("runs").iterdir()
    found = verify(written.rename("sent"))
    assert found
    assert found.replayed.scores["score"].isna().all()


def test_verify_accepts_an_honest_folder_with_a_failure_and_imports_nothing(folder):
    Path("fails.py").write_text(
        "open('imported', 'w').close()\n"
        "from mec_gym.agents import Agent\n"
        "class Fails(Agent):\n"
        "    def act(self, obs):\n"
        "        return obs['placement'] if self.network.users == 12 else None\n"
    )
    with pytest.warns(UserWarning, match="failed"):
        suite("fails.py:Fails", jobs=1, out="failing")
    Path("imported").unlink()
    for name in [name for name in sys.modules if "fails" in name]:
        del sys.modules[name]
    assert verify("failing")
    assert verify(folder)
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("file", "row", "column"),
    [("scores", 0, "score"), ("scores", 0, "bound"), ("scores", 2, "score"), ("overall", 0, "score")],
)
def test_verify_rejects_an_edited_figure(folder, file, row, column, capsys):
    table = pd.read_csv(path := folder / f"{file}.csv")
    table.loc[row, column] = np.nan_to_num(table.loc[row, column]) + 0.01
    table.to_csv(path, index=False)
    assert main(["verify", str(folder)]) == 1
    assert f"{file}.csv: the {column} of {table['agent'][row]} on " in capsys.readouterr().out


@pytest.mark.parametrize("digest_too", [False, True])
def test_verify_rejects_an_edited_action(folder, digest_too):
    episode = read_result(folder / "episodes", key := first_key(folder))
    actions = episode.actions.copy()
    actions[20, 3] = (actions[20, 3] + 1) % 6
    write_result(folder / "episodes", key, replace(episode, actions=actions))
    if digest_too:
        text = (folder / "suite.json").read_text()
        (folder / "suite.json").write_text(text.replace(actions_digest(episode.actions), actions_digest(actions)))
    assert verify(folder).problems[0].startswith(f"gk on a-v1, seed 0: the actions in episodes/{key}.npz")


@pytest.mark.parametrize("from_the_list", [False, True])
def test_verify_rejects_a_missing_episode(folder, from_the_list):
    (folder / "episodes" / f"{first_key(folder)}.npz").unlink()
    if from_the_list:
        run = json.loads((folder / "run.json").read_text())
        (folder / "run.json").write_text(json.dumps(run | {"rows": run["rows"][1:]}))
    assert verify(folder).problems[0].startswith("gk on a-v1, seed 0: the episode is missing")


@pytest.mark.parametrize(("old", "new", "task"), [("digest of a-v1", "other", "a-v1"), ("a-v1", "a-v2", "a-v2")])
def test_verify_rejects_another_version_of_a_task(folder, old, new, task):
    for path in (folder / "suite.json", folder / "run.json"):
        path.write_text(path.read_text().replace(old, new))
    assert verify(folder).problems[0].startswith(f"{task} is another version of the task")


def test_verify_names_a_folder_that_it_cannot_read(folder):
    with pytest.raises(InputError, match="has no suite"):
        verify(".")
    (folder / "suite.json").write_text('{"version": 1}')
    with pytest.raises(InputError, match="damaged"):
        verify(folder)
