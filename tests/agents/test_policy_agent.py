import gc
import weakref
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, NormalizeObservation

from mec_gym import InputError, Scenario, agents, parallel_env
from mec_gym.agents import PerUserAgent, PolicyAgent, UserViewAgent
from mec_gym.eval import compare, run_episode
from mec_gym.wrappers import HardBudget, NearestNodesAction, NoisyPositions, OneHotObservation

pytestmark = pytest.mark.filterwarnings("ignore:.*NormalizeObservation keeps running statistics")

SMALL = Scenario.load("small", slots=20)


class Twice(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[3] else self.env.step(action)


class ShowReward(gym.Wrapper):
    def step(self, action):
        obs, reward, *rest, info = self.env.step(action)
        return {**obs, "queue": np.array([reward + info["cost"]])}, reward, *rest, info


def scrambled(obs):
    """An action that any change to the observation changes."""
    flat = np.concatenate([np.ravel(obs[key]) for key in sorted(obs)]) if isinstance(obs, dict) else np.ravel(obs)
    return np.random.default_rng(np.frombuffer(flat.astype(np.float32).tobytes(), np.uint32)).integers(6, size=6)


class Plain(agents.Agent):
    act = staticmethod(scrambled)


def make(*wrappers):
    return gym.make("MECPlacement-v0", scenario=SMALL, wrappers=wrappers)


def own_loop(env, act):
    obs, costs, ended = env.reset(seed=0)[0], [], False
    while not ended:
        obs, _, _, ended, info = env.step(act(obs))
        costs.append(info["cost"])
    return costs


WRAPPERS = {
    "none": [],
    "specs": ["mec_gym.wrappers:NearestNodesAction:k=5", "mec_gym.wrappers:OneHotObservation"],
    "random": [NoisyPositions, HardBudget, NearestNodesAction],
    "stateful": [
        OneHotObservation,
        FlattenObservation,
        NormalizeObservation,
        partial(FrameStackObservation, stack_size=3),
    ],
    "two slots in a step": [NearestNodesAction, Twice],
    "reward": [ShowReward],
}


def test_policies_under_different_wrappers_share_a_table_and_score_as_under_the_scenarios():
    methods = {name: partial(PolicyAgent, policy=scrambled, wrappers=own) for name, own in WRAPPERS.items()}
    records = compare(SMALL, agents={**methods, "gk": "gk"}, seeds=1, jobs=1).records
    latency = {record.label: record.episode.latency for record in records}
    assert len(set(latency.values())) == len(WRAPPERS) + 1
    for name, own in WRAPPERS.items():
        env = make(*own)
        assert latency[name] == run_episode(env, Plain(env.unwrapped.network), seed=0).latency, name


@pytest.mark.parametrize("name", ["specs", "stateful", "reward"])
def test_it_needs_only_the_network_and_act(name):
    env = make()
    agent = PolicyAgent(env.unwrapped.network, scrambled, WRAPPERS[name])
    for _ in range(2):
        agent.reset(0)
        assert own_loop(env, agent.act) == own_loop(make(*WRAPPERS[name]), scrambled)


def test_its_wrappers_go_around_the_scenarios():
    env = make(HardBudget, NearestNodesAction)
    agent = agents.make(PolicyAgent, env, policy=scrambled, wrappers=[FlattenObservation])
    expected = own_loop(make(HardBudget, NearestNodesAction, FlattenObservation), scrambled)
    assert run_episode(env, agent, seed=0).curves["cost"].tolist() == expected


def test_its_wrappers_cannot_change_its_score():
    class Flatter(gym.Wrapper):
        def step(self, action):
            *rest, info = self.env.step(action)
            info["cost"], info["user_latency"][:] = 0.0, 0.0
            return *rest, info

    env = make()
    plain, flattered = (
        run_episode(env, agents.make(PolicyAgent, env, policy=scrambled, wrappers=own), seed=0)
        for own in ([], [Flatter])
    )
    assert (plain.cost, plain.latency) == (flattered.cost, flattered.latency)


def test_a_policy_is_reset_for_each_episode_and_let_go_after_the_last():
    class Counting:
        resets = 0

        def reset(self):
            self.resets += 1

        def __call__(self, obs):
            return obs["cell"]

    env = make()
    agent = PolicyAgent(env.unwrapped.network, Counting(), [Twice])
    for seed in (0, 1):
        run_episode(env, agent, seed=seed)
    assert agent.policy.resets == 2
    policy = weakref.ref(agent.policy)
    del agent
    gc.collect()
    assert policy() is None


@pytest.mark.parametrize(("wrapped", "slots"), [(False, 3), (True, 20)])
def test_an_agent_whose_policy_or_wrapper_uses_its_own_methods_is_let_go(wrapped, slots):
    class Own(PolicyAgent):
        def __init__(self, network):
            own = partial(gym.wrappers.TransformObservation, func=self.see, observation_space=None)
            super().__init__(network, self.choose, [own] if wrapped else [])

        def see(self, obs):
            return obs

        def choose(self, obs):
            return obs["cell"]

    agent = agents.make(Own, env := make())
    run_episode(env, agent, seed=0, on_step=lambda obs, *_: obs["slot"].item() + 1 == slots)
    agent = weakref.ref(agent)
    gc.collect()
    assert agent() is None


def test_a_policy_runs_under_the_callers_errstate():
    seen, obs = [], (env := make()).reset(seed=0)[0]
    agent = PolicyAgent(env.unwrapped.network, lambda obs: seen.append(np.geterr()["divide"]) or obs["cell"], [Twice])
    for mode in ("raise", "raise", "ignore"):
        with np.errstate(divide=mode):
            agent.act(obs)
    assert seen == ["raise", "ignore"]


def test_a_wrapper_that_seeds_itself_in_reset_follows_the_episodes_seed():
    class Shaken(gym.ActionWrapper):
        def reset(self, *, seed=None, options=None):
            self.rng = np.random.default_rng(seed)
            return self.env.reset(seed=seed, options=options)

        def action(self, action):
            return self.rng.integers(6, size=6)

    agent = agents.make(PolicyAgent, env := make(), policy=scrambled, wrappers=[Shaken])
    costs = [run_episode(env, agent, seed=seed).cost for seed in (0, 1, 0)]
    assert costs[0] == costs[2] != costs[1]


@pytest.mark.parametrize("scenario", ["small", "augmented-reality"])
def test_its_wrappers_get_the_info_of_a_reset(scenario):
    class Noting(gym.Wrapper):
        def reset(self, **arguments):
            obs, info = self.env.reset(**arguments)
            seen.update(info)
            return obs, info

    seen, env = {}, gym.make("MECPlacement-v0", scenario=scenario, users=6, slots=3, initial_queue=5)
    obs, info = env.reset(seed=0)
    agents.make(PolicyAgent, env, policy=lambda obs: obs["cell"], wrappers=[Noting]).act(obs)
    np.testing.assert_equal({key: seen[key] for key in info}, info)


@pytest.mark.parametrize("policy", [scrambled, lambda o: o["cell"], lambda observation: np.zeros(6, int)])
def test_a_bare_policy_is_pointed_to_policy_agent(policy):
    with pytest.raises(InputError, match="PolicyAgent"):
        compare(SMALL, agents=[policy], seeds=1, jobs=1)


def test_a_fault_in_a_function_that_builds_an_agent_keeps_its_traceback():
    with pytest.raises(AttributeError):
        agents.make(lambda network: network.userz, make())


def test_a_recurrent_policy_on_the_user_view_knows_its_users_and_advances_once_per_slot():
    class Remembering:
        def reset(self):
            self.slots, self.calls = np.zeros(6, int), 0

        def __call__(self, rows, users):
            self.calls += 1
            return (self.slots[users] + users) % 2

        def advance(self, rows):
            self.slots += rows[:, 0].astype(int)

    env = gym.make("MECPlacement-v0", scenario=SMALL, budget=1e6)
    moved = []
    agent = UserViewAgent(env.unwrapped.network, policy := Remembering())
    run_episode(env, agent, seed=0, on_step=lambda obs, action, *_: moved.append(action != obs["placement"]))
    assert policy.calls > 20
    assert policy.slots.tolist() == [20] * 6
    np.testing.assert_array_equal(moved, np.add.outer(range(20), range(6)) % 2)


def test_a_shared_policy_of_the_game_is_told_its_user():
    env, game = make(), parallel_env(SMALL)
    agent = PerUserAgent(game.network, lambda row, user: user)
    assert agent.act(env.reset(seed=0)[0]).tolist() == list(range(6))
