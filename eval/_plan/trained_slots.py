"""Which slots of which data an agent was trained on, and whether an evaluation plays any of them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from mec_gym._engine.resolve import resolve_scenario
from mec_gym._map.geography import Trace
from mec_gym.eval._episode.play import Env, scenario_of
from mec_gym.eval._plan.training_runs import saved_run


class Span(NamedTuple):
    """Slots of a trace, in terms that hold for any window, grid and slot length of the same data."""

    data: str  # `Trace.digest`
    first: float  # the time of the first slot, on the data's own clock
    last: float

    @staticmethod
    def of(trace: Trace, slots: range) -> "Span":
        return Span(trace.digest, *(trace.first_time + slot * trace.time_step for slot in (slots[0], slots[-1])))

    def overlaps(self, other: "Span") -> bool:
        return self.data == other.data and self.first <= other.last and other.first <= self.last


def trained_spans(values: Iterable[Any]) -> list[Span]:
    """Return what is recorded in any of these, an agent's source and parameters, that is a folder of `mec-train`."""
    runs = [saved for saved in map(saved_run, values) if saved and "trained_on" in saved.settings]
    return [span for saved in runs for span in saved.setting("trained_on", list[Span])]


def seeds_trained_on(env: Env, spans: list[Span], seeds: Iterable[int]) -> set[int]:
    """Return the seeds whose episodes overlap any of the spans."""
    trace = resolve_scenario(scenario_of(env)).trace if spans and scenario_of(env).trace is not None else None
    if trace is None or not any(span.data == trace.digest for span in spans):
        return set()
    bare: Any = env.unwrapped
    found = set()
    for seed in seeds:
        bare.reset(seed=seed)
        if any(map(Span.of(trace, bare.episode_slots).overlaps, spans)):
            found.add(seed)
    return found
