"""Innocent code gets no advantage: nothing passes between episodes, and no seed leads to the future."""

import functools
import random
import sys
import threading
from pathlib import Path
from random import choice

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import agents
from mec_gym.eval import Results, compare, run_episode, watch

# Each line counts the agents that have been built, in another of the places where a file can keep something.
KEEPER = """
import functools, itertools, store
from mec_gym.agents import Agent

COUNTER, built = itertools.count(1), 0

@functools.cache
def cached():
    return []

class Keeper(Agent):
    in_class = []

    def __init__(self, network, V=1.0, in_default=[]):
        global built
        from store import TABLE
        super().__init__(network)
        built += 1
        Keeper.added = getattr(Keeper, "added", 0) + 1
        for kept in (self.in_class, in_default, cached(), store.OTHER, TABLE):
            kept.append(1)
        lengths = map(len, (self.in_class, in_default, cached(), store.OTHER, TABLE))
        self.metrics = {"most": max(built, Keeper.added, next(COUNTER), *lengths)}

    def act(self, obs):
        assert self.metrics["most"] == 1
        return obs["placement"]
"""


@pytest.fixture
def keeper(tmp_path):
    Path("keeper.py").write_text(KEEPER)
    Path("store.py").write_text("TABLE, OTHER = [], []")
    sys.path.append(str(tmp_path))
    yield
    for name in ("keeper", "store"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("jobs", [1, 2])
def test_nothing_that_a_file_keeps_reaches_another_episode_or_a_trial_of_v(tiny, keeper, jobs):
    from keeper import Keeper

    specs = ["keeper.py:Keeper", "keeper.py:Keeper:V=auto", "keeper:Keeper", Keeper]
    results = compare(tiny.replace(slots=4), agents=specs, seeds=2, jobs=jobs)
    assert list(results.episodes["metrics.most"]) == [1] * 8
    assert Keeper.in_class == []


def test_a_scripts_own_class_keeps_nothing_either(keeper, start):
    script = KEEPER.replace("@functools.cache", "").replace("import functools,", "import mec_gym.eval,")
    run = "mec_gym.eval.compare('small', agents=[Keeper], seeds=3, jobs=jobs).episodes['metrics.most'].tolist()"
    Path("script.py").write_text(f"{script}\nprint([{run} for jobs in (1, 2)])")
    assert start("script.py").stdout.read().strip() == str([[1.0] * 3] * 2)


def test_a_replay_gives_each_agent_a_new_module(tiny, keeper):
    assert watch(tiny, agents=["keeper.py:Keeper:V=1", "keeper.py:Keeper:V=2"], frames=2).exists()


def test_a_class_that_is_given_as_an_object_starts_each_episode_as_the_caller_left_it(tiny, keeper):
    Path("store.py").write_text(
        "import threading\nLOCK, SEEN = threading.Lock(), []\n"
        "def note():\n    global last\n    with LOCK:\n        SEEN.append(1)\n    last = len(SEEN)\n"
    )
    import store

    class Trained(agents.Agent):
        def act(self, obs):
            store.note()
            self.metrics = {"before": store.last - 1 - obs["slot"][0]}
            return obs["placement"]

    store.SEEN += [1] * 5
    assert list(compare(tiny, agents=Trained, seeds=2, jobs=1).episodes["metrics.before"]) == [5, 5]
    assert (len(store.SEEN), isinstance(store.LOCK, type(threading.Lock()))) == (5, True)


def test_a_copied_class_still_follows_the_seed_of_the_random_module(tiny):
    class Draws(agents.Agent):
        def reset(self, seed=None):
            random.seed(5)
            self.metrics = {"drawn": choice(range(10**6))}

        def act(self, obs):
            return obs["placement"]

    drawn = compare(tiny, agents=Draws, seeds=1, jobs=1).episodes["metrics.drawn"][0]
    assert drawn == random.Random(5).choice(range(10**6))


class Simulates(agents.Agent):
    """Seeds simulators of its own, from the seed that it is given."""

    def __init__(self, network, scenario):
        self.simulators = [gym.make("MECPlacement-v0", scenario=scenario) for _ in range(2)]

    def reset(self, seed=None):
        np.random.RandomState(seed)  # it takes nothing from 2^32 up
        self.guesses = [env.reset(seed=seed + step)[0] for step, env in enumerate(self.simulators)]

    def act(self, obs):
        self.metrics = {"right": any(np.array_equal(guess["demand"], obs["demand"]) for guess in self.guesses)}
        self.guesses = [env.step(obs["cell"])[0] for env in self.simulators]
        return obs["placement"]


class Oracle(Simulates):
    sees_future = True


def test_only_an_agent_that_declares_it_sees_the_future_and_it_is_not_ranked(tiny):
    given = {kind.__name__: functools.partial(kind, scenario=tiny) for kind in (Simulates, Oracle)}
    results = compare(tiny, agents=given, seeds=2, jobs=1, out="out")
    for summary in results.summary, Results.load("out").summary:
        assert summary[["label", "status", "metrics.right"]].to_numpy().tolist() == [
            ["Simulates", "ranked", 0.0],
            ["Oracle", "sees the future", 1.0],
        ]
        assert summary["rank"].isna().tolist() == [False, True]
    assert "future  Oracle" in str(results)


def test_an_agents_generator_is_that_of_a_plain_loop(tiny):
    env = gym.make("MECPlacement-v0", scenario=tiny)
    played, plain = (agents.make("random", env) for _ in range(2))
    actions = []
    run_episode(env, played, seed=7, on_step=lambda obs, action, *_: actions.append(action) or True)
    plain.reset(seed=7)
    assert actions[0].tolist() == plain.act(env.reset(seed=7)[0]).tolist()


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_file_that_changes_the_folder_finds_its_weights_and_moves_nothing_else(cli, read_rows, tmp_path, jobs):
    Path("sub").mkdir()
    Path("sub/key.txt").write_text("cell")
    Path("sub/mine.py").write_text(
        "import os, gymnasium, mec_gym.agents\nos.chdir(os.path.dirname(__file__))\nSame = gymnasium.Wrapper\n"
        "class Mine(mec_gym.agents.Agent):\n"
        "    def act(self, obs):\n        with open('key.txt') as file:\n            return obs[file.read()]\n"
    )
    specs = ["--agent", "sub/mine.py:Mine", "--agent", "research.py:Follow", "--wrapper", "sub/mine.py:Same"]
    status, printed = cli("compare", *specs, "--jobs", jobs, "--out", "o")
    assert (status, Path.cwd()) == (0, tmp_path), printed
    assert len(read_rows("o")) == 4
