import copy
import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from reference import same

from mec_gym import InputError, Scenario, agents, wrappers
from mec_gym.eval import EpisodeError, compare, run_episode
from mec_gym.wrappers import (
    DelayedPositions,
    GraphObservation,
    HardBudget,
    NearestNodesAction,
    NoisyPositions,
    OneHotObservation,
    PriceAction,
    as_nodes,
    episode_rng,
)

CLASSES = [getattr(wrappers, name) for name in wrappers.__all__ if name[0].isupper()]
each_wrapper = pytest.mark.parametrize("wrapper", CLASSES, ids=lambda wrapper: wrapper.__name__)
CITY = Scenario(users=20, grid=(4, 3), slots=30, V=2.0)


class Visitors:
    """User k first appears in slot k, at a new place in each slot, and all odd users are away in slots 12 to 14."""

    def reset(self, network, rng):
        self.rng = rng

    def fill(self, block):
        slot, user = np.ogrid[block.start : block.start + block.slots, : block.x.shape[1]]
        block.active = (slot >= user) & ~((user % 2 == 1) & (slot >= 12) & (slot <= 14))
        block.x, block.y = self.rng.uniform(0, 1500, (2, *block.x.shape))


GENERAL = CITY.replace(
    movement=Visitors(), weights=range(1, 21), service_size=np.linspace(0, 2, 20), migration_delay=3, gamma=1.0
)


def make(*wrappers, scenario=CITY, **settings):
    return gym.make("MECPlacement-v0", scenario=scenario, wrappers=wrappers, **settings)


def play(env, policy, seed=0):
    """Return the observations, one more than the infos, and the infos."""
    observations, infos, ended = [env.reset(seed=seed)[0]], [], False
    while not ended:
        obs, _, _, ended, info = env.step(policy(observations[-1]))
        observations.append(obs)
        infos.append(info)
    return observations, infos


def stay(obs):
    return obs["placement"]


def at_random(env):
    env.action_space.seed(0)
    return lambda obs: env.action_space.sample()


def column(rows, key):
    return np.array([row[key] for row in rows])


@each_wrapper
@pytest.mark.parametrize("scenario", [CITY, GENERAL, Scenario(users=1, grid=(1, 1), slots=5, budget=0)])
def test_each_wrapper_passes_check_env_and_stays_in_its_space(wrapper, scenario):
    env = wrapper(make(scenario=scenario))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        check_env(env, skip_render_check=True)
    assert all(obs in env.observation_space for obs in play(env, at_random(env))[0])


@each_wrapper
def test_a_pickled_wrapper_goes_on_with_the_same_episode(wrapper):
    env = wrapper(make())
    env.reset(seed=3)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(3):
        action = env.action_space.sample()
        assert same(env.step(action), twin.step(action))


@each_wrapper
def test_a_wrapper_never_writes_to_what_it_has_returned(wrapper):
    env, copies = wrapper(make(scenario=GENERAL)), []
    observations, _ = play(env, lambda obs: copies.append(copy.deepcopy(obs)) or env.action_space.sample())
    assert same(observations[:-1], copies)


@each_wrapper
def test_a_wrapper_asks_for_a_reset_before_a_step(wrapper):
    env = wrapper(make())
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("wrapper", [wrapper for wrapper in CLASSES if wrapper.preserves_dynamics])
def test_a_wrapper_that_claims_to_preserve_the_dynamics_does(wrapper):
    def infos(env):
        nodes = iter(np.random.default_rng(0).integers(12, size=(60, 20)))
        return [play(env, lambda obs: as_nodes(next(nodes)), seed)[1] for seed in (5, None)]

    assert same(infos(make(wrapper)), infos(make()))


