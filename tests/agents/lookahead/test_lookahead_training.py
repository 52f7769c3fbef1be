"""`mec-train lookahead`, and the folder that it writes."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mec_gym import FIRST_TRAINING_SEED, InputError, agents
from mec_gym._env import MECPlacementEnv
from mec_gym.agents._loading.saved import load, save
from mec_gym.eval import run_episode
from mec_gym.train._cli import main
from mec_gym.train._learners.lookahead import LookaheadTrainer

# Written by: mec-train lookahead --scenario small --episodes 2 --evaluations 0
VERSION_1 = Path(__file__).with_name("lookahead-v1")
THREE_ROUNDS = ["lookahead", "--scenario", "small", "--set", "slots=20", "--episodes", "3"]


def small(**settings):
    return gym.make("MECPlacement-v0", scenario="small", **settings)


def mean_latency(env, spec, episodes):
    agent = agents.make(spec, env)
    return np.mean([run_episode(env, agent, seed=FIRST_TRAINING_SEED + 9 + n).latency for n in range(episodes)])


def counts(folder):
    return dict(load(folder).arrays)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lookahead") / "run"
    assert main([*THREE_ROUNDS, "--out", folder]) == 0
    return folder


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(VERSION_1, tmp_path / "model")


def test_training_gives_a_head_start_also_with_another_number_of_users(tmp_path):
    assert main(["lookahead", "--set", "slots=150", "--episodes", "1", "--evaluations", "0", "--out", tmp_path]) == 0
    env = gym.make("MECPlacement-v0", users=60, slots=20)
    assert mean_latency(env, tmp_path, 4) < 0.97 * mean_latency(env, "lookahead", 4)


def test_every_step_of_every_episode_is_counted_once(finished):
    assert {array.sum() for name, array in counts(finished).items() if name.startswith("counts")} == {3 * 19 * 6}


def test_tensorboard_has_latency_and_cost_and_the_controller(finished):
    tags = {
        run.name[:5]: set(EventAccumulator(str(run)).Reload().Tags()["scalars"])
        for run in (finished / "tensorboard").iterdir()
    }
    assert {"train/latency", "train/cost", "train/budget", "eval/latency", "eval/gain_percent"} <= tags["agent"]
    assert {"eval/latency", "eval/cost"} <= tags["best-"]


def test_another_seed_gives_other_counts_and_no_evaluation_episode_is_touched(finished, tmp_path, monkeypatch):
    seeds, reset = [], MECPlacementEnv.reset
    monkeypatch.setattr(
        MECPlacementEnv, "reset", lambda env, **given: seeds.append(given["seed"]) or reset(env, **given)
    )
    assert main([*THREE_ROUNDS, "--seed", "1", "--out", tmp_path]) == 0
    assert min(seeds) >= FIRST_TRAINING_SEED
    assert not np.array_equal(counts(tmp_path)["pairs0"], counts(finished)["pairs0"])


def test_an_interrupted_run_resumes_to_the_same_counts(finished, tmp_path, monkeypatch):
    rounds, train_round = [], LookaheadTrainer.train_round

    def interrupted_once(trainer, index):
        rounds.append(index)
        if rounds == [0, 1]:
            raise KeyboardInterrupt
        return train_round(trainer, index)

    monkeypatch.setattr(LookaheadTrainer, "train_round", interrupted_once)
    assert main([*THREE_ROUNDS, "--out", tmp_path]) != 0
    assert main([*THREE_ROUNDS, "--out", tmp_path]) == 0
    assert rounds == [0, 1, 1, 2]
    np.testing.assert_equal(counts(tmp_path), counts(finished))


def traces(folder, *widths):
    options = []
    for number, width in enumerate(widths):
        rows = [f"{user},{300 * t},{(t + user) % 3 * width / 2},{user * 400}" for t in range(8) for user in range(3)]
        (path := folder / f"{number}.csv").write_text("\n".join(["id,time,x,y", *rows]))
        options += ["--trace", path]
    return ["lookahead", *options, "--evaluations", "0", "--out", folder / "run"]


def test_each_trace_is_counted_once(tmp_path):
    assert main(traces(tmp_path, 1200, 1200)) == 0
    assert counts(tmp_path / "run")["counts0"].sum() == 2 * 7 * 3


def test_traces_on_different_nodes_are_refused_with_a_remedy_that_works(tmp_path, capsys):
    command = traces(tmp_path, 1200, 9000)
    assert main(command) == 2
    assert "--set area=" in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "run").exists()
    assert main([*command, "--set", "area=0,0,9500,1000"]) == 0


def test_a_version_1_folder_opens_and_helps():
    env = small(slots=20)
    assert mean_latency(env, VERSION_1, 20) < 0.99 * mean_latency(env, "lookahead:aim=1", 20)


def test_an_episode_leaves_the_model_as_it_was():
    env = small(slots=30)
    agent = agents.make(VERSION_1, env)
    first, _, again = (run_episode(env, agent, seed=FIRST_TRAINING_SEED + n).curves["latency"] for n in (0, 1, 0))
    assert np.array_equal(first, again)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"grid": (4, 2)}, "6 nodes, not 8"), ({"grid": (2, 3)}, "stand elsewhere"), ({"slot_seconds": 60}, "not 60 s")],
)
def test_a_model_that_does_not_fit_says_why(settings, reason):
    with pytest.raises(InputError, match=reason):
        agents.make(VERSION_1, small(**settings))


def test_a_model_of_other_streets_runs_with_a_warning(finished):
    with pytest.warns(UserWarning, match="other streets"):
        agents.make(finished, small(map_seed=3))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("pairs0", lambda pairs: pairs[::-1]),
        ("pairs0", lambda pairs: pairs + 10**6),
        ("pairs1", lambda pairs: pairs + 2**50),
        ("pairs2", lambda pairs: pairs - 2**50),
        ("pairs2", lambda pairs: pairs.astype(float)),
        ("counts0", lambda counts: counts[1:]),
        ("counts1", lambda counts: -counts),
        ("counts2", lambda counts: counts * np.nan),
    ],
)
def test_counts_that_training_cannot_have_written_are_refused(model, name, damage):
    saved = load(model)
    save(model, replace(saved, arrays={**saved.arrays, name: damage(saved.arrays[name])}))
    with pytest.raises(InputError, match=f"damaged.*{name}"):
        agents.make(model, small())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda head: {**head, "version": 2}, "upgrade"),
        (lambda head: {**head, "settings": {**head["settings"], "states_version": 2}}, "upgrade"),
        (lambda head: {**head, "settings": {}}, "no setting"),
        (lambda head: {**head, "agent": "os:system"}, "does not know"),
        (lambda head: {**head, "arrays_sha256": "../elsewhere"}, "not a checksum"),
        (lambda head: [head], "not written by mec-train"),
    ],
)
def test_a_description_that_is_newer_or_wrong_is_refused(model, change, message):
    (model / "agent.json").write_text(json.dumps(change(json.loads((model / "agent.json").read_text()))))
    with pytest.raises(InputError, match=message):
        agents.make(model, small())


def test_arrays_that_were_cut_short_or_lost_are_noticed(model):
    (arrays,) = model.glob("*.npz")
    arrays.write_bytes(arrays.read_bytes()[:-9])
    with pytest.raises(InputError, match="checksum"):
        agents.make(model, small())
    arrays.unlink()
    with pytest.raises(InputError, match="cannot read"):
        agents.make(model, small())
