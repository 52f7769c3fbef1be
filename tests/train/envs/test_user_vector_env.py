"""`UserVectorEnv` with its actions and wrappers, and that `UserView`, the agent and a saved model play the same."""

import subprocess
import sys
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import VectorActionWrapper, VectorWrapper
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics, TransformObservation

from mec_gym import FIRST_TRAINING_SEED, InputError, InputWarning, Scenario, agents, train
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym.agents import UserViewAgent
from mec_gym.eval import compare, run_episode
from mec_gym.eval._suite.stored import stored_anchors
from mec_gym.state_variables import Backlog
from mec_gym.train import UserVectorEnv
from mec_gym.train._cli import main
from mec_gym.wrappers import freeze

sb3 = pytest.importorskip("stable_baselines3")

TOWN = Scenario(users=20, grid=(4, 3), slots=6)
CARRIED = TOWN.replace(carriers=[-1, 0, 1, -1, 2, 3, 4, -1, 5, 6, 7, 8])
BRIEF = {"n_steps": 4, "batch_size": 80, "n_epochs": 1}
FORECASTS = slice(UserVectorEnv.TERMS.index("delay_around"), None)


def zeros(env):
    return np.zeros(env.action_space.shape, env.action_space.dtype)


def played(env, actions, slots=4):
    env.reset(seed=1)
    return [env.step(actions)[1] for _ in range(slots)]


def latency(agent, scenario=TOWN):
    env = gym.make("MECPlacement-v0", scenario=scenario)
    return run_episode(env, agents.make(agent, env), seed=0).latency


class WeightsOnCosts(VectorActionWrapper):
    """The action "weights", from public names."""

    def __init__(self, env):
        super().__init__(env)
        self.single_action_space = gym.spaces.Box(-1, 1, (6,))

    def actions(self, weights):
        return np.einsum("uf,ufc->uc", 2 * weights, UserVectorEnv.split(self.unwrapped.rows)[1][:, 3:])


@pytest.mark.parametrize("action", ["weights", "menu", "costs"])
@pytest.mark.parametrize(
    "scenario",
    [TOWN, CARRIED, TOWN.replace(max_services=2, cloud_delay=50, sharing="sqrt", state_variables=[Backlog()])],
    ids=["plain", "carriers", "open"],
)
def test_zeros_end_where_no_single_move_lowers_the_slots_priced_total(action, scenario):
    env = UserVectorEnv(scenario.replace(budget=np.inf, cost_weight=9), action=action, passes=50)
    env.reset(seed=0)
    env.step(zeros(env))
    (network,), (obs,) = env.networks, env.city_observations
    info = env.step(zeros(env))[4]
    nodes = env.city_observations[0]["placement"]
    moves = [np.where(np.arange(20) == user, node, nodes) for user in range(20) for node in range(network.nodes)]
    outcome = network.evaluate(obs, [nodes, *moves])
    totals = outcome.user_latency.sum(axis=1) + 9 * outcome.cost
    assert (nodes != obs["placement"]).any()
    assert totals[0] <= totals[outcome.refused == 0].min() + 1e-2
    np.testing.assert_allclose(info["latency"], outcome.user_latency[0])
    assert info["cost"].sum() == pytest.approx(outcome.cost[0])


def test_the_menu_and_the_weights_are_a_few_lines_on_the_costs():
    weights = np.tile(np.float32([0.5, 0, 0, 0.25, 0.25, 0.25]), (20, 1))
    expected = played(UserVectorEnv(TOWN), weights)
    np.testing.assert_equal(played(UserVectorEnv(TOWN, action="menu"), np.full(20, 6)), expected)
    np.testing.assert_equal(played(WeightsOnCosts(UserVectorEnv(TOWN, action="costs")), weights), expected)
    assert not np.array_equal(played(UserVectorEnv(TOWN), 0 * weights), expected)


