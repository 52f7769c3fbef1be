"""The conventions of Gymnasium, TorchRL and Minari, against the real libraries."""

import datetime
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from reference import same

from mec_gym import InputError, MECPlacementEnv, Scenario, parallel_env, parts, terms, wrappers
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym.constraints import Budget, Deadline

ID = "MECPlacement-v0"
SMALL = Scenario.load("small", slots=4)
OPEN = SMALL.replace(
    constraints={"energy": Budget(terms.Energy(), 100), "late": Deadline(60, 0.1)},
    max_services=2,
    demand=parts.DailyDemand(),
    wrappers=[partial(wrappers.NoisyPositions, metres=9), wrappers.HardBudget],
)
each_scenario = pytest.mark.parametrize("scenario", [SMALL, OPEN], ids=["plain", "open"])


def first_step(env):
    obs, _ = env.reset(seed=0)
    return env.step(obs["cell"][..., ::-1])


def kinds(info):
    return {
        key: kinds(value) if isinstance(value, dict) else (type(value), np.result_type(value), np.shape(value))
        for key, value in info.items()
    }


@each_scenario
def test_reset_and_step_give_infos_of_one_kind(scenario):
    for env in (
        gym.make(ID, scenario=scenario, initial_queue=5),
        gym.make_vec(ID, 2, scenario=scenario, initial_queue=5),
    ):
        _, info = env.reset(seed=0)
        assert kinds(info) == kinds(first_step(env)[4])
        assert np.all(info["queue"] == 5)
        assert not np.any(info["cost"])


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@each_scenario
def test_a_spec_with_a_scenario_in_it_survives_json(make, scenario):
    env = make(ID, scenario=scenario, budget=np.float32(2), reward="latency")
    assert same(first_step(make(EnvSpec.from_json(env.spec.to_json()))), first_step(env))


def test_a_spec_with_a_path_and_a_date_survives_json(tmp_path):
    (trace := tmp_path / "walk.csv").write_text(
        "id,time,x,y\n" + "".join(f"1,2020-01-01T00:{5 * t:02}:00,{90 * t},5\n" for t in range(9))
    )
    env = gym.make(ID, trace=trace, grid=(2, 1), start_time=datetime.datetime(2020, 1, 1, 0, 10))
    assert same(first_step(gym.make(EnvSpec.from_json(env.spec.to_json()))), first_step(env))


@pytest.mark.parametrize("stack", [[wrappers.NoisyPositions], ["mec_gym.wrappers:NoisyPositions"]])
def test_make_vec_from_a_spec_wraps_once(stack):
    env = gym.make(ID, scenario="small", wrappers=stack)
    for spec in env.spec, EnvSpec.from_json(env.spec.to_json()):
        assert same(gym.make_vec(spec, 2, "sync").reset(seed=0)[0]["x"][0], env.reset(seed=0)[0]["x"])


@pytest.mark.parametrize("stack", [[], [gym.Wrapper]])
def test_make_vec_takes_a_limit_on_the_steps(stack):
    envs = gym.make_vec(ID, 2, scenario=SMALL.replace(wrappers=stack), max_episode_steps=2)
    obs, _ = envs.reset(seed=0)
    assert [envs.step(obs["cell"])[3][0] for _ in range(5)] == [False, True, False, False, True]


def test_an_environments_metadata_is_its_own():
    gym.make(ID, scenario="small").metadata["autoreset_mode"] = AutoresetMode.DISABLED
    assert "autoreset_mode" not in MECPlacementEnv.metadata


def test_torchrl_makes_the_environment_and_reads_its_info():
    torchrl = pytest.importorskip("torchrl.envs")
    with pytest.raises(InputError, match="frameskip"):
        gym.make(ID, frameskip=2)
    env = torchrl.GymEnv(f"mec_gym:{ID}", scenario=SMALL, categorical_action_encoding=True)
    env = env.set_info_dict_reader(torchrl.default_info_dict_reader(["cost", "latency"]))
    env.set_seed(0)
    steps = env.rollout(10)
    moved = steps["action"] != steps["placement"]
    assert (steps["next", "cost"].ravel() >= 1.5 * moved.sum(-1)).all()
    assert (steps["next", "latency"] > 0).all()


