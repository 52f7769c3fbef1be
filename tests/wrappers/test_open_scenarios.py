"""The wrappers and the game under terms, constraints, node limits, a cloud, sharing and no budget."""

import math
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from reference import Wanderers, same

from mec_gym import InputError, Scenario, terms, vector_game, wrappers
from mec_gym.constraints import Budget, Deadline

ID = "MECPlacement-v0"


def toll(network, obs, nodes):
    return 7.0 * (nodes % 2) * obs["demand"][:, None] / network.mean_demand


OPEN = Scenario(
    users=12,
    grid=(3, 2),
    slots=10,
    V=2.0,
    movement=Wanderers(0.8),
    delays=[toll, terms.Backhaul(mbit_per_s=50)],
    constraints={"tolls": Budget(toll, 10), "late": Deadline(90, 0.1)},
    cost_weight=3.0,
    sharing="sqrt",
    max_services=2,
    cloud_delay=60,
)


def play(env):
    env.action_space.seed(0)
    obs, _ = env.reset(seed=1)
    for _ in range(10):
        step = env.step(action := env.action_space.sample())
        yield obs, action, step
        obs = step[0]


@pytest.mark.parametrize("budget", [3.0, math.inf])
@pytest.mark.parametrize("name", [name for name in wrappers.__all__ if name[0].isupper()])
def test_each_wrapper_stays_in_its_space_or_refuses_by_name(name, budget):
    make = partial(gym.make, ID, scenario=OPEN, budget=budget, wrappers=[getattr(wrappers, name)])
    if name == "HardBudget" and budget == math.inf:
        with pytest.raises(InputError, match="HardBudget needs a finite 'budget'"):
            make()
        return
    env = make()
    for _, _, (obs, _, _, _, info) in play(env):
        assert obs in env.observation_space
        assert name != "PriceAction" or info["refused"] == 0


def test_the_hard_budget_holds_when_moves_are_refused():
    env = gym.make(ID, scenario=OPEN, budget=6, wrappers=[partial(wrappers.HardBudget, carry_over=False)])
    infos = [step[4] for *_, step in play(env)]
    assert 0 < max(info["cost"] for info in infos) <= 6
    assert sum(info["refused"] for info in infos) > 0


@pytest.mark.parametrize("k", [1, 6, 9])
def test_the_cloud_is_the_last_choice_and_no_other(k):
    env = wrappers.NearestNodesAction(gym.make(ID, scenario=OPEN, cloud_hops=1), k=k)
    obs, _ = env.reset(seed=0)
    assert env.action_space.nvec[0] == k + 2
    assert (env.candidates(obs)[:, 1:-1] != 6).all()
    assert (env.step(np.full(12, k + 1))[0]["placement"] == 6)[obs["active"] == 1].all()


def test_a_move_is_masked_exactly_if_alone_it_would_be_dropped_or_refused():
    env = gym.make(ID, scenario=OPEN, budget=2.5, wrappers=[wrappers.HardBudget, wrappers.NearestNodesAction])
    network, (obs, _) = env.unwrapped.network, env.reset(seed=1)
    masks = env.action_masks().reshape(12, 7)
    for (user, choice), node in np.ndenumerate(env.candidates(obs)):
        alone = network.evaluate(obs, np.where(np.arange(12) == user, node, obs["placement"]))
        made = alone.migrations == 1 and alone.cost <= obs["balance"][0]
        assert masks[user, choice] == (made or node == obs["placement"][user])
    assert 12 < masks.sum() < masks.size
    assert same(
        env.unwrapped.action_masks(), wrappers.action_masks(network, {k: obs[k] for k in obs.keys() - {"balance"}})
    )


def test_every_encoding_gains_each_constraints_price():
    env = gym.make(ID, scenario=OPEN, wrappers=[wrappers.GraphObservation])
    network, obs = env.unwrapped.network, list(play(env))[-1][0]
    seconds = network.mean_demand * network.mean_active / 6 / 25
    prices = np.log1p(obs["queues"] / 2 / seconds)
    assert prices.min() > 0
    assert env.city_feature_names == ("price", "elapsed", "price.tolls", "price.late")
    assert obs["city_features"][2:] == pytest.approx(prices)
    assert wrappers.one_hot_encoder(network)(obs)["city"][2:4] == pytest.approx(prices)
    rows, options = wrappers.per_user_encoder(network)(obs), network.options(obs)
    assert rows[5, -2:] == pytest.approx(prices)
    assert rows[:, 13:20] == pytest.approx(options.comm_delay / seconds)


def test_features_and_prices_assume_no_unit_of_time():
    fast = {"request_seconds": 1 / 30, "hop_delay": 0.004}
    seen = []
    for settings in ({}, fast):
        env = gym.make(ID, users=20, grid=(3, 2), slots=10, wrappers=[wrappers.PriceAction], **settings)
        seen.append(wrappers.per_user_encoder(env.unwrapped.network)(list(play(env))[-1][0]))
    assert seen[0] == pytest.approx(seen[1], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("budget", [3.0, math.inf])
def test_a_difference_reward_is_what_the_team_loses_by_the_users_presence(budget):
    env, game = gym.make(ID, scenario=OPEN, budget=budget), vector_game(1, OPEN, reward="difference", budget=budget)
    game.reset(seed=1)
    for obs, action, (after, _, _, _, info) in play(env):
        _, rewards, _, _, infos = game.step(action[None])
        assert infos["cost"].sum() == pytest.approx(info["cost"])
        assert (infos["refused"] == info["refused"]).all()
        assert (infos["queues"] == info["queues"]).all()
        assert infos["usage"]["late"] == info["usage"]["late"]
        for user in range(12):
            without = game.network.evaluate(
                {**obs, "active": obs["active"] * (np.arange(12) != user)}, after["placement"]
            )
            assert rewards[0, user] == pytest.approx(
                (without.drift_plus_penalty - info["drift_plus_penalty"]) / 2, abs=1e-9
            )


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_wrapped_batch_is_its_single_environments(mode):
    stack = [wrappers.Forecast, wrappers.HardBudget, wrappers.NearestNodesAction, wrappers.OneHotObservation]
    keywords = {"scenario": OPEN.replace(wrappers=stack), "max_episode_steps": 3}
    native = gym.make_vec(ID, 2, autoreset_mode=mode, **keywords)
    single = gym.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, **keywords)
    assert same(native.reset(seed=0), single.reset(seed=0))
    for _ in range(9):
        assert same(native.action_masks(), np.array(single.call("action_masks")))
        step = native.step(actions := native.action_space.sample())
        assert same(step, single.step(actions))
        if step[3].any() and mode is AutoresetMode.DISABLED:
            assert same(native.reset(), single.reset())
