import pickle
import subprocess
import sys
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

from mec_gym import InputError, Scenario, agents, parallel_env
from mec_gym.agents import PerUserAgent
from mec_gym.eval import compare
from mec_gym.wrappers import HardBudget, NearestNodesAction, NoisyPositions, OneHotObservation


class Shifts:
    """User k is away in every slot that leaves the remainder k on division by 4."""

    def reset(self, network, rng):
        self.rng = rng

    def fill(self, block):
        slot, user = np.ogrid[block.start : block.start + block.slots, : block.x.shape[1]]
        block.active = slot % 4 != user
        block.x, block.y = self.rng.uniform(0, 1000, (2, *block.x.shape))


SMALL = Scenario.load("small", slots=12)
GENERAL = SMALL.replace(movement=Shifts(), weights=range(1, 7), service_size=range(6), migration_delay=2, gamma=1)
NAMES = [f"user_{user}" for user in range(6)]


def values(by_agent, key=None):
    return np.array([by_agent[name] if key is None else by_agent[name][key] for name in NAMES])


def side_by_side(scenario, **keywords):
    """Play the same random actions in both environments; yield the network, obs, action and both steps."""
    game = parallel_env(scenario, **keywords)
    env = gym.make("MECPlacement-v0", scenario=scenario, reward=keywords.get("objective", "drift-plus-penalty"))
    game.reset(seed=4)
    obs, _ = env.reset(seed=4)
    for action in np.random.default_rng(0).integers(6, size=(12, 6)):
        single = env.step(action)
        yield game.network, obs, action, single, game.step(dict(zip(NAMES, action, strict=True)))
        obs = single[0]


@pytest.mark.filterwarnings("ignore:.*reset option 'options' is ignored")
@pytest.mark.parametrize("keywords", [{}, {"scenario": GENERAL, "nearest": 2, "reward": "difference"}])
def test_the_game_passes_pettingzoos_own_tests(keywords):
    make = partial(parallel_env, **{"scenario": SMALL, **keywords})
    parallel_api_test(make())
    parallel_seed_test(make)
    api_test(parallel_to_aec(make()))
    state_test(parallel_to_aec(make()), make())


@pytest.mark.slow
def test_importing_the_package_does_not_import_pettingzoo():
    code = "import sys, mec_gym; mec_gym.parallel_env; sys.exit('pettingzoo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("objective", ["drift-plus-penalty", "latency"])
def test_the_game_is_the_single_environments_episode(objective):
    for _, _, _, single, step in side_by_side(GENERAL, reward="team", objective=objective):
        (obs, reward, _, truncated, info), (observations, rewards, terminations, truncations, infos) = single, step
        assert (values(rewards) == reward).all()
        assert (values(infos, "latency") == info["user_latency"]).all()
        assert values(infos, "cost").sum() == pytest.approx(info["cost"])
        assert (values(infos, "team_cost") == info["cost"]).all()
        assert (values(infos, "active") == obs["active"]).all()
        assert (values(observations)[:, 0] == obs["active"]).all()
        assert (values(truncations) == truncated).all()
        assert not values(terminations).any()
    assert truncated


def test_own_rewards_add_up_to_the_slots_objective():
    for network, obs, _, single, step in side_by_side(GENERAL, reward="own"):
        total = (single[4]["drift_plus_penalty"] + obs["queue"][0] * network.budget) / network.V
        assert -values(step[1]).sum() == pytest.approx(total)
        assert (values(step[1])[obs["active"] == 0] == 0).all()


@pytest.mark.parametrize("objective", ["drift-plus-penalty", "latency"])
def test_a_difference_reward_is_what_the_team_loses_by_the_users_presence(objective):
    for network, obs, action, _, step in side_by_side(GENERAL, reward="difference", objective=objective):
        priced = {**obs, "queue": obs["queue"] * (objective != "latency")}
        with_all = network.evaluate(priced, action).drift_plus_penalty
        for user, name in enumerate(NAMES):
            without = network.evaluate({**priced, "active": obs["active"] * (np.arange(6) != user)}, action)
            assert step[1][name] == pytest.approx((without.drift_plus_penalty - with_all) / network.V)


def test_rewards_follow_what_really_happened_beneath_the_wrappers():
    scenario = SMALL.replace(wrappers=[HardBudget, partial(NoisyPositions, metres=400)])
    for _, _, _, single, step in side_by_side(scenario):
        assert values(step[4], "cost").sum() == pytest.approx(single[4]["cost"])
        assert step[4]["user_0"]["metrics"] == single[4]["metrics"]


def test_an_observation_holds_the_options_and_the_last_is_the_final_one():
    for network, _, _, single, step in side_by_side(SMALL):
        options, seconds = network.options(single[0]), 633.6 / 25
        terms = [options.compute_delay / seconds, options.comm_delay / seconds, options.crowding / seconds]
        assert values(step[0])[:, 6:] == pytest.approx(np.hstack([*terms, options.cost]), rel=1e-6)
        assert np.expm1(step[0]["user_0"][1]) * seconds == pytest.approx(single[0]["queue"][0] / 2, rel=1e-5)
    assert (values(step[0])[:, 2] == 1).all()