@pytest.mark.parametrize("name", [*(name for name in NAMED_SCENARIOS if "-v" not in name), "open"])
def test_torchrl_reads_the_whole_flat_info_of_every_named_scenario(name):
    torchrl = pytest.importorskip("torchrl.envs")
    users = 48 if "carriers" in NAMED_SCENARIOS.get(name, ()) else 6
    plain = OPEN if name == "open" else Scenario.load(name, users=users, slots=4)
    flat = plain.replace(wrappers=[*plain.wrappers, wrappers.FlatInfo])
    env = torchrl.GymEnv(f"mec_gym:{ID}", scenario=flat, categorical_action_encoding=True).auto_register_info_dict()
    env.set_seed(0)
    steps, own = env.rollout(4), gym.make(ID, scenario=plain)
    own.reset(seed=0)
    own.reset()  # as TorchRL does after set_seed
    for step in steps:
        info = own.step(step["action"].numpy())[4]
        assert type(info["migrations"]) is int
        for key, value in info.items():
            for label, part in value.items() if isinstance(value, dict) else [("", value)]:
                assert step["next", f"{key}/{label}".rstrip("/")].numpy() == pytest.approx(part), key


def test_torchrl_reads_the_flat_info_of_a_batch_that_resets_itself():
    torchrl = pytest.importorskip("torchrl.envs")
    envs = wrappers.FlatInfo(gym.make_vec(ID, 2, scenario=OPEN, autoreset_mode=AutoresetMode.SAME_STEP))
    steps = torchrl.GymWrapper(envs, categorical_action_encoding=True).rollout(6, break_when_any_done=False)
    assert (steps["next", "usage/energy"] > 0).all()


@each_scenario
def test_torchrl_plays_the_game(scenario):
    torchrl = pytest.importorskip("torchrl.envs")
    steps = torchrl.PettingZooWrapper(parallel_env(scenario, nearest=2), return_state=True).rollout(10)
    info = steps["next", "user", "info"]
    assert info["cost"].shape == (4, 6)
    assert info["cost"].sum(-1).numpy() == pytest.approx(info["team_cost"][:, 0].numpy())


@pytest.mark.parametrize("stack", [[], [wrappers.NearestNodesAction, wrappers.GraphObservation]])
def test_torchrl_steps_the_vector_environment_across_episodes(stack):
    torchrl = pytest.importorskip("torchrl.envs")
    envs = gym.make_vec(ID, 2, scenario=SMALL.replace(wrappers=stack), autoreset_mode=AutoresetMode.SAME_STEP)
    steps = torchrl.GymWrapper(envs, categorical_action_encoding=True).rollout(6, break_when_any_done=False)
    assert steps["slot"][1].ravel().tolist() == [0, 1, 2, 3, 0, 1]
    assert steps["next", "truncated"][1].ravel().tolist() == [False, False, False, True, False, False]
    assert (steps["next", "latency"] > 0).all()


@each_scenario
def test_torchrl_gets_the_final_observations_when_it_does_the_resets(scenario):
    torchrl = pytest.importorskip("torchrl.envs")
    envs = gym.make_vec(ID, 2, scenario=scenario, autoreset_mode=AutoresetMode.DISABLED)
    steps = torchrl.GymWrapper(envs, categorical_action_encoding=True).rollout(6, break_when_any_done=False)
    assert steps["next", "slot"][1].ravel().tolist() == [1, 2, 3, 4, 1, 2]


def test_only_a_batchs_space_is_widened_to_zero_and_a_saved_space_is_a_plain_one():
    envs = gym.make_vec(ID, 2, scenario=SMALL)
    assert (envs.observation_space["cost_factor"].low == 0).all()
    assert envs.single_observation_space["cost_factor"] == gym.spaces.Box(1, 1.35, (6,))
    assert b"mec_gym" not in pickle.dumps(envs.single_observation_space)


@each_scenario
@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minari_collects_infos_and_recovers_the_environment(scenario, tmp_path, monkeypatch):
    minari, _ = pytest.importorskip("minari"), pytest.importorskip("jax")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(ID, scenario=scenario), record_infos=True)
    step = first_step(env)
    dataset = env.create_dataset("one-step-v0")
    assert dataset[0].infos["cost"].tolist() == [0, step[4]["cost"]]
    assert same(first_step(dataset.recover_environment()), step)
