"""The best possible objective of an episode, bracketed from both sides."""

from __future__ import annotations

import os
from collections.abc import Callable, Container
from contextlib import closing
from dataclasses import dataclass, field
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from mec_gym._env import MECPlacementEnv, make_env
from mec_gym._errors import InputError
from mec_gym._model.features import GENERAL_MODEL
from mec_gym._model.network import Network, read_only
from mec_gym._model.state import Observation
from mec_gym._model.term_values import describe_term
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Positive, Size, Whole, checked
from mec_gym.constraints import Budget
from mec_gym.eval._bounds.inputs import READY_TERMS, record
from mec_gym.eval._bounds.relaxation import BestPlan, Relaxation, find_bound, find_schedule
from mec_gym.eval._bounds.tables import padded_width, tables_of
from mec_gym.terms import Energy

_Budget = Annotated[float, Field(ge=0)]  # infinity too
MAX_BYTES = 8e9
MAX_STEPS = 1e10  # users x slots x nodes: 250 times the paper's


@dataclass(frozen=True, eq=False, kw_only=True)
class EpisodeBound:
    """What `episode_bound` found.

    Attributes:
        latency: No policy, even one that knows the future, has a lower mean latency at a mean cost within `budget`.
            With a `cost_weight` this is a bound on the objective instead, and `objective` is the better name for it.
        budget: The mean cost per slot that this is for.
        slope: Seconds by which the bound falls for each further unit of budget; see `at`.
        seed: The episode.
        schedule: (slots, users) actions that were chosen with knowledge of the future, and that cost at most `budget`
            on average. None if none was asked for, or if a note says why there is none.
        notes: What was left out.
    """

    latency: float
    budget: float
    slope: float
    seed: int
    schedule: NDArray[np.int16] | None = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def objective(self) -> float:
        """The bound on mean latency + `cost_weight` x cost, per active user."""
        return self.latency

    def at(self, cost: ArrayLike) -> Any:
        """Return a lower bound at any mean cost, or at an array of them. It is tightest at `budget`."""
        return self.latency - self.slope * (np.asarray(cost, dtype=np.float64) - (self.budget if self.slope else 0.0))

    def agent(self) -> Any:
        """Return an agent that replays the schedule, for the episode of `seed` only. It sees the future."""
        if self.schedule is None:
            raise InputError(" ".join(["no schedule was found, or schedule=False was given.", *self.notes]))
        return _Clairvoyant(self.schedule, self.seed)


class _Clairvoyant:
    sees_future = True

    def __init__(self, schedule: NDArray[np.int16], seed: int) -> None:
        self._schedule, self._seed, self._slot = schedule, seed, 0

    def reset(self, seed: int | None = None) -> None:
        if seed not in (None, self._seed):
            raise InputError(f"this schedule was made for the episode of seed {self._seed}, not {seed}")
        self._slot = 0

    def act(self, obs: Observation) -> NDArray[np.int64]:
        self._slot += 1
        return np.array(self._schedule[self._slot - 1], dtype=np.int64)


