"""Measure the speed targets, each as a ratio of two things timed in this run. Run nothing else meanwhile.

    python benchmarks/speed.py [--only PART ...] [--rounds N] [--trace FILE]

The things compared take turns, round after round, after one round that compiles. A result is the median of the rounds'
ratios, since a shared machine changes speed from one second to the next.
The exit status is 1 if a limit is missed. The part `mobile-env` needs `pip install mobile-env`. Linux and macOS only.
"""

import argparse
import importlib.util
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import plain_numpy
from memory import peak_bytes

import mec_gym
from mec_gym import agents
from mec_gym.constraints import Budget, Deadline
from mec_gym.state_variables import Backlog
from mec_gym.terms import Backhaul, Energy, ImageTransfer, Radio
from mec_gym.train import UserVectorEnv
from mec_gym.wrappers import GraphObservation, NearestNodesAction

ID, SEED = "MECPlacement-v0", mec_gym.FIRST_TRAINING_SEED
PAPER = {"users": 315, "grid": (9, 7)}
TENFOLD = {"users": 3150, "grid": (30, 21)}
METROPOLIS = {"users": 100_000, "grid": (50, 50)}
SETTLED = slice(50, 100)  # by slot 50 the queue has stopped growing
TURN_SECONDS = 0.25  # a quick thing is repeated for this long, or its turn would be mostly cold caches and chance

FIRST_STEP = """
import gymnasium as gym
env = gym.make("mec_gym:MECPlacement-v0")
env.step(env.reset(seed=0)[0]["cell"])
"""
ONE_KERNEL = """
import gymnasium, numba, numpy
@numba.njit(cache=True)
def total(values):
    return values.sum()
total(numpy.ones(3))
"""


class Row(NamedTuple):
    """`value` should be at most `limit`, or at least that if the aim lies above it."""

    measure: str
    value: float
    times: str
    limit: float | None = None
    aim: float | None = None
    rounds: str = ""

    def meets(self, target: float | None) -> bool:
        if target is None or self.limit is None or self.aim is None:
            return True
        return self.value <= target if self.aim < self.limit else self.value >= target

    def __str__(self) -> str:
        targets = [f"{t:,g}{'' if self.meets(t) else ' (missed)'}" if t else "" for t in (self.limit, self.aim)]
        return f"| {' | '.join([self.measure, number(self.value), self.rounds, *targets, self.times])} |"