def test_built_in_agents_play_as_ever_under_wrappers_named_by_spec():
    specs = [
        "mec_gym.wrappers:DelayedPositions:slots=0",
        "mec_gym.wrappers:NoisyPositions:metres=0",
        "mec_gym.wrappers:GraphObservation",
    ]
    plain = compare(CITY, agents=["pace-aware", "gk"], seeds=1, jobs=1).episodes
    for action in ("NearestNodesAction:k=11", "PriceAction:low=2,marginal=true"):
        scenario = CITY.replace(wrappers=[*specs, f"mec_gym.wrappers:{action}"])
        wrapped = compare(scenario, agents=["pace-aware", "gk"], seeds=1, jobs=1).episodes
        assert wrapped[["latency", "cost"]].equals(plain[["latency", "cost"]])


@pytest.mark.parametrize("wrapper", [OneHotObservation, gym.wrappers.FlattenObservation])
def test_a_built_in_agent_is_refused_where_the_observation_that_it_reads_is_gone(wrapper):
    scenario = CITY.replace(wrappers=[wrapper])
    with pytest.raises(InputError, match="GM reads the environment's own observation"):
        compare(scenario, agents=["gm"], seeds=1, jobs=1)
    assert len(compare(scenario, agents=["random"], seeds=1, jobs=1).records) == 1


def test_a_researchers_agent_is_read_in_the_wrappers_actions():
    class Follower(agents.Agent):
        def act(self, obs):
            return np.ones(self.network.users, int)

    env = make(NearestNodesAction)
    follower, always = (run_episode(env, agents.make(agent, env), seed=0) for agent in (Follower, "always-migrate"))
    assert (follower.latency, follower.cost) == (always.latency, always.cost)


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        ([OneHotObservation, HardBudget], "HardBudget reads the observation's 'cell'"),
        ([gym.wrappers.FlattenObservation, GraphObservation], "GraphObservation reads the observation's"),
        ([PriceAction, HardBudget], "PriceAction inside it changes that"),
        ([partial(NearestNodesAction, k=11), NearestNodesAction], "NearestNodesAction inside it changes that"),
        ([PriceAction, NoisyPositions], "apply NoisyPositions first"),
        ([GraphObservation, HardBudget, DelayedPositions], "apply DelayedPositions first"),
        (["mec_gym.wrappers:NearestNodesAction:k=0"], "parameter 'k'"),
        (["mec_gym.wrappers:NoisyPositions:meters=5"], "Did you mean 'metres'"),
        (["mec_gym.wrappers:NoisyPositions:metres=nan"], "parameter 'metres'"),
        (["mec_gym.wrappers:DelayedPositions:slots=-1"], "parameter 'slots'"),
        (["mec_gym.wrappers:PriceAction:low=9,high=3"], "'low' should be below 'high'"),
    ],
)
def test_a_wrong_order_or_parameter_is_named(stack, message):
    with pytest.raises(InputError, match=message):
        make(*stack)


