"""Training keeps to its part of a trace, and the harness knows which that was."""

import shutil
import warnings
from functools import partial

import numpy as np
import pytest

from mec_gym import Scenario, agents
from mec_gym._errors import WarningNote
from mec_gym.eval import Results, compare
from mec_gym.train._cli import main

MAP = {"area": (0, 0, 3000, 2000), "grid": (3, 2)}
PART = {"episodes_from": 3000, "episodes_until": 9000}  # slots 10 to 29, of 60


def write_trace(file, seed):
    points = np.random.default_rng(seed).uniform(0, 2000, (60, 4, 2))
    rows = [f"u{user},{300 * slot},{x:.1f},{y:.1f}" for slot, at in enumerate(points) for user, (x, y) in enumerate(at)]
    file.write_text("\n".join(["user,time,x,y", *rows]))
    return file


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    return write_trace(tmp_path_factory.mktemp("trace") / "trace.csv", 0)


@pytest.fixture(scope="module")
def run(trace, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    Scenario(trace=trace, **MAP, **PART).save(scenario := trace.with_name("training.toml"))
    assert main(["lookahead", "--scenario", scenario, "--evaluations", "0", "--out", folder]) == 0
    return folder


def judged(agent, trace, seeds=1, out=None, **settings):
    with warnings.catch_warnings(action="ignore"):
        return compare(Scenario(trace=trace, **{**MAP, **settings}), agents=[agent, "gk"], seeds=seeds, jobs=1, out=out)


def flagged(results):
    return [record.seed for record in results.records if record.trained_on]


def test_an_evaluation_on_the_training_slots_is_flagged_in_the_table_the_notes_and_the_report(run, trace, tmp_path):
    results = judged(run, trace, out=tmp_path)
    assert results.summary.set_index("label")["trained_on"].to_dict() == {str(run): True, "gk": False}
    assert [note for note in results.notes if isinstance(note, WarningNote) and "was trained on" in note]
    for text in (str(results), str(Results.load(tmp_path)), (tmp_path / "report.html").read_text()):
        assert "(trained on these slots)" in " ".join(text.split())


@pytest.mark.parametrize(
    ("settings", "seeds"),
    [
        ({"episodes_from": 9000}, []),
        ({"episodes_until": 3000}, []),
        ({"episodes_from": 8700}, [0, 1, 2, 3]),
        ({"start_time": 9000}, []),
        ({"start_time": 6000, "users": 2}, [0, 1, 2, 3]),
        ({"slots": 10, "episode_start": "consecutive"}, [1, 2]),
    ],
)
def test_only_the_episodes_that_overlap_are_flagged(run, trace, settings, seeds):
    assert flagged(judged(run, trace, seeds=4, **settings)) == seeds


def test_the_data_is_known_by_its_content(run, trace, tmp_path):
    def holding(network, model):
        return agents.make("gk", network)

    agent, copy = partial(holding, model=run), shutil.copy(trace, tmp_path / "renamed.csv")
    assert flagged(judged(agent, copy, grid=(2, 2), slot_seconds=100, end_time=3100))
    assert not flagged(judged(agent, copy, grid=(2, 2), slot_seconds=100, end_time=2900))
    assert not flagged(judged(agent, write_trace(tmp_path / "trace.csv", 1)))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, range(10, 30)), ({"slots": 5}, range(10, 15))]
    + [({"slots": 5, "episode_start": rule}, range(10, 30)) for rule in ("random", "consecutive")],
)
def test_the_user_view_plays_all_of_the_training_part_and_nothing_else(trace, settings, expected):
    pytest.importorskip("stable_baselines3")
    from mec_gym.train import UserView

    view, played = UserView(trace=trace, cities=2, **MAP, **PART, **settings), set()
    view.seed(0)
    view.reset()
    envs, done_in_episode = view.get_attr("unwrapped")[0], 0
    for _ in range(400):
        played |= {slots[done_in_episode] for slots in envs.episode_slots}
        done_in_episode = 0 if view.step(np.zeros(8, int))[2].any() else done_in_episode + 1
    assert played == set(expected)
