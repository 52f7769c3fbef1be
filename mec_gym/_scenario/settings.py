"""A scenario: every setting that, with a seed, determines an episode."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from mec_gym._errors import InputError, suggest
from mec_gym._limits import MAX_SLOTS, MAX_USERS
from mec_gym._scenario.map_settings import MapSettings
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym._setting_types import Count, Each, NonNegative, Positive, Range, Share, Table, Whole, explain
from mec_gym._spec.spec import Spec


def _as_spec(value: Any) -> Any:
    """Read text or a {"class": ..., arguments} table as a spec, with its file made absolute. Objects pass through."""
    if isinstance(value, Mapping):
        if not isinstance(value.get("class"), str):
            raise ValueError('a table should have class = "file.py:Class" beside its arguments')
        named = Spec.parse(value["class"])
        value = Spec(named.target, {**named.params, **{key: item for key, item in value.items() if key != "class"}})
    elif isinstance(value, str):
        value = Spec.parse(value)
    if isinstance(value, Spec) and ":" not in value.target:
        raise ValueError("should be file.py:Class or module:Class")
    return value.with_file(value.file.resolve()) if isinstance(value, Spec) and value.file else value


def _part(value: Any) -> Any:
    value = _as_spec(value)
    if value is None or isinstance(value, Spec) or (hasattr(value, "reset") and hasattr(value, "fill")):
        return value
    raise ValueError("should be a part: an object with reset(network, rng) and fill(block), or file.py:Class")


def _capacity(value: Any) -> Any:
    is_numbers = isinstance(value, int | float | list | tuple | np.ndarray | np.generic)
    if is_numbers or (isinstance(value, str) and ":" not in value):
        return TypeAdapter(Each[Positive]).validate_python(value)
    return _part(value)


def _wrappers(value: Any) -> tuple[Any, ...]:
    wrappers = tuple(_as_spec(item) for item in (value if isinstance(value, list | tuple) else [value]))
    if not all(isinstance(wrapper, Spec) or callable(wrapper) for wrapper in wrappers):
        raise ValueError("should be wrapper classes, or specs such as file.py:Class")
    return wrappers


class Scenario(MapSettings):
    """The settings of an environment, typed, validated and immutable. The defaults are the paper's.

    A setting that is None is chosen when the environment is built; `env.unwrapped.network` holds the outcome. A
    range is `(low, high)`, drawn uniformly. A setting "by user" or "by node" is one number for all, or one for each.
    A wrong name or value raises `InputError`.
    """

    users: Annotated[Count, Field(le=MAX_USERS)] | None = None
    """315, or all the users of the trace."""
    slots: Annotated[Count, Field(le=MAX_SLOTS)] | None = None
    """Slots in an episode: 2000, or all the slots of the trace."""
    slot_seconds: Positive = 300.0
    """Length of a slot."""
    budget: NonNegative | None = None
    """Mean migration cost allowed a slot: 202.5 x (mean active users) / 315."""
    V: Positive | None = None
    """Weight of latency against the queue: 1000 x (mean active users) / 315."""
    initial_queue: NonNegative = 0.0
    """Q(0)."""

    map_seed: Whole = 0
    """Which city is generated. An episode's seed never changes the map."""
    driver_share: Share = 1 / 7
    """Share of users who drive, rounded to a whole number of users."""
    walk_speed: Range[Positive] = (0.5, 1.5)
    """Metres a second, drawn for each trip."""
    drive_speed: Range[Positive] = (2.7, 11.1)
    """Metres a second, drawn for each trip."""
    wait_seconds: Range[NonNegative] = (0.0, 120.0)
    """Pause between two trips."""
    warm_up_seconds: NonNegative = 1000.0
    """Movement before the first slot."""

    bitrate: Range[Positive] = (0.6, 1.0)
    """Mbit/s that a user requests, drawn for each slot."""
    cycles_per_bit: Positive = 2640.0
    """Processing density of a request."""
    hop_delay: NonNegative = 36.0
    """Seconds of communication delay a hop."""
    delay_factor: Range[NonNegative] = (1.0, 1.35)
    """Multiplies the communication delay; drawn for each user and slot."""
    hop_cost: NonNegative = 1.0
    """Migration cost a hop."""
    move_cost: NonNegative = 0.5
    """Migration cost of any move, on top of its hops."""
    cost_factor: Range[NonNegative] = (1.0, 1.35)
    """Multiplies the migration cost; drawn for each user and slot."""

    weights: Each[Positive] = (1.0,)
    """By user: its share of a node is its weight over the sum of the weights there."""
    service_size: Each[NonNegative] = (1.0,)
    """By user: multiplies the cost and the delay of a migration."""
    gamma: NonNegative = 0.0
    """Coefficient of the transmission delay, gamma x data / bandwidth."""
    data: Each[NonNegative] = (1.0,)
    """By user: the data that it sends in a slot."""
    bandwidth: Each[Positive] = (1.0,)
    """By node: in the unit of `data`, a second."""
    migration_delay: NonNegative = 0.0
    """Seconds added to a user's latency for each hop that its service moves."""
    delay_table: Table | None = None
    """Seconds from each node (row) to each node (column), in place of `hop_delay` x hops."""
    cost_table: Table | None = None
    """Cost of a move from each node (row) to each node (column), in place of `hop_cost` x hops + `move_cost`."""

    movement: Annotated[Any, BeforeValidator(_part)] = None
    """A part that moves the users, in place of the built-in movement."""
    demand: Annotated[Any, BeforeValidator(_part)] = None
    """A part that sets the demand, in place of `bitrate` x `cycles_per_bit` x `slot_seconds`."""
    capacity: Annotated[Any, BeforeValidator(_capacity)] = None
    """GHz by node (25, or what the sites give), or a part that sets it each slot."""
    wrappers: Annotated[tuple[Any, ...], BeforeValidator(_wrappers)] = ()
    """Gymnasium wrappers that are put around the environment, innermost first."""

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise explain(error, "setting", Scenario.model_fields) from None

    @model_validator(mode="after")
    def _one_source_of_movement(self) -> Scenario:
        if self.trace is not None and self.movement is not None:
            raise ValueError("settings 'trace' and 'movement' both say how users move: give one of them")
        return self

    @classmethod
    def load(cls, source: Scenario | str | os.PathLike[str] = "paper", /, **settings: Any) -> Scenario:
        """Return a named scenario, or the one in a TOML file, with `settings` in place of its own."""
        if isinstance(source, Scenario):
            return source.replace(**settings)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"'scenario' should be a name, a TOML file or a Scenario, not {source!r}")
        if isinstance(source, str) and source in NAMED_SCENARIOS:
            return cls(**{**NAMED_SCENARIOS[source], **settings})
        path = Path(source).expanduser()
        if not path.suffix and not path.exists():
            raise InputError(f"unknown scenario {str(source)!r}. {suggest(str(source), NAMED_SCENARIOS)}")
        from mec_gym._scenario.toml_file import read_scenario

        return read_scenario(path).replace(**settings)

    def replace(self, /, **settings: Any) -> Scenario:
        """Return a copy with some settings changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return Scenario(**{**given, **settings}) if settings else self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file from which `load` gives the same episodes. Paths in it are relative to the file."""
        from mec_gym._scenario.toml_file import write_scenario

        write_scenario(self, Path(path))
