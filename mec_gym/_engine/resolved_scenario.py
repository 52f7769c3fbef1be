"""A scenario with every automatic setting resolved: its network, and the models that make its episodes."""

from __future__ import annotations

import copy
import inspect
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, cast

from mec_gym._engine.build_network import demand_range
from mec_gym._errors import InputError
from mec_gym._map.geography import Geography, Trace
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._spec.spec import Spec, construct
from mec_gym.parts import Part, RecordedDemand, StreetMovement, UniformDemand
from mec_gym.parts._trace_movement import TraceMovement

FIRST_TRAINING_SEED = 2**31


@dataclass(frozen=True, eq=False)
class ResolvedScenario:
    """What all the episodes of a scenario share."""

    scenario: Scenario
    network: Network
    geography: Geography
    trace_part: range | None  # the slots of the trace in which episodes lie
    load: Any = None  # what a `RecordedDemand` has read, which all its copies share

    @property
    def trace(self) -> Trace | None:
        return self.geography.trace

    def is_custom(self, role: str) -> bool:
        """Whether the scenario names a model for "movement", "demand" or "capacity"."""
        return not isinstance(getattr(self.scenario, role), tuple | None)

    def new_part(self, role: str) -> Part | None:
        """Return a new model for one environment. Constant capacity needs none."""
        scenario = self.scenario
        if role == "demand" and self.trace and self.trace.demand is not None:
            return TraceMovement(self.trace, ("demand",))
        if self.is_custom(role):
            if isinstance(part := _own_copy(getattr(scenario, role), role), RecordedDemand):
                part._load, part._usual = self.load, UniformDemand(*demand_range(scenario))
            return part
        if role == "demand":
            return UniformDemand(*demand_range(scenario))
        if role == "capacity":
            return None
        if self.trace is not None:
            return TraceMovement(self.trace)
        settings = inspect.signature(StreetMovement).parameters
        return StreetMovement(**{name: getattr(scenario, name) for name in settings})


def trace_part(scenario: Scenario, trace: Trace) -> range:
    """Return the slots from `episodes_from` up to, but without, `episodes_until`."""
    part = range(len(trace.x))
    if scenario.episodes_until is not None:
        part = part[: _first_slot_from(scenario.episodes_until, "episodes_until", trace)]
    if scenario.episodes_from is not None:
        part = part[_first_slot_from(scenario.episodes_from, "episodes_from", trace) :]
    if len(part) < (scenario.slots or 1):
        if len(part) == len(trace.x):
            raise InputError(f"setting 'slots' is {scenario.slots}, but the trace has only {len(part)}")
        times = (trace.first_time + slot * trace.time_step for slot in (0, len(trace.x)))
        span = (f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M}" if trace.dated else f"{time:g}" for time in times)
        raise InputError(
            f"settings 'episodes_from' and 'episodes_until' leave {len(part)} slots, but an episode needs "
            f"{scenario.slots or 1}; the trace runs from {' to '.join(span)}"
        )
    return part


def training_slots(resolved: ResolvedScenario) -> range | None:
    """Return the slots that the scenario's episodes cover; None without a trace."""
    part = resolved.trace_part
    return part[: resolved.network.slots] if part and resolved.scenario.episode_start == "first" else part


def _first_slot_from(moment: float | str, setting: str, trace: Trace) -> int:
    if isinstance(moment, str):
        if not trace.dated:
            raise InputError(f"setting {setting!r}: the trace has no dates, so give a number on its own clock")
        date = datetime.fromisoformat(moment)
        moment = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return max(math.ceil((moment - trace.first_time) / trace.time_step - 1e-6), 0)


def _own_copy(given: Any, role: str) -> Part:
    if isinstance(given, Spec):
        part = given.build()
    elif inspect.isclass(given):
        part = construct(given, given.__name__, (), {})
    else:
        part = copy.deepcopy(given)
    for method in ("reset", "fill"):
        if not callable(getattr(part, method, None)):
            raise InputError(f"{role} part {given} has no {method}(); a part has reset(network, rng) and fill(block)")
    return cast(Part, part)
