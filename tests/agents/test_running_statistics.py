"""A wrapper's running statistics reach the harness with their trained values, or the user is told."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import (
    FlattenObservation,
    FrameStackObservation,
    NormalizeObservation,
    NormalizeReward,
    RecordEpisodeStatistics,
    vector,
)

from mec_gym import InputError, InputWarning, Scenario, agents
from mec_gym.agents import PolicyAgent
from mec_gym.eval import compare, run_episode
from mec_gym.eval._plan.keys import InputReader
from mec_gym.wrappers import OneHotObservation, freeze

pytestmark = pytest.mark.filterwarnings("error::mec_gym.InputWarning")

SMALL = Scenario.load("small", slots=12)
INNER = [OneHotObservation, FlattenObservation]


class Centred(gym.ObservationWrapper):
    """A running mean with no switch. It reads the environment beneath too."""

    def __init__(self, env):
        super().__init__(env)
        self.mean, self.count, self.bare = 0.0, 0, env.unwrapped

    def observation(self, obs):
        self.count += 1
        shown, self.mean = obs - self.mean, self.mean + (obs - self.mean) / self.count
        return shown


class Shifted(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.mean, self.std, self.network = 0.5, 2.0, env.unwrapped.network

    def observation(self, obs):
        return (obs - self.mean) / self.std


def policy(obs):
    """An action that any change to the observation changes."""
    return np.random.default_rng(np.frombuffer(obs.astype(np.float32).tobytes(), np.uint32)).integers(6, size=6)


def make(*wrappers):
    return gym.make("MECPlacement-v0", scenario=SMALL, wrappers=wrappers)


def costs(env, scale=lambda obs: obs, seed=0):
    obs, played = env.reset(seed=seed)[0], []
    for _ in range(SMALL.slots):
        obs, *_, info = env.step(policy(scale(obs)))
        played.append(info["cost"])
    return played


def trained(*wrappers, seed=7):
    costs(env := make(*INNER, *wrappers), seed=seed)
    return env


def scaling(statistics):
    mean, var = statistics.mean.copy(), statistics.var.copy()
    return lambda obs: (obs - mean) / np.sqrt(var + 1e-8)


def agent_costs(*wrappers):
    agent = agents.make(PolicyAgent, env := make(), policy=policy, wrappers=[*INNER, *wrappers])
    first, again = (run_episode(env, agent, seed=0).curves["cost"].tolist() for _ in range(2))
    assert first == again
    return first


def test_the_normalising_wrapper_of_a_stack_is_copied_as_it_is_then():
    env = trained(NormalizeObservation, NormalizeReward)
    frozen, expected = freeze(env), costs(make(*INNER), scaling(env.env.obs_rms))
    costs(env)
    assert env.env.update_running_mean
    assert agent_costs(frozen) == expected != costs(make(*INNER))


def test_a_wrapper_without_a_switch_is_frozen_too():
    env = trained(Centred)
    assert agent_costs(freeze(env)) == costs(make(*INNER), lambda obs: obs - env.mean)
    judged = make(*INNER, freeze(env))
    assert judged.get_wrapper_attr("bare") is judged.unwrapped


def test_statistics_of_the_reward_are_frozen():
    env = trained(NormalizeReward)
    judged, plain = make(*INNER, freeze(env)), make()
    rewards = [(each.reset(seed=0), each.step(np.arange(6)))[1][1] for each in (judged, plain)]
    assert rewards[0] == pytest.approx(rewards[1] / np.sqrt(env.return_rms.var))


def test_a_vector_wrappers_statistics_serve_one_environment_or_another_batch():
    def batch(count):
        return vector.FlattenObservation(OneHotObservation(gym.make_vec("MECPlacement-v0", count, scenario=SMALL)))

    (envs := vector.NormalizeObservation(batch(4))).reset(seed=7)
    assert agent_costs(freeze(envs)) == costs(make(*INNER), scaling(envs.obs_rms))
    shown = (other := freeze(envs)(batch(2))).reset(seed=0)[0]
    np.testing.assert_array_equal(shown, scaling(envs.obs_rms)(batch(2).reset(seed=0)[0]))
    assert shown in other.observation_space


@pytest.mark.parametrize("wrapper", [NormalizeObservation, Centred])
def test_statistics_that_are_not_frozen_are_named(wrapper):
    told = f"{wrapper.__name__} keeps running statistics.*freeze"
    with pytest.warns(InputWarning, match=told):
        agents.make(PolicyAgent, make(), policy=policy, wrappers=[*INNER, wrapper])
    with pytest.warns(InputWarning, match=told):
        agents.make(PolicyAgent, make(*INNER, wrapper), policy=policy)
    with pytest.warns(InputWarning, match=told):
        PolicyAgent(make().unwrapped.network, policy, [*INNER, wrapper]).act(make().reset(seed=0)[0])


def test_other_state_is_not_taken_for_statistics():
    for wrapper in (NormalizeReward, partial(FrameStackObservation, stack_size=2), Shifted, RecordEpisodeStatistics):
        assert agents.make(PolicyAgent, make(), policy=policy, wrappers=[*INNER, wrapper])


def test_the_results_carry_the_warning():
    mine = partial(PolicyAgent, policy=policy, wrappers=[*INNER, NormalizeObservation])
    with pytest.warns(UserWarning, match="keeps running statistics"):
        results = compare(SMALL, agents={"mine": mine}, seeds=1, jobs=1)
    [note], [_] = results.notes, results.records
    assert note.startswith("Warning: mine: NormalizeObservation keeps running statistics")


def test_other_statistics_give_another_key(tmp_path):
    file, keys = tmp_path / "statistics.pkl", []
    spec = f"mec_gym.wrappers:load_frozen:file={file}"
    (mine := tmp_path / "mine.py").write_text(
        "from functools import partial\nfrom mec_gym import agents\n"
        f"Mine = partial(agents.PolicyAgent, wrappers=[{spec!r}])"
    )
    for seed in (7, 7, 8):
        (frozen := freeze(trained(NormalizeObservation, seed=seed))).save(file)
        given = [(PolicyAgent, {"wrappers": [frozen]}), (PolicyAgent, {"wrappers": [spec]}), (f"{mine}:Mine", {})]
        keys.append([InputReader().agent(source, params, ()).digest for source, params in given])
    assert [first == same != other for first, same, other in zip(*keys, strict=True)] == [True] * 3


@pytest.mark.slow
def test_the_statistics_reach_worker_processes(tmp_path):
    freeze(env := trained(NormalizeObservation)).save(file := tmp_path / "statistics.pkl")
    given = {"object": freeze(env), "file": f"mec_gym.wrappers:load_frozen:file={file}"}
    mine = {name: partial(PolicyAgent, policy=policy, wrappers=[*INNER, last]) for name, last in given.items()}
    played = [record.episode.curves["cost"].tolist() for record in compare(SMALL, agents=mine, seeds=1, jobs=2).records]
    assert played == [costs(make(*INNER), scaling(env.obs_rms))] * 2


def test_what_cannot_be_frozen_or_does_not_fit_is_named(tmp_path):
    with pytest.raises(InputError, match="takes a Gymnasium wrapper"):
        freeze(NormalizeObservation)
    with pytest.raises(InputError, match=r"trained on observations of shape \(98,\), not \(56,\)"):
        make(FlattenObservation, freeze(trained(NormalizeObservation)))
    with pytest.raises(InputError, match=r"nowhere\.pkl should be a file of freeze"):
        make(f"mec_gym.wrappers:load_frozen:file={tmp_path}/nowhere.pkl")