def test_the_reward_is_that_of_picking_the_same_nodes():
    env, picking = UserVectorEnv(TOWN, action="costs"), UserVectorEnv(TOWN, action="node")
    env.reset(seed=0)
    with pytest.warns(InputWarning, match='rush to the same nodes. Use action="weights"'):
        picking.reset(seed=0)
    picks, candidates = np.arange(20) % 3, env.candidates
    rewards = env.step(-100.0 * np.eye(12)[picks])[1]
    np.testing.assert_equal(env.city_observations[0]["placement"], candidates[np.arange(20), picks])
    np.testing.assert_allclose(rewards, picking.step(picks)[1], atol=1e-5)


def test_the_summary_is_of_staying_and_of_the_best_move():
    env = UserVectorEnv(TOWN)
    env.reset(seed=0)
    obs = env.step(zeros(env))[0]
    own, features = env.split(env.rows)
    best = features[np.arange(20), :, 1 + features[:, :3, 1:].sum(axis=1).argmin(axis=1)]
    both = np.hstack([features[..., 0], best - features[..., 0]])
    np.testing.assert_allclose(obs, np.hstack([own, np.sign(both) * np.log1p(np.abs(both))]).clip(-5, 5), atol=1e-6)


def test_forecasts_are_relative_to_a_carried_node():
    x = np.array([[250.0, 250, 1250]]) + np.arange(4)[:, None] * [500, 500, -500]  # two go east, and one meets them
    trace = np.stack([x, np.full_like(x, 250.0)], axis=-1)
    map_ = {"grid": (7, 1), "area": (0, 0, 3500, 500), "carriers": [0, 1, 2, -1, -1, -1, -1]}
    seen = []
    env = gym.make("MECPlacement-v0", trace=trace, **map_)
    agent = UserViewAgent(env.unwrapped.network, lambda rows: seen.append(rows) or np.zeros((3, 7)), action="costs")
    agent.act(obs := env.reset(seed=0)[0])
    agent.act(env.step(obs["placement"])[0])  # all three are in cell 1
    features = UserVectorEnv.split(seen[-1])[1][0][:, agent._rows.candidates[0, 0].argsort()]  # user 0's, by node
    assert features[1, :3].tolist() == [0, 0, 0]
    own, alongside, oncoming = features[FORECASTS, :3].T
    assert not own.any()
    assert (alongside[1:] < oncoming[1:] / 2).all()


@pytest.mark.parametrize("name", [name for name in NAMED_SCENARIOS if "-v" not in name])
def test_every_named_scenario_plays_into_its_next_episode(name):
    env = RecordEpisodeStatistics(UserVectorEnv(name, cities=2, slots=2))
    env.action_space.seed(0)
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(4)]
    assert all(obs in env.observation_space for obs, *_ in steps)
    assert [(truncated.all(), rewards.any()) for _, rewards, _, truncated, _ in steps] == [
        (0, 1),
        (1, 1),
        (0, 0),
        (0, 1),
    ]
    np.testing.assert_allclose(steps[1][4]["episode"]["r"], steps[0][1] + steps[1][1], atol=1e-5)


@pytest.mark.parametrize("candidates", [1, 4])
def test_on_a_trace_an_absent_user_observes_zeros_and_has_no_reward(candidates):
    trace = np.random.default_rng(0).uniform(0, 1000, (9, 4, 2))
    trace[2:7, 2] = trace[4] = np.nan
    env, absences = UserVectorEnv(trace=trace, grid=(2, 2), candidates=candidates, max_gap_seconds=1), []
    with pytest.raises(gym.error.ResetNeeded):
        env.candidates  # noqa: B018
    obs = env.reset(seed=0)[0]
    for _ in range(30):
        absences.append(absent := env.city_observations[0]["active"] == 0)
        assert obs.any(axis=1).tolist() == (~absent).tolist()
        obs, rewards, *_ = env.step(np.full((4, 6), -1.0))
        assert not rewards[absent].any()
    assert np.max(np.sum(absences, axis=1)) == 4


def test_a_seed_gives_a_training_episode():
    env, first = UserVectorEnv(TOWN, cities=2), FIRST_TRAINING_SEED + 5
    for seed in (5, first):
        env.reset(seed=seed)
        assert env.city_observations[1]["x"].tolist() == (
            gym.make("MECPlacement-v0", scenario=TOWN).reset(seed=first + 1)[0]["x"].tolist()
        )


