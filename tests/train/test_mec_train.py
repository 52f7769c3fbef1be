import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mec_gym import FIRST_TRAINING_SEED, InputError, InputWarning, Scenario, agents
from mec_gym._vector_env import MECPlacementVectorEnv
from mec_gym.agents._loading.saved import load
from mec_gym.agents._ppo.agent import FeatureWeighting
from mec_gym.eval import compare, run_episode
from mec_gym.eval._results.intervals import half_width
from mec_gym.eval._store.folder import locked
from mec_gym.train._cli import main

pytest.importorskip("stable_baselines3")

from mec_gym.train._learners.ppo import PPOTrainer
from mec_gym.train._learners.ppo_settings import PPOSettings

QUICK = ["--ppo", "users_at_once=12", "--ppo", "rollout_slots=2", "--ppo", "minibatches=1", "--ppo", "epochs=1"]
THREE_ROUNDS = ["ppo", "--scenario", "small", "--set", "slots=15", "--steps", "1200", *QUICK]

WORLD = """
import gymnasium as gym

class Energy(gym.Wrapper):
    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {**info, "metrics": {"joules": 7.0}}

class Heavy:
    def reset(self, network, rng):
        pass

    def fill(self, block):
        block.demand[:] = 1e5
"""


def curves(folder, run="agent"):
    events = EventAccumulator(str(next((folder / "tensorboard").glob(f"{run}*")))).Reload()
    return {tag: [(point.step, point.value) for point in events.Scalars(tag)] for tag in events.Tags()["scalars"]}


def assert_same_run(one, other):
    np.testing.assert_equal(dict(load(one).arrays), dict(load(other).arrays))
    assert curves(one) == curves(other)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train") / "run"
    assert main([*THREE_ROUNDS, "--out", folder]) == 0
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_training_turns_a_useless_policy_into_one_that_beats_the_papers_controller(tmp_path):
    city = ["--set", "users=60", "--set", "grid=4x3", "--set", "slots=300", "--evaluations", "0"]
    small_batches = ["--ppo", "users_at_once=240", "--ppo", "minibatches=4"]
    for steps in (0, 300_000):
        assert main(["ppo", *city, *small_batches, "--steps", steps, "--out", tmp_path / str(steps)]) == 0
    env = gym.make("MECPlacement-v0", users=60, grid=(4, 3), slots=300)
    untrained, trained, controller = (
        run_episode(env, agents.make(spec, env), seed=0)
        for spec in (tmp_path / "0", tmp_path / "300000", "best-response:V=3")
    )
    assert trained.within_budget
    assert trained.latency < controller.latency < 0.9 * untrained.latency


def test_the_saved_policy_picks_what_the_trained_network_picks():
    policy = PPOTrainer([Scenario.load("small")], 0, PPOSettings(users_at_once=6))._policy
    policy.load_from_vector(np.random.default_rng(0).normal(0, 0.3, len(policy.parameters_to_vector())))
    rows = np.random.default_rng(1).normal(size=(200, *policy.observation_space.shape)).astype(np.float32)
    np.testing.assert_array_equal(
        FeatureWeighting(policy.actor_arrays())(rows), policy.predict(rows, deterministic=True)[0]
    )


def test_tensorboard_has_latency_cost_and_the_controller_beside_each_evaluation(finished):
    agent, controller = curves(finished), curves(finished, "best-response")
    assert [step for step, _ in agent["train/latency"]] == [480, 960, 1200]
    assert {
        "train/cost",
        "train/planned_cost",
        "train/budget",
        "eval/cost",
        "eval/budget",
        "eval/gain_percent",
    } <= agent.keys()
    assert [step for step, _ in controller["eval/latency"]] == [step for step, _ in agent["eval/latency"]]


def test_another_seed_gives_other_weights_and_no_run_touches_an_evaluation_episode(finished, tmp_path, monkeypatch):
    seeds = []
    for kind in (MECPlacementVectorEnv, type(gym.make("MECPlacement-v0", scenario="small").unwrapped)):

        def reset(self, *, seed=None, options=None, original=kind.reset):
            seeds.append(seed)
            return original(self, seed=seed, options=options)

        monkeypatch.setattr(kind, "reset", reset)
    assert main([*THREE_ROUNDS, "--seed", "1", "--out", tmp_path]) == 0
    assert not np.array_equal(load(tmp_path).arrays["weight0"], load(finished).arrays["weight0"])
    assert seeds[0] is not None
    assert min(seed for seed in seeds if seed is not None) >= FIRST_TRAINING_SEED


