import zipfile
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import FIRST_TRAINING_SEED, InputError, Scenario, agents
from mec_gym.eval import compare, run_episode
from mec_gym.eval._cli.main import main
from mec_gym.wrappers import HardBudget, NearestNodesAction, OneHotObservation, PriceAction

sb3 = pytest.importorskip("stable_baselines3")
torch = pytest.importorskip("torch")

SMALL = Scenario.load("small", slots=15)
FLAT = gym.wrappers.FlattenObservation
PRICES = partial(PriceAction, low=0.1, high=20, marginal=True)


def make(*wrappers, **settings):
    return gym.make("MECPlacement-v0", scenario=SMALL, wrappers=wrappers, **settings)


def saved(folder, *wrappers, algorithm="PPO"):
    """An untrained model, made to depend strongly on what it observes, and its file."""
    env = make(*wrappers)
    policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
    model = getattr(sb3, algorithm)(policy, env, seed=0, **({"buffer_size": 10} if algorithm == "SAC" else {}))
    if algorithm != "SAC":
        model.policy.action_net.weight.data *= 100
    model.save(folder / "model.zip")
    return model, folder / "model.zip"


def own_costs(model, env):
    obs, costs, ended = env.reset(seed=0)[0], [], False
    while not ended:
        obs, _, _, ended, info = env.step(model.predict(obs, deterministic=True)[0])
        costs.append(info["cost"])
    return costs


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrappers", [[], [OneHotObservation], [HardBudget, PriceAction, OneHotObservation]])
def test_the_environment_passes_sb3s_check_env(wrappers):
    from stable_baselines3.common.env_checker import check_env

    check_env(make(*wrappers))


@pytest.mark.parametrize(
    ("algorithm", "trained_under", "judged_under"),
    [
        ("PPO", [], []),
        ("PPO", [OneHotObservation], []),
        ("PPO", [OneHotObservation], [OneHotObservation]),
        ("PPO", [OneHotObservation], [NearestNodesAction]),
        ("PPO", [HardBudget, OneHotObservation], [HardBudget]),
        ("PPO", [NearestNodesAction, OneHotObservation], []),
        ("PPO", [NearestNodesAction], [NearestNodesAction]),
        ("A2C", [FLAT], []),
        ("A2C", [OneHotObservation, FLAT], []),
        ("A2C", [OneHotObservation, FLAT], [OneHotObservation, FLAT]),
        ("SAC", [PRICES, OneHotObservation], []),
    ],
)
def test_a_saved_model_plays_in_the_harness_as_it_does_in_sb3(tmp_path, algorithm, trained_under, judged_under):
    model, path = saved(tmp_path, *trained_under, algorithm=algorithm)
    [record] = compare(SMALL.replace(wrappers=judged_under), agents=[path], seeds=1, jobs=1).records
    expected = own_costs(model, make(*trained_under))
    assert sum(expected) > 0
    assert record.episode.curves["cost"].tolist() == expected


def test_a_model_runs_under_a_researchers_own_action_wrapper(tmp_path):
    def mirrored(env):
        return gym.wrappers.TransformAction(env, lambda action: 5 - action, gym.spaces.MultiDiscrete([3] * 6))

    model, path = saved(tmp_path, mirrored, OneHotObservation)
    env = make(mirrored)
    costs = run_episode(env, agents.make(path, env), seed=0).curves["cost"]
    assert costs.tolist() == own_costs(model, make(mirrored, OneHotObservation))