def test_agents_stay_listed_to_the_end_and_absent_ones_need_no_action():
    game = parallel_env(GENERAL)
    _, infos = game.reset(seed=0)
    for _ in range(12):
        assert game.agents == game.possible_agents == NAMES
        assert game.state() in game.state_space
        *_, infos = game.step({name: 0 for name in NAMES if infos[name]["active"]})
    assert game.agents == []
    with pytest.raises(gym.error.ResetNeeded):
        game.step({})


def test_with_nearest_the_spaces_are_the_same_in_every_city():
    small, large = parallel_env(SMALL, nearest=5), parallel_env(users=40, grid=(6, 5), nearest=5)
    assert small.observation_space("user_0") == large.observation_space("user_39")
    assert small.action_space("user_0") == large.action_space("user_39") == gym.spaces.Discrete(6)
    large.reset(seed=0)
    assert large.step(dict.fromkeys(large.agents, 0))[4]["user_0"]["team_cost"] == 0


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        (dict.fromkeys(NAMES[1:], 0), "no action for user_0"),
        (dict.fromkeys([*NAMES, "user_6"], 0), "unknown agent 'user_6'"),
        ({**dict.fromkeys(NAMES, 0), "user_3": 6}, "user_3 should be a whole number from 0 to 5, not 6"),
        (dict.fromkeys(NAMES, 0.5), "whole number"),
        (dict.fromkeys(NAMES, None), "whole number"),
        ([0] * 6, "should be a dict"),
    ],
)
def test_bad_actions_are_named_and_change_nothing(actions, message):
    game = parallel_env(SMALL)
    game.reset(seed=0)
    twin = pickle.loads(pickle.dumps(game))
    with pytest.raises(InputError, match=message):
        game.step(actions)
    assert game.step(dict.fromkeys(NAMES, np.array([2])))[1] == twin.step(dict.fromkeys(NAMES, 2))[1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reward": "selfish"}, "'own', 'team', 'difference'"),
        ({"objective": "energy"}, "unknown objective"),
        ({"nearest": 0}, "parameter 'nearest'"),
        ({"user": 3}, "Did you mean 'users'"),
        ({"wrappers": [NearestNodesAction]}, "NearestNodesAction inside it"),
        ({"wrappers": [OneHotObservation]}, "reads the observation's 'cell'"),
        ({"users": 30_000, "grid": (20, 20)}, "nearest=5"),
    ],
)
def test_bad_settings_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        parallel_env(SMALL, **keywords)


def test_an_unknown_reset_option_is_not_passed_over_in_silence():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parallel_env(SMALL).reset(options={"strat": 3})
    assert "'strat' is ignored" in str(caught[0].message)


def greedy(observation):
    compute, comm, _, cost = np.split(observation[..., 6:], 4, axis=-1)
    return (compute + comm + np.expm1(observation[..., 1:2]) * cost).argmin(axis=-1)


@pytest.mark.parametrize(
    "params",
    [{"policy": greedy}, {"policy": greedy, "batched": True}, {"policy": dict.fromkeys(NAMES, greedy), "nearest": 3}],
)
def test_a_policy_scores_in_the_harness_what_it_scores_in_the_game(params):
    game = parallel_env(GENERAL, nearest=params.get("nearest"))
    observations, _ = game.reset(seed=0)
    latencies, costs = [], []
    while game.agents:
        observations, _, _, _, infos = game.step({name: greedy(observations[name]) for name in game.agents})
        latencies.append(infos["user_0"]["team_latency"])
        costs.append(infos["user_0"]["team_cost"])
    [record] = compare(GENERAL, agents=[partial(PerUserAgent, **params)], seeds=1, jobs=1).records
    assert sum(costs) > 0
    assert record.episode.curves["latency"].tolist() == latencies
    assert record.episode.curves["cost"].tolist() == costs


def test_a_shared_policy_is_reset_once_with_a_seed_that_follows_the_episodes():
    class Policy(list):
        reset = list.append

        def __call__(self, observation):
            return 0

    agent = PerUserAgent(parallel_env(SMALL).network, policy := Policy())
    for seed in (0, 1, 0):
        agent.reset(seed)
    assert len(policy) == 3
    assert policy[0] == policy[2] != policy[1]


def test_a_missing_or_wrong_policy_is_named():
    env = gym.make("MECPlacement-v0", scenario=SMALL)
    with pytest.raises(InputError, match="policy of user_1 should be a function"):
        agents.make(PerUserAgent, env, policy={"user_0": greedy})
    with pytest.raises(InputError, match="action of user_0 should be a whole number from 0 to 5"):
        agents.make(PerUserAgent, env, policy=lambda observation: 9).act(env.reset(seed=0)[0])
