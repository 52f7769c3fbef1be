"""From what is asked to a list of keyed jobs. Bad input is found here, before any episode runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from mec_gym import agents
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError, WarningNote
from mec_gym.eval._episode.auto_v import starting_v, wants_auto_v
from mec_gym.eval._episode.play import Env, make_env, network_of
from mec_gym.eval._plan.jobs import AutoVJob, BoundJob, EpisodeJob, Job, boundable_scenario
from mec_gym.eval._plan.keys import Fingerprint, InputReader
from mec_gym.eval._plan.methods import CLAIRVOYANT, Method
from mec_gym.eval._plan.points import AGENT_PREFIX, Point, at_point, describe


@dataclass(frozen=True, eq=False)
class KeyedJob:
    """A job, with the key of its result."""

    key: str
    job: Job
    inputs: tuple[Fingerprint, ...]
    needs: KeyedJob | None = None
    """The job that chooses this one's V."""


@dataclass(frozen=True)
class EpisodeRow:
    """A row of `episodes.csv`, by the keys of the results that fill it."""

    label: str
    agent: str
    seed: int
    vary: dict[str, Any]
    key: str
    auto_v: str | None = None
    bound: str | None = None


@dataclass
class Plan:
    """The rows of a run and the jobs behind them. Rows that amount to the same episode share a job."""

    rows: list[EpisodeRow] = field(default_factory=list)
    jobs: dict[str, KeyedJob] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)


def make_plan(points: Sequence[Point], methods: Sequence[Method], seeds: Sequence[int], *, bound: bool) -> Plan:
    """Check every scenario and agent, and list the work."""
    planner = _Planner(methods, seeds, bound)
    planner.share_out(list(points[0].params))
    for point in points:
        try:
            planner.add(point)
        except InputError as error:
            if not point.vary:
                raise
            raise InputError(f"at {describe(point.vary)}: {error}") from None
    planner.plan.notes += _with_points(planner.scenario_notes)
    if not planner.plan.rows:
        raise InputError(" ".join(planner.plan.notes))
    planner.plan.notes = list(dict.fromkeys(planner.plan.notes))
    return planner.plan


class _Planner:
    def __init__(self, methods: Sequence[Method], seeds: Sequence[int], bound: bool) -> None:
        if bound and any(method.label == CLAIRVOYANT for method in methods):
            raise InputError(f"the label {CLAIRVOYANT!r} is taken by the bound's own row")
        self._reader = InputReader()
        self.plan = Plan(versions=self._reader.versions)
        self.scenario_notes: dict[Point, list[str]] = {}
        self._methods, self._seeds, self._bound = methods, seeds, bound
        self._varied: dict[Method, set[str]] = {method: set() for method in methods}

    def share_out(self, parameters: list[str]) -> None:
        """Decide which agents each varied parameter goes to."""
        for parameter in parameters:
            takers = [method for method in self._methods if _takes(method, parameter)]
            key = AGENT_PREFIX + parameter
            if not takers:
                raise InputError(f"cannot vary {key}: no agent has a parameter {parameter!r} that its spec leaves open")
            for method in takers:
                self._varied[method].add(parameter)
            if others := dict.fromkeys(method.label for method in self._methods if method not in takers):
                self.plan.notes.append(f"{key} does not reach {', '.join(others)}: those rows repeat at each value.")

    def add(self, point: Point) -> None:
        """Add the rows of one point."""
        fingerprint = self._reader.scenario(point.scenario)
        with closing(make_env(point.scenario)) as env:
            env.reset(seed=FIRST_TRAINING_SEED)  # a part's first block shows most mistakes in it
            notes = self.scenario_notes[point] = list(getattr(env.unwrapped, "notes", ()))
            bounds = self._add_bounds(env) if self._bound else {}
            for method in self._methods:
                params = method.params | {key: point.params[key] for key in self._varied[method]}
                if self._can_run(method, params, env, point):
                    self._add_episodes(point, fingerprint, method, params, bounds)
        self.plan.rows += [
            EpisodeRow(CLAIRVOYANT, CLAIRVOYANT, seed, point.vary, key, None, key) for seed, key in bounds.items()
        ]
        if point.scenario.trace is not None:
            notes.append(
                "On a trace every seed has the same movement: seeds, and the intervals over them, vary only the draws."
            )

    def _can_run(self, method: Method, params: dict[str, Any], env: Env, point: Point) -> bool:
        trial = {**params, "V": starting_v(network_of(env))} if wants_auto_v(params) else params
        try:
            agents.make(method.source, env, **trial)
        except InputError as error:
            if not (method.optional or point.may_refuse):
                raise
            self.plan.notes.append(f"{method.name} is left out{at_point(point.vary)}: {str(error).rstrip('.')}.")
            return False
        except (Exception, SystemExit):
            pass  # a fault in the agent's own code: its episodes report it, and the other agents still run
        return True

    def _add_episodes(
        self, point: Point, scenario: Fingerprint, method: Method, params: dict[str, Any], bounds: dict[int, str]
    ) -> None:
        inputs = (scenario, self._reader.agent(method.source, params, method.files()))
        tuning = None
        if wants_auto_v(params):
            tuning = self._job(AutoVJob(point.scenario, method.source, params), inputs)
        for seed in self._seeds:
            keyed = self._job(EpisodeJob(point.scenario, method.source, params, seed), inputs, seed, tuning)
            chooser = tuning.key if tuning else None
            self.plan.rows.append(
                EpisodeRow(method.label, method.name, seed, point.vary, keyed.key, chooser, bounds.get(seed))
            )

    def _add_bounds(self, env: Env) -> dict[int, str]:
        bare = boundable_scenario(env)
        inputs = (self._reader.scenario(bare),)
        return {seed: self._job(BoundJob(bare, seed), inputs, seed).key for seed in self._seeds}

    def _job(
        self, job: Job, inputs: tuple[Fingerprint, ...], seed: int | None = None, needs: KeyedJob | None = None
    ) -> KeyedJob:
        key = self._reader.key(type(job).__name__, [item.digest for item in inputs], seed)
        return self.plan.jobs.setdefault(key, KeyedJob(key, job, inputs, needs))


def _with_points(notes: dict[Point, list[str]]) -> Iterator[str]:
    """Yield each point's notes. One that some point lacks begins with the varied values that it depends on."""

    def where(point: Point, keys: Sequence[str]) -> str:
        return describe({key: point.vary[key] for key in keys})

    @cache
    def deciding(note: str) -> list[str]:
        keys = list(next(iter(notes)).vary)
        for key in reversed(keys):
            rest = [other for other in keys if other != key]
            having = {where(point, rest) for point, own in notes.items() if note in own}
            if all(note in own or where(point, rest) not in having for point, own in notes.items()):
                keys = rest
        return keys

    for point, own in notes.items():
        for note in own:
            if not (at := where(point, deciding(note))):
                yield note
            else:
                yield WarningNote(f"{at}: {note.message}") if isinstance(note, WarningNote) else f"{at}: {note}"


def _takes(method: Method, parameter: str) -> bool:
    try:
        return method.takes(parameter)
    except InputError:
        if method.optional:
            return False
        raise
    except Exception:
        return True  # its file does not load, which its episodes will report