def test_sampled_actions_follow_the_seed_and_leave_torchs_generator_alone(tmp_path):
    _, path = saved(tmp_path, OneHotObservation)
    env, before = make(), torch.get_rng_state()
    agent, obs = agents.make(f"{path}:deterministic=false", env), env.reset(seed=0)[0]
    actions = [agent.reset(seed) or [agent.act(obs).tolist() for _ in range(3)] for seed in (0, 1, 0)]
    assert actions[0] == actions[2] != actions[1]
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    ("trained_under", "settings", "message"),
    [
        ([OneHotObservation], {"users": 7}, "each of 6 users, and here it would be .* each of 7 users"),
        ([OneHotObservation], {"grid": (4, 2)}, "one of 6 choices .* would be one of 8 choices"),
        ([PRICES, OneHotObservation], {"grid": (4, 2)}, r"'cell_one_hot' in the shape \(36,\), not \(48,\)"),
        ([HardBudget], {}, "'balance', which the scenario's observation lacks"),
        ([PRICES, OneHotObservation], {"wrappers": [PRICES, OneHotObservation]}, "Leave OneHotObservation out"),
        ([HardBudget, FLAT], {}, r"an array of shape \(57,\)"),
    ],
)
def test_a_model_that_does_not_fit_says_why(tmp_path, trained_under, settings, message):
    _, path = saved(tmp_path, *trained_under)
    with pytest.raises(InputError, match=f"model.zip does not fit this scenario: .*{message}"):
        agents.make(path, gym.make("MECPlacement-v0", scenario=SMALL, **settings))


def test_the_command_line_runs_a_model_and_refuses_a_misfit_without_a_traceback(tmp_path, capsys):
    _, path = saved(tmp_path, OneHotObservation)
    command = ["compare", "--scenario", "small", "--agent", str(path), "--seeds", "1", "--jobs", "1"]
    assert main([*command, "--set", "slots=5", "--out", str(tmp_path / "fits")]) == 0
    assert main([*command, "--set", "users=9", "--out", str(tmp_path / "misfit")]) == 2
    assert "each of 9 users" in " ".join(capsys.readouterr().err.split())


def test_a_version_1_note_on_the_action_space_is_read_and_a_newer_one_refused(tmp_path):
    def noted(version, env):
        env = gym.Wrapper(env)
        env.action_space = gym.spaces.MultiDiscrete([3] * 6)
        env.action_space.mec_gym_action = {"version": version, "wrapper": "NearestNodesAction", "arguments": {"k": 2}}
        return env

    model, path = saved(tmp_path, partial(noted, 1))
    costs = run_episode(make(), agents.make(path, make()), seed=0).curves["cost"]
    assert costs.tolist() == own_costs(model, make(partial(NearestNodesAction, k=2)))
    with pytest.raises(InputError, match="newer mec-gym"):
        agents.make(saved(tmp_path, partial(noted, 2))[1], make())


def test_a_file_that_is_no_model_is_named(tmp_path):
    _, path = saved(tmp_path)
    for content in (b"", b"notes", path.read_bytes()[:5000]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a model saved by Stable-Baselines3"):
            agents.make(path, make())
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data", "{")
        archive.writestr("policy.pth", "")
    with pytest.raises(InputError, match="cannot load the model"):
        agents.make(path, make())


def test_stock_ppo_learns_to_follow_the_user_from_the_one_hot_observation(tmp_path):
    from stable_baselines3.common.env_util import make_vec_env

    scenario = SMALL.replace(users=2, slots=10, driver_share=1, budget=100, capacity=250)
    envs = make_vec_env(lambda: OneHotObservation(gym.make("MECPlacement-v0", scenario=scenario)), 8)
    settings = {"gamma": 0.0, "learning_rate": 5e-3, "n_steps": 64, "batch_size": 256, "n_epochs": 5}
    sb3.PPO("MultiInputPolicy", envs, seed=FIRST_TRAINING_SEED, **settings).learn(5000).save(tmp_path / "model.zip")
    results = compare(scenario, agents=[tmp_path / "model.zip", "random", "never-migrate"], seeds=5, jobs=1)
    latency = results.episodes.groupby("agent")["latency"].mean()
    assert latency[str(tmp_path / "model.zip")] < 0.5 * np.min(latency[["random", "never-migrate"]])


class Battery(gym.ObservationWrapper):
    """Its key comes last in the space, and not where sorting would put it."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Dict(dict(env.observation_space.spaces))
        self.observation_space["battery"] = gym.spaces.Box(0, 1, (1,))

    def observation(self, obs):
        return {**obs, "battery": np.ones(1, np.float32)}


def test_a_flat_model_gets_its_inputs_in_the_order_of_the_space(tmp_path):
    model, file = saved(tmp_path, Battery, FLAT)
    env = make(Battery)
    costs = run_episode(env, agents.make(file, env), seed=0).curves["cost"]
    assert costs.tolist() == own_costs(model, make(Battery, FLAT))
