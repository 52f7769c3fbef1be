import gymnasium as gym
import numba
import numpy as np
import pytest

from mec_gym import agents
from mec_gym.eval import EpisodeError, latency_quantile, run_episode


def make(scenario):
    return gym.make("MECPlacement-v0", scenario=scenario)


def plain_loop(env, agent, seed):
    obs, _ = env.reset(seed=seed)
    agent.reset(seed=seed)
    steps, done = [], False
    while not done:
        action = agent.act(obs)
        next_obs, reward, _, done, info = env.step(action)
        steps.append({**info, "reward": reward, "active": obs["active"].astype(bool), "action": action})
        obs = next_obs
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def test_an_episode_equals_a_plain_loop_while_users_come_and_go(tiny):
    env = make(tiny.replace(movement="research.py:Commuters", slots=200))
    agent = agents.make("gk", env)
    episode, seen = run_episode(env, agent, seed=3), plain_loop(env, agent, 3)
    active, latency = seen["active"], seen["user_latency"].astype(float)

    assert episode.latency == pytest.approx(latency[active].mean())
    assert episode.latency != pytest.approx(seen["latency"].mean())
    assert episode.compute_delay + episode.comm_delay == pytest.approx(episode.latency)
    for name in ("latency", "cost", "queue", "migrations", "reward"):
        np.testing.assert_array_equal(episode.curves[name], seen[name])
    assert list(episode.curves["nodes_in_use"]) == [
        len(set(a[on])) for a, on in zip(seen["action"], active, strict=True)
    ]
    np.testing.assert_array_equal(episode.user_slots, active.sum(axis=0))
    np.testing.assert_allclose(episode.user_latency, np.ma.array(latency, mask=~active).mean(axis=0).filled(np.nan))
    np.testing.assert_allclose(episode.user_pace, np.arange(8) / 100)
    for q in (0, 0.5, 0.95, 0.99, 1):
        assert episode.quantile(q) == pytest.approx(np.quantile(latency[active], q, method="inverted_cdf"), rel=0.012)


def test_the_quantile_of_no_latencies_is_zero():
    assert latency_quantile(np.zeros(10, int), 0.95) == 0


class HidesAllAndRepeats(gym.Wrapper):
    def reset(self, **options):
        return None, self.env.reset(**options)[1]

    def step(self, action):
        self.env.step(action)
        return None, *self.env.step(action)[1:]


class AllOnNodeZero:
    def reset(self, seed):
        self.observed = []

    def act(self, obs):
        return np.zeros(8, int)

    def observe(self, *transition):
        self.observed.append(transition)


def test_every_slot_is_recorded_beneath_a_wrapper_that_hides_and_repeats(tiny):
    env, agent, slots = HidesAllAndRepeats(make(tiny)), AllOnNodeZero(), []
    wrapped = run_episode(env, agent, seed=0, on_step=lambda obs, *_: slots.append(obs["slot"][0]))

    assert slots == list(range(30))
    assert len(agent.observed) == 15
    assert agent.observed[0][0] is None
    assert wrapped.latency == run_episode(make(tiny), AllOnNodeZero(), seed=0).latency
    assert env.env is env.unwrapped


def test_an_agent_that_writes_into_its_observation_changes_nothing_that_is_recorded(tiny):
    class Scribbles(AllOnNodeZero):
        def act(self, obs):
            for array in obs.values():
                array[:] = 0
            return super().act(obs)

    plain, scribbled = (run_episode(make(tiny), agent, seed=0) for agent in (AllOnNodeZero(), Scribbles()))
    assert scribbled.latency == plain.latency > 0
    np.testing.assert_array_equal(scribbled.user_pace, plain.user_pace)


def test_a_wrapper_that_changes_the_model_changes_the_figures(tiny):
    class Slower(gym.Wrapper):
        def step(self, action):
            *rest, info = self.env.step(action)
            return *rest, {"latency": info["latency"] + 5, "metrics": {"moved": 1} if info["migrations"] else {}}

    plain, slower = (run_episode(env, AllOnNodeZero(), seed=0) for env in (make(tiny), Slower(make(tiny))))
    assert slower.latency == pytest.approx(plain.latency + 5)
    assert slower.metrics == {"moved": 1}
    assert np.isnan(slower.curves["metrics.moved"][1:]).all()


def test_decision_time_leaves_out_the_first_call_and_later_compilation(tiny, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("mec_gym.eval._episode.play.perf_counter", lambda: now[0])
    monkeypatch.setattr("numba.core.event.timer", lambda: now[0])

    class Slow(AllOnNodeZero):
        def act(self, obs):
            now[0] += 60 if obs["slot"][0] == 0 else 0.002
            if obs["slot"][0] == 9:
                with numba.core.compiler_lock.global_compiler_lock:
                    now[0] += 60
            return super().act(obs)

    assert run_episode(make(tiny), Slow(), seed=0).decision_ms == pytest.approx(2)


def test_an_agents_exception_names_the_slot_and_stays_the_cause(tiny):
    env = make(tiny)
    with pytest.raises(EpisodeError, match="slot 7: the agent's act raised ZeroDivisionError") as caught:
        run_episode(env, agents.make("research.py:Raises", env), seed=0)
    assert caught.value.slot == 7
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_an_agents_metric_may_be_an_array_of_one_number(tiny):
    class Reports(agents.Agent):
        def act(self, obs):
            self.metrics = {"slot": obs["slot"], "cells": obs["cell"]}
            return obs["cell"]

    env = make(tiny)
    assert run_episode(env, Reports(env.unwrapped.network), seed=0).metrics == {"slot": 14.5}


def test_a_refusal_keeps_its_traceback_only_if_it_came_through_the_researchers_code(tiny):
    class Mistaken(agents.Agent):
        def act(self, obs):
            return self.network.evaluate(obs, [0])

    env = make(tiny)
    network = env.unwrapped.network
    for agent, is_bad_input in (Mistaken(network), False), (agents.PerUserAgent(network, lambda row: 999), True):
        with pytest.raises(EpisodeError) as caught:
            run_episode(env, agent, seed=0)
        assert caught.value.bad_input == is_bad_input