def ratio(measure: str, above: Any, below: Any, *targets: float) -> Row:
    """`above` and `below` hold a time for each round."""
    ratios = above / below
    middle = np.argsort(ratios)[len(ratios) // 2]
    row = Row(measure, ratios[middle], f"{duration(above[middle])} / {duration(below[middle])}", *targets)
    return row._replace(rounds=f"{number(ratios.min())} to {number(ratios.max())}" if len(ratios) > 1 else "")


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def in_turns(rounds: int, *timers: Callable[[], Any]) -> Any:
    """For each timer, what it returns in each round."""
    return np.array([[turn(timer) for timer in timers] for _ in range(rounds + 1)][1:]).swapaxes(0, 1)


def turn(timer: Callable[[], Any]) -> Any:
    began, times = perf_counter(), []
    while perf_counter() - began < TURN_SECONDS:
        times.append(timer())
    return np.mean(times, axis=0)


def cartpole_step(env: gym.Env, steps: int = 2000) -> float:
    """Seconds per step. Its resets are left out."""
    spent, done = 0.0, 0
    while done < steps:
        env.reset(seed=done)
        over, began = False, perf_counter()
        while not over:
            over = env.step(done & 1)[2]
            done += 1
        spent += perf_counter() - began
    return spent / done


def episode_step(env: Any) -> float:
    """Seconds per step and environment, over an episode in which services follow their users, reset included."""
    slots, began = env.unwrapped.network.slots, perf_counter()
    obs, _ = env.reset(seed=SEED)
    for _ in range(slots):
        obs = env.step(obs["cell"])[0]
    return (perf_counter() - began) / slots / getattr(env, "num_envs", 1)


def recorded_trace() -> np.ndarray:
    """An episode of the built-in movement, as (slots, users, 2) metres."""
    env, rows = gym.make(ID), []
    obs, _ = env.reset(seed=SEED)
    for _ in range(env.unwrapped.network.slots):
        rows.append(np.column_stack([obs["x"], obs["y"]]))
        obs = env.step(obs["cell"])[0]
    return np.array(rows)


def steps(options: argparse.Namespace) -> Iterator[Row]:
    envs = gym.make(ID, trace=options.trace or recorded_trace()), gym.make(ID), gym.make_vec(ID, num_envs=64)
    timers = [partial(cartpole_step, gym.make("CartPole-v1")), *(partial(episode_step, env) for env in envs)]
    cartpole, trace, built_in, batched = in_turns(options.rounds, *timers)
    yield ratio("a step on a trace, in `CartPole-v1` steps", trace, cartpole, 2, 1)
    yield ratio("a step with built-in movement, in `CartPole-v1` steps", built_in, cartpole, 4, 2)
    yield ratio("`make_vec` with 64 environments: steps per second, against one environment", built_in, batched, 2.5, 5)


def batch_step(envs: Any, actions: list[Any]) -> float:
    """Seconds per step of a batch, over whole blocks of movement. Its reset is left out."""
    envs.reset(seed=SEED)
    return mean_time(envs.step, actions)


def batches(options: argparse.Namespace) -> Iterator[Row]:
    bare, inner, innermost = (gym.make_vec(ID, num_envs=64, threads=1) for _ in range(3))
    nearest, graph = NearestNodesAction(inner), GraphObservation(NearestNodesAction(innermost))
    game = mec_gym.vector_game(64, nearest=5, reward="difference", threads=1)
    choices = list(np.random.default_rng(SEED).integers(6, size=(4, 64, 315)))
    obs, _ = nearest.reset(seed=SEED)
    nodes = [np.take_along_axis(nearest.candidates(obs), choice[..., None], -1)[..., 0] for choice in choices]
    timers = [partial(batch_step, envs, choices * 64) for envs in (nearest, graph, game)]
    plain, *wrapped = in_turns(options.rounds, partial(batch_step, bare, nodes * 64), *timers)
    names = "`NearestNodesAction`", "that and `GraphObservation`", '`vector_game(nearest=5, reward="difference")`'
    for name, times, targets in zip(names, wrapped, ((2, 1.3), (4, 2.5), (6, 3)), strict=True):
        yield ratio(f"64 environments on one thread, in bare steps: {name}", times, plain, *targets)


def city(size: dict[str, Any], **settings: Any) -> Any:
    return gym.make(ID, **size, V=100 * size["users"] / 315, **settings)


def controlled(env: Any) -> Iterator[tuple[Any, Any, float, float]]:
    """Play `best-response`. Yields each slot's observation and action, and the seconds to decide and to step."""
    agent = agents.make("best-response", env)
    agent.reset(seed=SEED)
    obs, _ = env.reset(seed=SEED)
    for _ in range(SETTLED.stop):
        began = perf_counter()
        action = agent.act(obs)
        decided = perf_counter()
        following = env.step(action)[0]
        yield obs, action, decided - began, perf_counter() - decided
        obs = following


def slot_times(env: Any) -> Any:
    """Mean seconds to decide and to step."""
    return np.mean([times for _, _, *times in controlled(env)][SETTLED], axis=0)


def mean_time(function: Callable[[Any], Any], inputs: list[Any]) -> float:
    began = perf_counter()
    for item in inputs:
        function(item)
    return (perf_counter() - began) / len(inputs)


def decisions(options: argparse.Namespace) -> Iterator[Row]:
    env = gym.make(ID)
    network, rng = env.unwrapped.network, np.random.default_rng(SEED)
    seen = [obs for obs, *_ in controlled(env)][SETTLED][::2]
    for name, plain, aim in ("best-response", plain_numpy.best_response, 200), ("markov", plain_numpy.markov, 250):
        deciders = partial(plain, network, rng=rng), agents.make(name, env).act
        slow, fast = (np.mean([network.evaluate(o, decide(o)).reward for o in seen]) for decide in deciders)
        if abs(slow / fast - 1) > 0.01:
            raise SystemExit(f"the two versions of {name} differ: mean reward {slow:.2f} against {fast:.2f}")
        times = in_turns(options.rounds, *(partial(mean_time, decide, seen) for decide in deciders))
        yield ratio(f"a `{name}` decision: times faster than plain NumPy", *times, 100, aim)


def replayed_step(env: Any, actions: list[Any]) -> float:
    """Mean seconds per step, with no pause between steps in which another thread could work ahead."""
    env.reset(seed=SEED)
    mean_time(env.step, actions[: SETTLED.start])
    return mean_time(env.step, actions[SETTLED])


def tenfold(options: argparse.Namespace) -> Iterator[Row]:
    envs = city(TENFOLD), city(PAPER), city(TENFOLD, threads=1)
    large, small = in_turns(options.rounds, *(partial(slot_times, env) for env in envs[:2]))
    replays = [partial(replayed_step, env, [action for _, action, *_ in controlled(env)]) for env in envs]
    threaded, paper, alone = in_turns(options.rounds, *replays)
    yield ratio("ten times the users and nodes: a step", large[:, 1], small[:, 1], 15, 10)
    yield ratio("the same with no decisions between the steps", threaded, paper, 15, 10)
    yield ratio("the same on one thread", alone, paper)
    yield ratio("ten times the users and nodes: a `best-response` decision", large[:, 0], small[:, 0], 50, 20)


def play_metropolis() -> tuple[Any, Any, float, float]:
    """Seconds per slot there and at the paper's size, which take turns; peak memory half way and at the end."""
    paper = city(PAPER)
    played = [
        (sum(times), slot_times(paper).sum(), peak_bytes() / 1e9) for _, _, *times in controlled(city(METROPOLIS))
    ]
    large, small, peaks = np.array(played[SETTLED]).T
    return large.mean(keepdims=True), np.median(small, keepdims=True), peaks[0], peaks[-1]


def metropolis(options: argparse.Namespace) -> Iterator[Row]:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        large, small, half_way, peak = process.submit(play_metropolis).result()
    yield Row("100,000 users on 2,500 nodes: peak memory, GB", peak, f"{half_way:.3g} GB half way", 2, 1)
    yield ratio("the same: a slot with `best-response`, in paper-size slots", large, small, 10_000, 2000)


def open_city(size: dict[str, Any], **settings: Any) -> Any:
    """The three ready delay terms, and an energy budget and a deadline that both bind."""
    energy = Budget(Energy(np.resize([1, 4], np.prod(size["grid"]))), 420_000 * size["users"] / 315)
    constraints = {"energy": energy, "deadline": Deadline(400, 0.01)}
    return city(size, delays=[Radio(), Backhaul(), ImageTransfer()], constraints=constraints, **settings)


def play_open_metropolis() -> tuple[float, float]:
    """Seconds per slot, and peak memory. By the third slot the constraints have prices."""
    seconds = [sum(times) for _, _, *times in islice(controlled(open_city(METROPOLIS)), 3)]
    return seconds[-1], peak_bytes() / 1e9


def open_model(options: argparse.Namespace) -> Iterator[Row]:
    envs = open_city(PAPER), city(PAPER)
    opened, plain = in_turns(options.rounds, *(partial(slot_times, env) for env in envs))
    yield ratio("three terms and two constraints: a step, in plain steps", opened[:, 1], plain[:, 1], 4.5, 4)
    yield ratio("the same: a `best-response` decision, in plain ones", opened[:, 0], plain[:, 0], 10, 5)
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        seconds, peak = process.submit(play_open_metropolis).result()
    yield Row("the same at 100,000 users on 2,500 nodes: peak memory, GB", peak, f"{seconds:.3g} s per slot", 2, 1)


def more_state(options: argparse.Namespace) -> Iterator[Row]:
    carriers = mec_gym.Scenario.load("car-servers").carriers
    envs = city(PAPER, carriers=carriers), city(PAPER, state_variables=[Backlog()]), city(PAPER)
    carried, queued, plain = in_turns(options.rounds, *(partial(slot_times, env) for env in envs))
    yield ratio("43 carried nodes: a step, in plain steps", carried[:, 1], plain[:, 1], 2, 1.3)
    yield ratio("the same: a `best-response` decision, in plain ones", carried[:, 0], plain[:, 0], 10, 5)
    yield ratio("`Backlog`: a step, in plain steps", queued[:, 1], plain[:, 1], 5, 3)


def start_up(options: argparse.Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        scripts = Path(folder, "first_step.py"), Path(folder, "one_kernel.py")
        for script, code in zip(scripts, (FIRST_STEP, ONE_KERNEL), strict=True):
            script.write_text(code)
        run = partial(subprocess.run, check=True)
        times = in_turns(options.rounds, *(partial(mean_time, run, [[sys.executable, file]]) for file in scripts))
    yield ratio("process start to first step, against gymnasium, numba and one cached kernel", *times, 2, 1.3)


def mobile_env(options: argparse.Namespace) -> Iterator[Row]:
    """mobile-env simulates radio links in detail, so this does not compare two versions of the same work."""
    if importlib.util.find_spec("mobile_env") is None:
        print("mobile-env is not installed, so it is left out", file=sys.stderr)
        return
    from mobile_env.core.base import MComCore
    from mobile_env.core.entities import BaseStation, UserEquipment

    env, defaults = gym.make(ID), MComCore.default_config()
    network = env.unwrapped.network
    stations = [BaseStation(node, tuple(at), **defaults["bs"]) for node, at in enumerate(network.positions.tolist())]
    extent = {"width": network.area[2], "height": network.area[3]}
    users = [UserEquipment(user, **defaults["ue"]) for user in range(network.users)]
    other = MComCore(stations, users, {**extent, "movement_params": extent})
    other.reset(seed=0)
    other.action_space.seed(0)
    times = in_turns(3, lambda: mean_time(other.step, [other.action_space.sample()]), partial(episode_step, env))
    yield ratio("a mobile-env step at the paper's size, in our steps", *times)


def per_user(options: argparse.Namespace) -> Iterator[Row]:
    """The action "weights", with 2 cities and 4 passes; and a round of the example that trains SB3's PPO on it."""
    import runpy

    users, bare = UserVectorEnv(cities=2, passes=4), gym.make_vec(ID, num_envs=2)
    weights = list(np.random.default_rng(SEED).normal(0.1, 0.3, (256, users.num_envs, 6)).astype(np.float32))
    users.reset(seed=SEED)
    nodes = [users.step(each) and np.array([obs["placement"] for obs in users.city_observations]) for each in weights]
    times = in_turns(options.rounds, partial(batch_step, users, weights), partial(batch_step, bare, nodes))
    yield ratio('a step of `UserVectorEnv` on `"weights"`, with 2 cities and 4 passes, in bare steps', *times, 35, 15)

    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/stock_sb3.py"))
    ppo, spent = example["StockPPO"]([mec_gym.Scenario()], 0, steps=250_000), []

    def timed(method: Callable[..., Any], *args: Any) -> Any:
        began = perf_counter()
        result = method(*args)
        spent[-1] += perf_counter() - began
        return result

    def one_round() -> tuple[float, float]:
        spent.append(0.0)
        began = perf_counter()
        ppo.train_round(0)
        return spent[-1], perf_counter() - began

    ppo.view.step, ppo.view.reset = partial(timed, ppo.view.step), partial(timed, ppo.view.reset)
    [times] = in_turns(min(options.rounds, 3), one_round)
    yield ratio("that environment's share of the time of Stable-Baselines3's PPO", times[:, 0], times[:, 1])


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        steps,
        batches,
        decisions,
        tenfold,
        metropolis,
        open_model,
        more_state,
        start_up,
        per_user,
        mobile_env,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--trace", help="by default, an episode of the built-in movement is recorded")
    options = parser.parse_args()
    print("| measure | result | rounds | limit | aim | from |\n| --- | --- | --- | --- | --- | --- |")
    missed = False
    for part in options.only:
        for row in PARTS[part](options):
            print(row, flush=True)
            missed |= not row.meets(row.limit)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
