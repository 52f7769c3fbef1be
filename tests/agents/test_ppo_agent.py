import dataclasses
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import FIRST_TRAINING_SEED, InputError, agents
from mec_gym.agents._loading.saved import load, save
from mec_gym.agents._ppo.agent import PRETRAINED
from mec_gym.eval import run_episode

VERSION_1 = Path(__file__).parent / "ppo-run-1"


def play(agent, **settings):
    env = gym.make("MECPlacement-v0", **settings)
    return run_episode(env, agents.make(agent, env), seed=FIRST_TRAINING_SEED + 7)


def test_the_pretrained_agent_beats_the_papers_controller_and_spends_less():
    ours, theirs = play("ppo:aim=1", slots=300), play("best-response:V=15", slots=300)
    assert ours.cost <= min(ours.budget, theirs.cost)
    assert ours.latency < 0.95 * theirs.latency


def test_the_pretrained_weights_are_small_and_name_their_command():
    assert sum(file.stat().st_size for file in PRETRAINED.glob("agent*")) < 1_000_000
    assert load(PRETRAINED).settings["training"]["command"].startswith("mec-train ppo")


@pytest.mark.slow
def test_it_runs_without_torch():
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "import gymnasium as gym, mec_gym.agents, mec_gym.train\n"
        "from mec_gym.train._cli import main\n"
        "env = gym.make('MECPlacement-v0', scenario='small')\n"
        "mec_gym.agents.make('ppo', env).act(env.reset()[0])\n"
        "sys.exit(main(['ppo']))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 2, run.stderr
    assert "mec-gym[rl]" in run.stderr


@pytest.mark.parametrize("budget", [0, 1, 5])
def test_a_policy_that_ignores_the_price_still_ends_within_budget(budget):
    def restless(network):
        return agents.UserViewAgent(network, lambda rows: np.full(len(rows), 3))

    episode = play(restless, scenario="small", budget=budget)
    assert 0.95 * budget <= episode.cost <= budget
    assert episode.curves["cost"][:100].sum() <= 110 * budget + 1e-9


@pytest.mark.parametrize(
    "settings",
    [
        {"grid": (1, 1)},
        {"users": 1, "grid": (3, 2)},
        {"grid": (8, 8), "hop_delay": 0, "hop_cost": 0, "move_cost": 0},
        {"sites": np.array([[0, 0], [900, 100], [300, 800], [1200, 900]])},
        {"grid": (3, 2), "weights": np.linspace(1, 3, 20), "service_size": 2, "gamma": 5, "migration_delay": 3},
    ],
)
def test_the_same_weights_fit_any_city(settings):
    settings = {"users": 20, "slots": 60, **settings}
    ours = play("ppo", **settings)
    assert ours.within_budget
    assert ours.latency <= play("never-migrate", **settings).latency


def test_services_leave_a_node_that_is_down():
    env = gym.make("MECPlacement-v0", scenario="small", users=12, capacity=[25, 1e-3, 25, 25, 25, 25])
    obs, _ = env.reset(seed=FIRST_TRAINING_SEED)
    assert (obs["placement"] == 1).any()
    assert (agents.make("ppo", env).act(obs) != 1).all()


def test_reset_forgets_an_episode():
    env = gym.make("MECPlacement-v0", scenario="small", slots=40)
    agent = agents.make("ppo", env)
    first, _, again = (run_episode(env, agent, seed=seed).curves["latency"] for seed in (1, 2, 1))
    np.testing.assert_array_equal(first, again)


def test_a_version_1_folder_opens_and_plays_well():
    assert play(VERSION_1, scenario="small").latency < 0.9 * play("never-migrate", scenario="small").latency


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("settings", {"terms": ["congestion"]}, "does not fit: its terms are congestion, but"),
        ("settings", {"price": -1}, "setting 'price'"),
        ("arrays", {"weight1": np.zeros((3, 3), np.float32)}, "'weight1' has shape"),
        ("arrays", {"bias2": np.full(9, np.nan, np.float32)}, "'bias2' should hold finite"),
    ],
)
def test_a_model_that_does_not_fit_says_why(tmp_path, field, change, message):
    saved = load(PRETRAINED)
    save(tmp_path, dataclasses.replace(saved, **{field: {**getattr(saved, field), **change}}))
    with pytest.raises(InputError, match=message):
        play(tmp_path, scenario="small")