def test_it_imports_no_torch():
    code = "import sys; from mec_gym.train import UserVectorEnv; sys.exit('torch' in sys.modules)"
    assert subprocess.call([sys.executable, "-c", code]) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: env.step(np.zeros((20, 5))), "20 rows of 6 numbers"),
        (lambda env: env.step(np.full((20, 6), np.nan)), "none NaN"),
        (lambda env: setattr(env, "policy", print), "'policy' is for the action 'node'"),
        (lambda env: UserVectorEnv(TOWN, action="weight"), "'weights', 'menu', 'costs' or 'node'"),
        (lambda env: train.UserView(TOWN, user_wrappers=[VectorWrapper]), "cannot be used with the action 'node'"),
        (lambda env: train.UserView(TOWN, action="menu", user_wrappers=[gym.Wrapper]), "VectorWrapper"),
        (lambda env: UserViewAgent(env.networks[0], print, user_wrappers=[VectorWrapper]), "the action 'node'"),
        (lambda env: UserViewAgent(env.networks[0], np.copy, action="menu").act(*env.city_observations), "policy's"),
    ],
)
def test_bad_input_is_named(call, message):
    env = UserVectorEnv(TOWN)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        call(env)


def test_the_view_begins_the_next_episode_at_once_and_tells_sb3_the_returns():
    scenarios = [TOWN.replace(slots=2), TOWN.replace(slots=3)]
    doubled = partial(TransformObservation, func=lambda obs: 2 * obs)
    view, short, long = (
        train.UserView(scenarios, action="weights", user_wrappers=[doubled]),
        *map(UserVectorEnv, scenarios),
    )
    view.seed(0)
    view.reset(), short.reset(seed=0), long.reset(seed=1)
    shown, own, other = ([env.step(np.zeros((env.num_envs, 6))) for _ in range(3)] for env in (view, short, long))
    obs, _, done, infos = shown[1]
    assert done.tolist() == [True] * 20 + [False] * 20
    np.testing.assert_equal(infos[3]["terminal_observation"], 2 * own[1][0][3])
    np.testing.assert_equal(obs, 2 * np.vstack([own[2][0], other[1][0]]))
    np.testing.assert_equal(shown[2][1][20:], other[2][1])
    assert (infos[3]["episode"]["r"], infos[3]["episode"]["l"]) == (pytest.approx(own[0][1][3] + own[1][1][3]), 2)


def test_the_agents_wrappers_meet_what_they_met_in_training():
    seen = []

    class Noting(VectorWrapper):
        def step(self, actions):
            obs, rewards, *_, info = result = self.env.step(actions)
            env = self.unwrapped
            seen.append([obs, rewards, info["latency"], env.candidates, env.city_observations[0]["x"], env.prices > 0])
            return result

    scenario, weights = TOWN.replace(budget=np.inf, cost_weight=20), np.full((20, 6), 0.2, np.float32)
    played(Noting(WeightsOnCosts(UserVectorEnv(scenario, action="costs"))), weights, slots=5)
    env = gym.make("MECPlacement-v0", scenario=scenario)
    agent = UserViewAgent(
        env.unwrapped.network, lambda obs: weights, action="costs", user_wrappers=[WeightsOnCosts, Noting]
    )
    for _ in range(2):
        run_episode(env, agent, seed=FIRST_TRAINING_SEED + 1)
    np.testing.assert_equal(seen[5:], 2 * seen[:5])


@pytest.mark.parametrize("action", ["weights", "menu", "costs"])
def test_a_saved_model_is_an_agent_with_no_further_argument(action, tmp_path):
    view = train.UserView(TOWN, action=action, candidates=5)
    model = sb3.DQN("MlpPolicy", view, buffer_size=99) if action == "menu" else sb3.PPO("MlpPolicy", view, **BRIEF)
    model.learn(160).save(path := tmp_path / "model.zip")
    own = partial(UserViewAgent, policy=lambda obs: model.predict(obs, deterministic=True)[0], action=action)
    other = TOWN.replace(users=30)
    assert latency(path, other) == latency(partial(own, candidates=5), other) != latency(partial(own, candidates=5))
    assert len(model.ep_info_buffer) == 20