def test_an_interrupted_run_resumes_to_the_same_weights_and_curves(finished, tmp_path, monkeypatch, capsys):
    def train_round(self, index, original=PPOTrainer.train_round):
        figures = original(self, index)
        if index == 1:
            raise KeyboardInterrupt
        return figures

    with monkeypatch.context() as patch:
        patch.setattr(PPOTrainer, "train_round", train_round)
        assert main([*THREE_ROUNDS, "--fresh", "--out", tmp_path]) == 130
    assert "The same command, without --fresh, resumes" in capsys.readouterr().err
    assert main([*THREE_ROUNDS, "--out", tmp_path]) == 0
    assert "Resuming after round 1" in capsys.readouterr().err
    assert_same_run(tmp_path, finished)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_run_killed_in_the_middle_of_a_checkpoint_resumes(finished, tmp_path):
    code = (
        "import os, pathlib, signal, sys\n"
        "from mec_gym.train._cli import main\n"
        "def replace(self, target, left=[3], original=pathlib.Path.replace):\n"
        "    left[0] -= target.name == 'checkpoint.json'\n"
        "    return original(self, target) if left[0] else os.kill(os.getpid(), signal.SIGKILL)\n"
        "pathlib.Path.replace = replace\n"
        "main(sys.argv[1:])"
    )
    killed = subprocess.run([sys.executable, "-c", code, *THREE_ROUNDS, "--out", tmp_path], capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert load(tmp_path, name="checkpoint").settings["rounds"] == 1
    assert main([*THREE_ROUNDS, "--out", tmp_path]) == 0
    assert_same_run(tmp_path, finished)
    assert not list(tmp_path.glob(".*.partial"))


def test_a_version_1_checkpoint_restores_the_network_of_its_agent():
    folder, trainer = (
        Path(__file__).parents[1] / "agents" / "ppo-run-1",
        PPOTrainer([Scenario.load("small")], 0, PPOSettings(users_at_once=24)),
    )
    checkpoint = load(folder, name="checkpoint")
    trainer.restore(checkpoint.arrays)
    np.testing.assert_equal(trainer._policy.actor_arrays(), dict(load(folder).arrays))
    np.testing.assert_equal(trainer.state(), dict(checkpoint.arrays))


def test_runs_are_one_method_in_the_harness_with_an_interval_over_runs_and_episodes(finished, tmp_path):
    assert main([*THREE_ROUNDS, "--seed", "1", "--evaluations", "0", "--out", tmp_path]) == 0
    results = compare(Scenario.load("small", slots=30), agents={"ppo": [finished, tmp_path]}, seeds=2, jobs=1)
    one, other = results.episodes.groupby("agent")["latency"].mean()
    assert one != other
    table = results.episodes.pivot(index="agent", columns="seed", values="latency")
    assert results.summary["latency_ci"].tolist() == pytest.approx([half_width(table)])
    assert results.records[0].caveats == ()


def test_a_complete_run_is_left_as_it_is(finished, copy, capsys):
    assert main([*THREE_ROUNDS, "--out", copy]) == 0
    assert "complete" in capsys.readouterr().err
    assert (copy / "agent.json").read_bytes() == (finished / "agent.json").read_bytes()


@pytest.mark.parametrize("lost", ["agent-*.npz", "agent.json"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_text("{")])
def test_a_lost_agent_is_written_again_from_the_checkpoint(finished, copy, lost, damage):
    damage(next(copy.glob(lost)))
    assert main([*THREE_ROUNDS, "--out", copy]) == 0
    assert_same_run(copy, finished)


@pytest.mark.parametrize(("change", "named"), [(["--seed", "2"], "seed"), (["--set", "budget=9"], "scenario")])
def test_another_run_is_replaced_only_when_asked(finished, copy, capsys, change, named):
    assert main([*THREE_ROUNDS, *change, "--out", copy]) == 2
    assert f"differs in {named}" in capsys.readouterr().err
    assert_same_run(copy, finished)
    assert main([*THREE_ROUNDS, *change, "--out", copy, "--fresh", "--steps", "24"]) == 0
    assert [step for step, _ in curves(copy)["train/cost"]] == [24]


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_two_runs_cannot_share_a_folder(copy, capsys):
    with locked(copy, "training"):
        assert main([*THREE_ROUNDS, "--out", copy, "--fresh"]) == 2
    assert "another run is training" in capsys.readouterr().err


def test_a_folder_of_other_files_is_refused(tmp_path, capsys):
    (tmp_path / "thesis.tex").write_text("")
    assert main([*THREE_ROUNDS, "--out", tmp_path, "--fresh"]) == 2
    assert "holds other files" in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ppo", "discuont=0.5"], "Did you mean 'discount'"),
        (["--ppo", "discount=2"], "'discount'"),
        (["--set", "user=3"], "Did you mean 'users'"),
        (["--trace", "nowhere.txt"], "nowhere.txt"),
        (["--wrapper", "mec_gym.wrappers:PriceAction"], "change the action"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, arguments, message):
    assert main([*THREE_ROUNDS, *arguments, "--out", tmp_path / "run"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_researchers_wrapper_and_part_are_trained_on(tmp_path, capsys):
    (world := tmp_path / "world.py").write_text(WORLD)
    command = [*THREE_ROUNDS, "--steps", "48", "--wrapper", f"{world}:Energy", "--set", f"demand={world}:Heavy"]
    assert main([*command, "--out", tmp_path / "run"]) == 0
    logged = curves(tmp_path / "run")
    assert logged["metrics/joules"] == [(48, 7.0)]
    assert logged["eval/metrics/joules"] == [(0, 7.0), (48, 7.0)]
    assert logged["train/latency"][0][1] >= 1e5 / 25
    world.write_text(WORLD.replace("7.0", "8.0"))
    assert main([*command, "--out", tmp_path / "run"]) == 2
    assert "scenario or its files" in capsys.readouterr().err


@pytest.mark.filterwarnings("error::mec_gym.InputWarning")
def test_every_trace_is_trained_on_described_and_kept_as_a_scenario_file(tmp_path, capsys):
    traces = []
    for users in (2, 10):
        lines = [
            f"[{300 * slot}]\n" + "".join(f"p{k} {100 * k} {90 * slot}\n" for k in range(users)) for slot in range(9)
        ]
        (file := tmp_path / f"{users}.txt").write_text("".join(lines))
        traces += ["--trace", file]
    assert main(["ppo", *traces, "--set", "grid=3x2", *QUICK, "--steps", "1", "--out", tmp_path / "run"]) == 0
    assert load(tmp_path / "run").settings["training"]["steps"] == 2 * (2 + 10)
    printed = capsys.readouterr().err
    for name, users in (("scenario.toml", 2), ("scenario-2.toml", 10)):
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # training must print them as notes
            env = gym.make("MECPlacement-v0", scenario=tmp_path / "run" / name).unwrapped
        assert env.network.users == users
        assert env.notes[-1] in printed


def test_the_printed_command_judges_the_agent_on_its_own_scenario(tmp_path, capsys):
    assert main([*THREE_ROUNDS, "--evaluations", "0", "--out", tmp_path]) == 0
    assert capsys.readouterr().err.split()[-2:] == ["--scenario", str(tmp_path / "scenario.toml")]


@pytest.mark.parametrize(
    ("returned", "cause"),
    [("*rest[1:], info", "step should return"), ("*rest, {**info, 'user_latency': rest[0]['x'] * np.nan}", "NaN")],
)
def test_a_wrappers_mistake_is_named(tmp_path, capsys, returned, cause):
    source = WORLD.replace('*rest, {**info, "metrics": {"joules": 7.0}}', returned)
    (tmp_path / "mine.py").write_text(f"import numpy as np{source}")
    assert main([*THREE_ROUNDS, "--wrapper", f"{tmp_path}/mine.py:Energy", "--out", tmp_path / "run"]) == 2
    message = capsys.readouterr().err
    assert cause in message
    assert "mine.py:Energy" in message


def test_a_run_plays_under_the_wrappers_that_it_was_trained_under_but_runs_no_file_unasked(tmp_path):
    (tmp_path / "world.py").write_text(WORLD)
    estimated, own = "mec_gym.wrappers:EstimatedCapacity", f"{tmp_path}/world.py:Energy"
    scenario = ["--scenario", "silent-outages", "--set", "users=20", "--set", "grid=3x3", "--set", "slots=30"]
    for name, wrapper in {"estimated": estimated, "own": own}.items():
        options = ["--agent-wrapper", wrapper, "--episodes", "1", "--evaluations", "1", "--out", str(tmp_path / name)]
        assert main(["lookahead", *scenario, *options]) == 0
    env = gym.make("MECPlacement-v0", scenario=tmp_path / "estimated/scenario.toml")

    def latency(name, **params):
        return run_episode(env, agents.make(tmp_path / name, env, **params), seed=FIRST_TRAINING_SEED + 1).latency

    assert latency("estimated") == latency("estimated", agent_wrappers=[estimated])
    assert latency("estimated") < 0.9 * latency("own", agent_wrappers=[own])
    with pytest.raises(InputError, match=r"trained under the wrapper .*world.py:Energy: give that as --agent-wrapper"):
        latency("own")
