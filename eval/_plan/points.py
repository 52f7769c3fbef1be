"""The points of a sweep: every combination of the varied values."""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mec_gym._errors import InputError
from mec_gym._platforms import readable
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._plan.methods import Method, plain

AGENT_PREFIX = "agent."
Shown = str | int | float | bool


@dataclass(frozen=True, eq=False)
class Point:
    """A scenario, and parameters for the agents that take them."""

    vary: dict[str, Shown]
    """The varied values, as they appear in tables."""
    scenario: Scenario
    params: dict[str, Any] = field(default_factory=dict)
    may_refuse: bool = False
    """Whether an agent that cannot run here is left out of this point, instead of stopping the run."""
    seeds: Sequence[int] | None = None
    """Its own seeds, in place of the run's."""
    methods: Sequence[Method] | None = None
    """Its own methods, in place of the run's."""
    keeps_actions: bool = False
    bound: Mapping[str, Any] = field(default_factory=dict)
    """Arguments for `episode_bound`."""


def points_of(scenario: Scenario, vary: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Return the points, the last key varying fastest. With nothing varied there is one."""
    axes = {key: _axis(key, values) for key, values in vary.items()}
    scenarios: dict[tuple[str, ...], Scenario] = {}  # points that differ in agent parameters only share a scenario
    points = []
    for combination in itertools.product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        settings = {key: value for key, (_, value) in chosen.items() if not key.startswith(AGENT_PREFIX)}
        params = {key.removeprefix(AGENT_PREFIX): value for key, (_, value) in chosen.items() if key not in settings}
        identity = tuple(repr(chosen[key][0]) for key in settings)
        if identity not in scenarios:
            scenarios[identity] = scenario.replace(**settings)
        points.append(Point({key: shown for key, (shown, _) in chosen.items()}, scenarios[identity], params))
    return points


def describe(vary: Mapping[str, Any]) -> str:
    """Return a point's values as `key=value, ...`."""
    return ", ".join(f"{key}={value}" for key, value in vary.items())


def at_point(vary: Mapping[str, Any]) -> str:
    """Return ` at key=value, ...` for a sentence, or nothing where nothing varies."""
    return f" at {describe(vary)}" if vary else ""


def with_users(scenario: Scenario, users: int, own_users: int) -> Scenario:
    """Return a scenario with `users` for its `own_users`. A budget or V that it leaves open scales by itself."""
    given = {name: value for name in ("budget", "V") if (value := getattr(scenario, name)) is not None}
    return scenario.replace(users=users, **{name: value * users / own_users for name, value in given.items()})


def _axis(key: str, values: Iterable[Any]) -> list[tuple[Shown, Any]]:
    if not isinstance(key, str) or not key.removeprefix(AGENT_PREFIX).isidentifier():
        raise InputError(f"cannot vary {key!r}: a key is a scenario setting, or agent.KEY for an agent's parameter")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the values of {key!r} should be a list, not {values!r}")
    axis: dict[Shown, Any] = {}
    for value in values:
        value = value.item() if getattr(value, "ndim", None) == 0 else value
        shown = _shown(key, value)
        if shown in axis and isinstance(value, str | int | float | tuple | list | None):
            raise InputError(f"{key!r} is given the value {shown} twice")
        axis[f"{shown} #{len(axis) + 1}" if shown in axis else shown] = value  # two objects may print alike
    if not axis:
        raise InputError(f"{key!r} is given no values to vary over")
    return list(axis.items())


def _shown(key: str, value: Any) -> Shown:
    shown = plain(value)
    if key == "grid" and isinstance(shown, list):
        return "x".join(map(str, shown))
    if isinstance(shown, str | int | float):
        return readable(shown) if isinstance(shown, str) else shown
    return "none" if shown is None else json.dumps(shown, separators=(",", ":"))