def test_a_saved_model_holds_its_wrappers_with_their_statistics(tmp_path):
    view = train.UserView(TOWN, action="costs", user_wrappers=[WeightsOnCosts, NormalizeObservation])
    model = sb3.PPO("MlpPolicy", view, learning_rate=0.1, seed=0, **BRIEF).learn(160)
    model.save(path := tmp_path / "model.zip")
    own = partial(UserViewAgent, policy=lambda obs: model.predict(obs, deterministic=True)[0], action="costs")
    with pytest.warns(InputWarning, match="not frozen"):
        unfrozen = latency(partial(own, user_wrappers=[WeightsOnCosts, NormalizeObservation]))
    assert latency(path) == latency(partial(own, user_wrappers=[WeightsOnCosts, freeze(view.envs)])) != unfrozen
    with pytest.raises(InputError, match="other spaces than its user_wrappers"):
        agents.make(path, view.networks[0], user_wrappers=[])


def test_a_model_is_saved_even_if_its_wrappers_cannot_be(tmp_path):
    unpicklable = (each for each in ())
    view = train.UserView(TOWN, action="weights", user_wrappers=[lambda env: unpicklable and env])
    sb3.PPO("MlpPolicy", view, **BRIEF).save(path := tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"user_wrappers=file\.py:Class"):
        latency(path)
    assert latency(f"{path}:user_wrappers=gymnasium.vector:VectorWrapper") > 0


def test_sb3s_default_rollout_gets_a_warning_that_says_what_to_set():
    view = train.UserView(action="weights")
    with pytest.warns(InputWarning, match="100,800 gradient steps.*n_steps=16"):
        sb3.PPO("MlpPolicy", view).learn(0)
    with pytest.warns(InputWarning, match="1,864 MB. Set buffer_size"):
        sb3.DQN("MlpPolicy", train.UserView()).learn(0)
    with warnings.catch_warnings(action="error"):
        sb3.PPO("MlpPolicy", view, n_steps=16, batch_size=1008).learn(0)


def test_the_callback_logs_what_the_harness_finds_on_a_validation_episode(tmp_path, monkeypatch):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    monkeypatch.setitem(NAMED_SCENARIOS, "paper-v1", {"users": 20, "grid": (4, 3), "slots": 6})
    model = sb3.PPO("MlpPolicy", train.UserView(TOWN, action="weights"), tensorboard_log=str(tmp_path), **BRIEF)
    model.learn(160, train.ValidationCallback(every=100)).save(path := tmp_path / "model.zip")
    events = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    anchors = stored_anchors()["paper-v1"]
    table = compare(TOWN, agents=[str(path), anchors.agent], seeds=1, validation=True, jobs=1).summary
    found, reference = (table.set_index("label").loc[label] for label in (str(path), anchors.agent))
    logged = {tag: events.Scalars(f"eval/{tag}")[-1].value for tag in ("latency", "budget_share", "score")}
    score = 100 * (reference["latency"] - found["latency"]) / anchors.gap
    expected = {"latency": found["latency"], "budget_share": found["cost"] / found["budget"], "score": score}
    assert logged == pytest.approx(expected, rel=1e-3)
    assert [event.step for event in events.Scalars("eval/latency")] == [100, 160]
    assert events.Scalars("rollout/ep_len_mean")[-1].value == 6


def test_a_device_is_checked_and_reaches_the_learner(tmp_path, capsys):
    small = ["--scenario", "small", "--steps", "0", "--out", tmp_path / "run"]
    assert main(["ppo", *small, "--device", "cuda:99"]) == 2
    assert "cannot use --device cuda:99" in capsys.readouterr().err
    assert main(["value-net", *small, "--device", "cpu:0"]) == 2
    assert "no parameter 'device'" in capsys.readouterr().err
    assert [main([name, *small, "--device", "cpu:0", "--fresh"]) for name in ("ppo", "dqn")] == [0, 0]
