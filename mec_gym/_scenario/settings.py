"""A scenario: every setting that, with a seed, determines an episode."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, WrapValidator, model_validator

from mec_gym._errors import InputError, suggest
from mec_gym._held_data import HeldData, path_or_table
from mec_gym._limits import MAX_NODES, MAX_SLOTS, MAX_USERS
from mec_gym._model.term_values import as_term
from mec_gym._scenario.map_settings import MapSettings, Moment
from mec_gym._scenario.named import NAMED_SCENARIOS
from mec_gym._scenario.toml_file import read_settings, write_settings
from mec_gym._setting_types import Carrier, Count, Each, NonNegative, Positive, Range, Share, Table, Whole, explain
from mec_gym._spec.spec import Spec, as_spec
from mec_gym.constraints import Budget, Deadline
from mec_gym.parts._recorded_demand import RecordedDemand, as_recorded

SHARING_POWERS = {"equal": 0.0, "sqrt": 0.5, "proportional": 1.0}


def _part(value: Any) -> Any:
    value = as_spec(value)
    if value is None or isinstance(value, Spec) or (hasattr(value, "reset") and hasattr(value, "fill")):
        return value
    raise ValueError("should be a part: an object with reset(network, rng) and fill(block), or file.py:Class")


def _table(value: Any) -> Any:
    if isinstance(value, str | os.PathLike | HeldData) or hasattr(value, "columns"):
        return path_or_table(value)
    return TypeAdapter(Table).validate_python(value)


def _capacity(value: Any) -> Any:
    is_numbers = isinstance(value, int | float | list | tuple | np.ndarray | np.generic)
    if is_numbers or (isinstance(value, str) and ":" not in value):
        return TypeAdapter(Each[Positive]).validate_python(value)
    return _part(value)


def _wrappers(value: Any) -> tuple[Any, ...]:
    wrappers = tuple(as_spec(item) for item in (value if isinstance(value, list | tuple) else [value]))
    if not all(isinstance(wrapper, Spec) or callable(wrapper) for wrapper in wrappers):
        raise ValueError("should be wrapper classes, or specs such as file.py:Class")
    return wrappers


def _terms(value: Any) -> tuple[Any, ...]:
    return tuple(map(as_term, value if isinstance(value, list | tuple) else [] if value is None else [value]))


def _state_variables(value: Any) -> tuple[Any, ...]:
    return tuple(map(as_spec, value if isinstance(value, list | tuple) else [] if value is None else [value]))


def _constraints(value: Any) -> dict[str, Budget | Deadline]:
    if not isinstance(value, Mapping | None):
        raise ValueError("should be a dict from a name to a Budget or a Deadline")
    constraints = {}
    for name, given in (value or {}).items():
        if not (isinstance(name, str) and re.fullmatch(r"[^\W_][\w -]*", name)):
            raise ValueError(f"the name {name!r} should be made of letters, digits, spaces, _ and -")
        spec = as_spec(given)
        constraints[name] = constraint = spec.build() if isinstance(spec, Spec) else given
        if not isinstance(constraint, Budget | Deadline):
            raise ValueError(f"{name!r} should be a Budget or a Deadline, from mec_gym.constraints")
    return constraints


def _or_infinite(value: Any, validate: pydantic.ValidatorFunctionWrapHandler) -> Any:
    return math.inf if isinstance(value, float | str) and value in (math.inf, "inf") else validate(value)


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
    request_seconds: Positive | None = None
    """The length of stream that one request stands for: `slot_seconds`. 1/30 makes it a video frame."""
    budget: Annotated[NonNegative, WrapValidator(_or_infinite)] | None = None
    """Mean migration cost allowed per slot: 202.5 x (mean active users) / 315. With `inf` there is no budget."""
    cost_weight: NonNegative = 0.0
    """Seconds of latency that a unit of migration cost counts for in the objective, with a budget or without."""
    V: Positive | None = None
    """Weight of latency against the queues: 1000 x (mean active users) / 315 x slot_seconds / request_seconds."""
    initial_queue: NonNegative = 0.0
    """Q(0)."""

    episodes_from: Moment | None = None
    """Episodes lie in the trace from this time on, written as `start_time` is. Nodes, users, budget and V stay."""
    episodes_until: Moment | None = None
    """Episodes lie before this time."""
    episode_start: Literal["first", "random", "consecutive"] = "first"
    """An episode starts at the trace's first slot; at one that the seed picks; or seed s plays the s-th run."""

    map_seed: Whole = 0
    """Which city is generated. An episode's seed never changes the map."""
    driver_share: Share = 1 / 7
    """Share of users who drive, rounded to a whole number of users."""
    walk_speed: Range[Positive] = (0.5, 1.5)
    """Metres per second, drawn for each trip."""
    drive_speed: Range[Positive] = (2.7, 11.1)
    """Metres per second, drawn for each trip."""
    wait_seconds: Range[NonNegative] = (0.0, 120.0)
    """Pause between two trips."""
    warm_up_seconds: NonNegative = 1000.0
    """Movement before the first slot."""

    bitrate: Range[Positive] = (0.6, 1.0)
    """Mbit/s that a user requests, drawn for each slot."""
    cycles_per_bit: Positive = 2640.0
    """Processing density of a request."""
    hop_delay: NonNegative = 36.0
    """Seconds of communication delay per hop."""
    delay_factor: Range[NonNegative] = (1.0, 1.35)
    """Multiplies the communication delay; drawn for each user and slot."""
    hop_cost: NonNegative = 1.0
    """Migration cost per hop."""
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
    """By node: in the unit of `data`, per second."""
    migration_delay: NonNegative = 0.0
    """Seconds added to a user's latency for each hop that its service moves."""
    delay_table: Annotated[Table | Path | HeldData, PlainValidator(_table)] | None = None
    """Delay from each node (row) to each node (column), in place of `hop_delay` x hops: an array, frame or file."""
    delay_table_unit: Literal["s", "ms"] = "s"
    """Unit of `delay_table`."""
    cost_table: Annotated[Table | Path | HeldData, PlainValidator(_table)] | None = None
    """Cost of a move from each node (row) to each node (column), in place of `hop_cost` x hops + `move_cost`."""

    delays: Annotated[tuple[Any, ...], BeforeValidator(_terms)] = ()
    """Terms, whose seconds are added to the communication delay. `mec_gym.terms` has some."""
    constraints: Annotated[Any, BeforeValidator(_constraints)] = Field(default_factory=dict)
    """Further long-term constraints by name, from `mec_gym.constraints`. Each gets a virtual queue."""
    sharing: Literal["equal", "sqrt", "proportional"] = "equal"
    """How a node's capacity is split: a user's weight is multiplied by its demand to the power 0, 0.5 or 1."""
    max_services: Each[Annotated[Whole, Field(le=MAX_USERS)]] | None = None
    """By edge node: the most active users' services that it holds. Moves beyond that are refused."""
    cloud_delay: NonNegative | None = None
    """Adds a cloud: one last node, without a cell or a limit, that is this many seconds from every cell."""
    cloud_capacity: Positive | None = None
    """GHz of the cloud: that of all the edge nodes together."""
    cloud_hops: Annotated[Count, Field(le=MAX_NODES)] = 2
    """The hops that a migration to or from the cloud counts as."""
    carriers: Each[Carrier] | None = None
    """By edge node: the user whose car or device carries it, or -1 if it stands still."""
    state_variables: Annotated[tuple[Any, ...], BeforeValidator(_state_variables)] = ()
    """State that actions change, each with a key in the observation. `mec_gym.state_variables` has some."""

    movement: Annotated[Any, BeforeValidator(_part)] = None
    """A mobility model that moves the users, in place of the built-in movement."""
    demand: Annotated[Any, BeforeValidator(_part), BeforeValidator(as_recorded)] = None
    """A demand model, or a `RecordedDemand`'s source, in place of `bitrate` x `cycles_per_bit` x `request_seconds`."""
    capacity: Annotated[Any, BeforeValidator(_capacity)] = None
    """GHz by node (25, or what the sites give), or a capacity model that sets it in each slot."""
    wrappers: Annotated[tuple[Any, ...], BeforeValidator(_wrappers)] = ()
    """Gymnasium wrappers that are put around the environment, innermost first."""

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except pydantic.ValidationError as error:
            raise explain(error, "setting", Scenario.model_fields) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the newer settings."""
        super().__setstate__({**state, "__dict__": {**vars(Scenario()), **state["__dict__"]}})

    def __hash__(self) -> int:
        return hash(tuple(tuple(value.items()) if isinstance(value, dict) else value for value in vars(self).values()))

    @model_validator(mode="after")
    def _one_source_of_movement(self) -> Scenario:
        if self.trace is not None and self.movement is not None:
            raise ValueError("settings 'trace' and 'movement' both say how users move: give one of them")
        return self

    def _data(self) -> dict[str, Any]:
        """Return, by setting, each path or `HeldData` that is read, and "trace" for a trace's own demand."""
        given = {name: getattr(self, name) for name in (*self.FILE_SETTINGS, *self.TABLE_SETTINGS)}
        given["demand"] = self.demand.source if isinstance(self.demand, RecordedDemand) else None
        return {name: value for name, value in given.items() if not isinstance(value, tuple | None)}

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
        written = read_settings(path)
        try:
            scenario = cls(**written)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return scenario.replace(**settings)

    def replace(self, /, **settings: Any) -> Scenario:
        """Return a copy with some settings changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return Scenario(**{**given, **settings}) if settings else self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file from which `load` gives the same episodes. Paths in it are relative to the file."""
        write_settings({name: value for name, value in self if name in self.model_fields_set}, Path(path))