def episode_bound(
    scenario: gym.Env[Any, Any] | Scenario | str | os.PathLike[str] = "paper",
    *,
    seed: int,
    budget: float | None = None,
    schedule: bool = True,
    sweeps: int = 80,
    of_limit: float | None = None,
    progress: Callable[[float], object] | None = None,
) -> EpisodeBound:
    """Return a proven lower bound on an episode's mean objective, and a clairvoyant schedule that comes close to it.

    Args:
        scenario: A scenario, its name or file, or an environment, which is left as it is.
        seed: The episode that `reset(seed=seed)` gives.
        budget: Mean cost per slot; by default the scenario's. Agents count as within budget up to 1.01 times that.
        schedule: Whether to search for the schedule too, which takes half as long again.
        sweeps: How often each user's path is solved for the bound. It is valid at any number, and tighter with more.
        of_limit: Bound only the policies that keep each `Budget` on `Energy` within this multiple of its limit, which
            is tighter. Other constraints are left out, as all are by default.
        progress: Is told the share of the work that is done.

    Raises:
        InputError: A wrapper does not declare `preserves_dynamics = True`, an equation has been edited, or the
            episode is too large.
    """
    seed, sweeps = checked("seed", seed, Whole), checked("sweeps", sweeps, Size)
    report = progress or (lambda _: None)
    with closing(_own_env(scenario)) as env:
        network = env.network
        budget = network.budget if budget is None else float(checked("budget", budget, _Budget))
        inputs = record(env, seed)
        priced = {} if checked("of_limit", of_limit, Positive | None) is None else _energy_limits(network)
        energy = [(each.usage, (of_limit or 0) * each.limit * network.slots) for each in priced.values()]
        tables = tables_of(network, env.scenario)
        relaxation = Relaxation(inputs, tables, budget * network.slots, network.cost_weight, energy)

    notes = []
    if omitted := left_out(network, priced):
        notes.append(f"The bound leaves out {', '.join(omitted)}, so it is valid but looser.")
    if arrivals := bool(inputs.free_start.any()):
        notes.append("The bound lets an arriving user's service start on any node, as max_services may put it there.")
    if schedule and (network.constraints or arrivals):
        notes.append("There is no clairvoyant schedule, because one planned in that way could break a limit.")
        schedule = False

    best, share = BestPlan(relaxation), 2 / 3 if schedule else 1.0
    total, cost_price = find_bound(relaxation, sweeps, lambda done: report(share * done))
    if schedule:
        find_schedule(relaxation, best, -(-sweeps // 2), lambda done: report(share + (1 - share) * done))
    user_slots = max(int(inputs.active.sum()), 1)
    return EpisodeBound(
        latency=total / user_slots,
        budget=budget,
        slope=cost_price * network.slots / user_slots,
        seed=seed,
        schedule=read_only(np.ascontiguousarray(best.node.T)) if schedule else None,
        notes=tuple(notes),
    )


def _own_env(source: gym.Env[Any, Any] | Scenario | str | os.PathLike[str]) -> MECPlacementEnv:
    """Return a bare environment that nobody else is stepping."""
    if not isinstance(source, gym.Env):
        with closing(make_env(source)) as env:
            return _own_env(env)
    check_boundable(source)
    return MECPlacementEnv(source.unwrapped.scenario)  # type: ignore[attr-defined]


def check_boundable(env: gym.Env[Any, Any]) -> None:
    """Raise `InputError` if a bound might not hold for `env`, or would not fit. Takes no time."""
    if not isinstance(bare := env.unwrapped, MECPlacementEnv):
        raise InputError(f"a bound is for an MECPlacement environment or a scenario, not for {env}")
    layer = env
    while type(layer) is not MECPlacementEnv:
        if not _preserves_dynamics(layer):
            raise InputError(
                f"no bound can be given under {type(layer).__name__}, which may change latency or cost. If it changes "
                "only what the agent sees, give it the attribute preserves_dynamics = True"
            )
        if not isinstance(layer, gym.Wrapper):
            break
        layer = layer.env
    bare.network._require("the episode bound", GENERAL_MODEL | {"carriers"})
    _check_size(bare.network)


def _energy_limits(network: Network) -> dict[str, Budget]:
    """Any other usage, even a subclass's, may read the placement, and pricing it could give a false bound."""
    limits = network.constraints.items()
    return {name: each for name, each in limits if type(each) is Budget and type(each.usage) is Energy}


def left_out(network: Network, priced: Container[str] = ()) -> list[str]:
    """Name the terms and the constraints that the bound does without."""
    terms = [describe_term(term).partition(" in ")[0] for term in network.delays if type(term) not in READY_TERMS]
    return terms + [f"constraint {name}" for name in network.constraints if name not in priced]


def _preserves_dynamics(layer: Any) -> bool:
    """A base class's promise does not cover a subclass that plays the steps in its own way."""
    for owner in (layer, *type(layer).__mro__):
        if "preserves_dynamics" in vars(owner):
            return bool(layer.preserves_dynamics)
        if vars(owner).keys() & {"step", "reset"}:
            break
    return False


def _check_size(network: Network) -> None:
    users, slots, nodes, width = network.users, network.slots, network.nodes, padded_width(network.nodes)
    size = f"{users:,} users, {slots:,} slots and {nodes:,} nodes"
    advice = "Use fewer slots, or slot_bound, which works at any size"
    memory = 41 * users * slots + 160 * slots * width + 56 * nodes * width
    if memory > MAX_BYTES:
        raise InputError(f"a bound for {size} needs {memory / 1e9:,.0f} GB; the limit is {MAX_BYTES / 1e9:g}. {advice}")
    if users * slots * nodes > MAX_STEPS:
        raise InputError(f"a bound for {size} would take hours; their product may be at most {MAX_STEPS:.0e}. {advice}")