@pytest.mark.parametrize(
    ("wrapper", "action", "message"),
    [
        (NearestNodesAction, np.full(20, 6), r"action\[0\] is 6, but the choices are 0"),
        (NearestNodesAction, np.full(20, -1), r"action\[0\] is -1"),
        (NearestNodesAction, np.full(20, 0.5), "whole numbers"),
        (NearestNodesAction, [0], "shape"),
        (PriceAction, np.full(20, np.nan), r"action\[0\] is nan"),
        (PriceAction, np.zeros(3), "shape"),
        (PriceAction, np.full(20, 7), "as_nodes"),
        (PriceAction, "cheap", "array of numbers"),
        (HardBudget, np.full(20, 12), "nodes are 0 to 11"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(wrapper, action, message):
    env, twin = make(wrapper), make(wrapper)
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    good = at_random(env)(None)
    assert same(env.step(good), twin.step(good))


@given(
    budget=st.sampled_from([0.0, 0.1, 1.5, 3.3, 12.9, 40.0]),
    scenario=st.sampled_from([CITY, GENERAL, CITY.replace(cost_factor=1, hop_cost=0.1, move_cost=0)]),
    carry_over=st.booleans(),
    seed=st.integers(0, 100),
)
def test_the_hard_budget_is_never_exceeded_even_by_random(budget, scenario, carry_over, seed):
    env = make(partial(HardBudget, carry_over=carry_over), scenario=scenario, budget=budget)
    agent = agents.make("random", env)
    agent.reset(seed)
    observations, infos = play(env, agent.act, seed)
    cost = column(infos, "cost")
    assert (cost.cumsum() <= budget * np.arange(1, 31) if carry_over else cost <= budget).all()
    assert (cost <= column(observations, "balance")[:-1, 0] + 1e-9).all()


def test_the_hard_budget_drops_only_moves_that_what_is_left_cannot_pay_for():
    env = make(HardBudget)
    network, rng = env.unwrapped.network, np.random.default_rng(0)
    obs, _ = env.reset(seed=0)
    served = np.zeros(20)
    for slot in range(30):
        wanted = rng.integers(12, size=20) if slot >= 2 else obs["placement"]
        cost = network.options(obs, wanted[:, None]).cost[:, 0]
        after, _, _, _, info = env.step(wanted)
        dropped = after["placement"] != wanted
        assert (after["placement"][dropped] == obs["placement"][dropped]).all()
        assert (cost[dropped] > obs["balance"][0] - info["cost"]).all()
        assert info["metrics"]["dropped_moves"] == dropped.sum()
        assert slot != 2 or info["cost"] > 2 * network.budget  # the savings of the first two slots
        served += after["placement"] != obs["placement"]
        obs = after
    assert served[10:].sum() > 0.6 * served[:10].sum()  # the first users are not favoured


def test_a_move_that_costs_exactly_the_balance_is_made():
    env = make(HardBudget, cost_factor=1, budget=1.5)
    obs, _ = env.reset(seed=0)
    _, _, _, _, info = env.step(env.unwrapped.network.nearest(2)[obs["placement"], 1])
    assert (info["cost"], info["migrations"]) == (1.5, 1)


@pytest.mark.parametrize("grid", [(4, 3), (7, 5), (2, 1)])
def test_nearest_choices_mean_the_same_in_every_city(grid):
    env = make(partial(NearestNodesAction, k=3), grid=grid)
    hops = env.unwrapped.network.hops
    assert env.action_space == gym.spaces.MultiDiscrete([4] * 20)
    obs, _ = env.reset(seed=0)
    for slot in range(8):
        choices = (np.arange(20, dtype=np.uint8) + slot) % 4
        after = env.step(choices)[0]
        assert (after["placement"] == env.candidates(obs)[np.arange(20), choices]).all()
        assert (after["placement"] == obs["placement"])[choices == 0].all()
        assert (hops[obs["cell"], after["placement"]] == (choices > 1))[choices > 0].all()
        obs = after


@pytest.mark.parametrize("marginal", [False, True])
def test_prices_are_decoded_to_an_equilibrium_at_those_prices(marginal):
    env = make(partial(PriceAction, low=2, high=200, marginal=marginal), scenario=GENERAL)
    network, policy = env.unwrapped.network, at_random(env)
    obs, _ = env.reset(seed=0)
    for _ in range(25):
        action = policy(obs)
        after = env.step(action)[0]
        options = network.options(obs, action=after["placement"])
        own = options.compute_delay + options.comm_delay + marginal * options.crowding
        own += 20 * 10.0 ** action.astype(float)[:, None] * options.cost
        assert own[np.arange(20), after["placement"]] == pytest.approx(own.min(axis=1))
        obs = after


def test_price_levels_run_from_low_to_high_and_are_clipped():
    env = PriceAction(make(users=5))
    assert env.prices([-3.0, -1, 1 / 3, 1, 3]) == pytest.approx([1, 1, 100, 1000, 1000])


def test_the_graph_holds_the_citys_edges_and_loads():
    env = make(GraphObservation, scenario=GENERAL.replace(weights=1))
    network = env.unwrapped.network
    obs = play(env, at_random(env))[0][13]
    assert sorted(map(tuple, obs["link_index"].T)) == sorted(map(tuple, np.argwhere(network.hops == 1)))
    assert obs["cell_index"].tolist() == [list(range(20)), obs["cell"].tolist()]
    assert obs["placement_index"].tolist() == [list(range(20)), obs["placement"].tolist()]
    node = dict(zip(env.node_feature_names, obs["node_features"].T, strict=True))
    user = dict(zip(env.user_feature_names, obs["user_features"].T, strict=True))
    present, per_node = obs["active"] == 1, network.mean_active / 12
    assert 0 < present.sum() < 20
    assert node["users"] * per_node == pytest.approx(np.bincount(obs["cell"][present], minlength=12))
    assert node["services"] * per_node == pytest.approx(np.bincount(obs["placement"][present], minlength=12))
    assert node["demand"].sum() * per_node == pytest.approx(user["demand"].sum())
    assert node["x"][:4].tolist() == [-0.75, -0.25, 0.25, 0.75]
    assert user["x"] == pytest.approx(obs["x"] / 1000 - 1, abs=1e-6)
    assert (user["service_y"] == node["y"][obs["placement"]]).all()
    assert (user["hops"] == network.hops[obs["cell"], obs["placement"]]).all()


def test_the_one_hot_encoding_is_the_one_that_saved_models_were_trained_on():
    env, bare = (make(*stack, scenario=GENERAL, initial_queue=50) for stack in ([OneHotObservation], []))
    seen, true = (play(each, lambda obs: np.arange(20) % 12)[0][13] for each in (env, bare))
    assert seen.keys() == {"cell_one_hot", "placement_one_hot", "draws", "city"}
    for key in ("cell", "placement"):
        assert (seen[f"{key}_one_hot"].reshape(20, 12) == np.eye(12)[true[key]] * true["active"][:, None]).all()
    draws = np.concatenate([true["demand"] / 633.6, true["delay_factor"], true["cost_factor"]])
    assert seen["draws"] == pytest.approx(draws - 1, abs=1e-6)
    seconds = 633.6 / 25 * bare.unwrapped.network.mean_active / 12
    assert seen["city"] == pytest.approx([np.log1p(true["queue"][0] / 2 / seconds), 13 / 30, *[0] * 12])


def test_one_hot_refuses_a_city_that_would_fill_the_memory():
    with pytest.raises(InputError, match="GraphObservation suits any size"):
        make(OneHotObservation, users=30_000, grid=(20, 20))


@pytest.mark.parametrize("true_cell", [False, True])
def test_delayed_positions_are_those_of_some_slots_ago_or_of_the_first_appearance(true_cell):
    true, _ = play(make(scenario=GENERAL), stay)
    env = make(partial(DelayedPositions, slots=3, true_cell=true_cell), scenario=GENERAL)
    play(env, stay, seed=9)  # nothing of an earlier episode may remain
    late, _ = play(env, stay)
    slot, user = np.ogrid[:31, :20]
    first = column(true, "active").argmax(axis=0)
    source = np.where(slot >= first, np.maximum(slot - 3, first), slot)
    for key in true[0]:
        delayed = key in ("x", "y") or (key == "cell" and not true_cell)
        assert (column(late, key) == (column(true, key)[source, user] if delayed else column(true, key))).all()


@pytest.mark.parametrize("true_cell", [False, True])
def test_noisy_positions_have_the_stated_error_and_cell_does_not_give_them_away(true_cell):
    true, _ = play(make(), stay)
    env = make(partial(NoisyPositions, metres=200, true_cell=true_cell))
    noisy, _ = play(env, stay)
    errors = np.array([(column(noisy, axis) - column(true, axis)).ravel() for axis in "xy"])
    assert np.cov(errors) / 200**2 == pytest.approx(np.eye(2), abs=0.15)
    assert errors.mean() == pytest.approx(0, abs=20)
    located = env.unwrapped.network.locate(column(noisy, "x"), column(noisy, "y"))
    assert (located != column(true, "cell")).any()
    assert (column(noisy, "cell") == (column(true, "cell") if true_cell else located)).all()


def test_noise_follows_the_seed_and_two_sources_of_it_are_independent():
    def errors(seed, *stack):
        return column(play(make(*stack), stay, seed)[0], "x") - column(play(make(), stay, seed)[0], "x")

    once = errors(1, NoisyPositions)
    assert (once == errors(1, HardBudget, NoisyPositions)).all()
    for other in (errors(2, NoisyPositions), errors(1, NoisyPositions, NoisyPositions) - once):
        assert abs(np.corrcoef(once.ravel(), other.ravel())[0, 1]) < 0.15


def test_an_absent_user_keeps_its_last_noisy_position():
    x = column(play(make(NoisyPositions, scenario=GENERAL), stay)[0], "x")
    assert (x[12:15, 1:12:2] == x[11, 1:12:2]).all()


def test_episode_rng_gives_each_name_and_each_episode_its_own_numbers():
    env, draws = make(), []
    for seed in (0, None, 0):
        env.reset(seed=seed)
        draws.append([episode_rng(env, name).random() for name in ("wind", "rain")])
    assert draws[0] == draws[2]
    assert len({*draws[0], *draws[1]}) == 4


class Remakes(gym.Wrapper):
    def step(self, action):
        return self.env.step(np.array(action))


class Reverses(gym.ActionWrapper):
    def action(self, action):
        return action[::-1]


@pytest.mark.parametrize(
    "stack",
    [
        [PriceAction, gym.wrappers.ClipAction],
        [PriceAction, partial(gym.wrappers.RescaleAction, min_action=np.float32(0), max_action=np.float32(1))],
        [NearestNodesAction, Reverses],
    ],
)
def test_baselines_are_refused_where_their_nodes_would_be_converted(stack):
    env = gym.make("MECPlacement-v0", scenario=CITY, wrappers=stack)
    with pytest.raises(InputError, match="chooses nodes"):
        agents.make("best-response", env)


def test_nodes_that_lose_their_mark_on_the_way_fail_the_episode():
    env = gym.make("MECPlacement-v0", scenario=CITY, grid=(2, 1), wrappers=[partial(NearestNodesAction, k=2), Remakes])
    with pytest.raises(EpisodeError, match="outside NearestNodesAction passed on a new array"):
        run_episode(env, agents.make("never-migrate", env), seed=0)


@pytest.mark.parametrize("dtype", [np.int64, np.float32])
@pytest.mark.parametrize("wrapper", [NearestNodesAction, PriceAction])
def test_a_built_in_agents_actions_replay_alike_from_a_log_of_plain_numbers(wrapper, dtype):
    env, log = make(wrapper, scenario="small", slots=30), []
    agent = agents.make("best-response", env)
    agent.reset(0)
    observations, infos = play(env, lambda obs: log.append(agent.act(obs)) or log[-1])
    assert column(infos, "migrations").sum() > 0
    for again in (env, make(scenario="small", slots=30)):
        actions = iter(np.array(log, dtype).tolist())
        assert same(play(again, lambda obs: next(actions))[1], infos)  # noqa: B023
    assert env.unwrapped.network.evaluate(observations[3], log[3]).latency == infos[3]["latency"]


def test_masks_of_a_researchers_wrapper_inside_still_hold():
    class EvenNodes(gym.Wrapper):
        def action_masks(self):
            return np.tile(np.arange(12) % 2 == 0, 20)

    env = make(EvenNodes, GraphObservation, NearestNodesAction)
    obs, _ = env.reset(seed=0)
    assert same(env.action_masks(), env.candidates(obs).ravel() % 2 == 0)
