"""Which episodes the paper's figures need."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from mec_gym._errors import InputError, WarningNote
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.auto_v import starting_v
from mec_gym.eval._episode.play import network_for
from mec_gym.eval._plan.methods import Method, default_agents, methods_of
from mec_gym.eval._plan.points import Point, with_users

CA, DA = CONTROLLERS = ("markov", "best-response")
GREEDY = ("gm", "fmec", "grk", "gk")
BASELINES = ("never-migrate", "always-migrate", *GREEDY)
LEAST_SLOTS = 20


@dataclass(frozen=True)
class Size:
    """How much is run. V, budgets and users are multiples of the scenario's own, and each list includes 1."""

    seeds: int
    V: tuple[float, ...]
    budgets: tuple[float, ...]
    users: tuple[float, ...]
    trace_users: tuple[float, ...]
    """In place of `users` on a trace, which has no more to give."""
    frontier_budgets: tuple[float, ...]
    bound_budgets: tuple[float, ...]
    frontier_slots: int | None
    """The bound is the slow part, so a quick run shortens that figure's episode."""
    left_out: tuple[str, ...]


FULL = Size(
    seeds=5,
    V=(0.01, 0.03, 0.1, 0.3, 1, 2, 3, 5),
    budgets=(0.25, 0.5, 0.75, 1, 1.5, 2),
    users=(1 / 3, 2 / 3, 1, 2, 3),
    trace_users=(0.2, 0.4, 0.6, 0.8, 1),
    frontier_budgets=(0.125, 0.25, 0.5, 0.75, 1, 1.5, 2),
    bound_budgets=(0.125, 0.25, 0.5, 0.75, 1, 1.5, 2),
    frontier_slots=None,
    left_out=("adaptive",),  # it is `lookahead` on the paper's movement
)
QUICK = Size(
    seeds=3,
    V=(0.01, 0.1, 1, 3, 5),
    budgets=(0.5, 1, 2),
    users=(1 / 3, 1, 5 / 3),
    trace_users=(1 / 3, 2 / 3, 1),
    frontier_budgets=(0.25, 0.5, 1, 1.5, 2),
    bound_budgets=(0.5, 1, 2),
    frontier_slots=400,
    left_out=("lookahead", "adaptive", "fair", "value-net", "ppo"),
)


@dataclass(frozen=True)
class Experiment:
    """Agents to run at some points."""

    points: Sequence[Point]
    methods: Sequence[Method]
    seeds: Sequence[int]
    bound: bool = False


def experiments(
    scenario: Scenario, network: Network, size: Size, own: Sequence[Method], seeds: Sequence[int], notes: list[str]
) -> dict[str, Experiment]:
    """Return the experiments by name. A user's agent must run on the scenario itself; elsewhere it may refuse."""
    if network.slots < LEAST_SLOTS or network.budget <= 0:
        raise InputError(f"the paper's evaluation needs at least {LEAST_SLOTS} slots and a budget above 0")
    if math.isinf(network.budget):
        raise InputError("the paper's claims are about its migration budget, so the scenario needs a finite budget")
    if network.constraints or network.cost_weight:
        message = "the claims are judged on latency and budget alone, without constraints or cost_weight."
        notes.append(WarningNote(message))
    shipped = [name for name in default_agents() if name not in size.left_out]
    if clash := next((method for method in own if method.label in shipped and method.name != method.label), None):
        raise InputError(f"the label {clash.label!r} is a built-in agent's; give {clash.name} another")
    own = [method for method in own if method.label not in (*CONTROLLERS, *BASELINES)]
    guests = [replace(method, optional=True) for method in own]
    ours = [name for name in shipped if name not in {method.label for method in own}]
    # The frontier plots what was spent, so overspending buys nothing. At a small budget V=auto would keep halving V
    # until the price of migration swings wildly, and show the controllers worse than they are.
    steady = (name.replace("V=auto", f"V={starting_v(network):.3g}") for name in shipped if name not in CONTROLLERS)
    curves = _built_in([name for name in steady if name not in {method.label for method in own}])

    short = scenario
    if size.frontier_slots is not None and size.frontier_slots < network.slots:
        short = scenario.replace(slots=size.frontier_slots, budget=network.budget)
    v_points = [Point({"V": v}, scenario, {"V": v}) for v in (_round(network.V * factor) for factor in size.V)]

    def at_budgets(base: Scenario, factors: Sequence[float]) -> list[Point]:
        points = []
        for factor in factors:
            budget = factor * network.budget
            points.append(Point({"budget": _round(budget)}, base if factor == 1 else base.replace(budget=budget)))
        return points

    return {
        "comparison": Experiment([Point({}, scenario)], [*_built_in(ours), *own], seeds),
        "V": Experiment(v_points, [*_built_in([*CONTROLLERS, *BASELINES]), *guests], seeds),
        "budget": Experiment(at_budgets(scenario, size.budgets), [*_built_in([*CONTROLLERS, *GREEDY]), *guests], seeds),
        "density": Experiment(_user_points(scenario, network, size, notes), [*_built_in(CONTROLLERS), *guests], seeds),
        # On one episode, so that the bound is of the very episode that the curves are from.
        "frontier": Experiment(at_budgets(short, size.frontier_budgets), [*curves, *guests], seeds[:1]),
        "bound": Experiment(at_budgets(short, size.bound_budgets), _built_in(["never-migrate"]), seeds[:1], bound=True),
    }


def _built_in(names: Sequence[str]) -> list[Method]:
    """The paper's own agents must run, since the claims are about them."""
    needed = (*CONTROLLERS, *BASELINES)
    return [replace(method, optional=method.name not in needed) for method in methods_of(names)]


def _user_points(scenario: Scenario, network: Network, size: Size, notes: list[str]) -> list[Point]:
    factors = size.users if scenario.trace is None else size.trace_users
    counts = dict.fromkeys(max(1, round(factor * network.users)) for factor in factors)
    points = []
    for users in counts:
        with suppress(InputError):
            resized = scenario if users == network.users else with_users(scenario, users, network.users)
            network_for(resized)
            points.append(Point({"users": users}, resized))
    if len(points) < len(counts):
        notes.append("Figures 6 and 7 lack some densities: the scenario does not allow another number of users.")
    return points


def _round(value: float) -> float:
    return float(f"{value:.6g}")
