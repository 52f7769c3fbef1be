"""From what is asked to a list of keyed jobs. Bad input is found here, before any episode runs."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from mec_gym import agents
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError, InputWarning, WarningNote
from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.auto_v import starting_v, wants_auto_v
from mec_gym.eval._episode.clock import STALL_SECONDS
from mec_gym.eval._episode.isolation import AgentSource, Isolation, renewed
from mec_gym.eval._episode.play import Env, make_env, network_of, same_folder_afterwards
from mec_gym.eval._plan.jobs import AutoVJob, BoundJob, EpisodeJob, Job, boundable_scenario
from mec_gym.eval._plan.keys import Fingerprint, InputReader
from mec_gym.eval._plan.methods import CLAIRVOYANT, Method, plain
from mec_gym.eval._plan.points import AGENT_PREFIX, Point, at_point, describe
from mec_gym.eval._plan.trained_slots import seeds_trained_on, trained_spans
from mec_gym.eval._plan.training_part import FIRST_VALIDATION_SEED, TrainingPart, trace_notes, training_scenario
from mec_gym.eval._plan.training_runs import caveats_of
from mec_gym.wrappers._base import wrappers_of

_FLATTERED = (
    "was trained on slots that it is evaluated on, which flatters it. Keep them apart with the settings episodes_until "
    "and episodes_from, or use another trace."
)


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
    trained_on: bool = False
    caveats: Sequence[str] = ()


@dataclass
class Plan:
    """The rows of a run and the jobs behind them. Rows that amount to the same episode share a job."""

    rows: list[EpisodeRow] = field(default_factory=list)
    jobs: dict[str, KeyedJob] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)


def isolation_here(scenario: Scenario, method: Method) -> Isolation | None:
    """Return what keeps a method's episodes apart in this process, for a command that has no plan."""
    reader = InputReader()
    try:
        inputs = reader.scenario(scenario), reader.agent(method.source, method.params, ())
    except InputError:
        return None  # it cannot be pickled, which such a command does not ask
    return Isolation(inputs[0].import_roots | inputs[1].import_roots, in_callers_process=True)


@dataclass
class Planner:
    """Checks every scenario and agent, and lists the work."""

    methods: Sequence[Method]
    seeds: Sequence[int]
    bound: bool
    validation: bool
    training: TrainingPart
    has_timeout: bool

    def __post_init__(self) -> None:
        if self.bound and any(method.label == CLAIRVOYANT for method in self.methods):
            raise InputError(f"the label {CLAIRVOYANT!r} is taken by the bound's own row")
        self._reader = InputReader()
        self._plan = Plan(versions=self._reader.versions)
        self._scenario_notes: dict[Point, list[str]] = {}
        self._refusals: dict[str, InputError] = {}
        self._varied: dict[Method, set[str]] = {method: set() for method in self.methods}
        if self.validation:
            self.seeds = [FIRST_VALIDATION_SEED + seed for seed in self.seeds]
            self._plan.notes.append("These are validation episodes, for tuning. Report those of a run without it.")

    def plan(self, points: Sequence[Point]) -> Plan:
        self._share_out(list(points[0].params))
        for point in points:
            try:
                with same_folder_afterwards():
                    self._add(point)
            except InputError as error:
                if not point.vary:
                    raise
                raise InputError(f"at {describe(point.vary)}: {error}") from None
        notes = [*self._plan.notes, *_with_points(self._scenario_notes)]
        if not self._plan.rows:
            raise InputError(" ".join(notes))
        for label in self._refusals.keys() - {row.label for row in self._plan.rows}:
            raise self._refusals[label]
        return replace(self._plan, notes=list(dict.fromkeys(notes)))

    def _share_out(self, parameters: list[str]) -> None:
        """Decide which agents each varied parameter goes to."""
        for parameter in parameters:
            takers = [method for method in self.methods if _takes(method, parameter)]
            key = AGENT_PREFIX + parameter
            if not takers:
                raise InputError(f"cannot vary {key}: no agent has a parameter {parameter!r} that its spec leaves open")
            for method in takers:
                self._varied[method].add(parameter)
            if others := dict.fromkeys(method.label for method in self.methods if method not in takers):
                self._plan.notes.append(f"{key} does not reach {', '.join(others)}: those rows repeat at each value.")

    def _add(self, point: Point) -> None:
        with same_folder_afterwards(), closing(make_env(point.scenario)) as env:
            env.reset(seed=FIRST_TRAINING_SEED)  # a part's first block shows most mistakes in it
            notes = self._scenario_notes[point] = list(getattr(env.unwrapped, "notes", ()))
            methods = self.methods if point.methods is None else point.methods
            training = training_scenario(point.scenario, network_of(env), self.training)
            auto_v = any(wants_auto_v(method.params | point.params) for method in methods)
            notes += trace_notes(point.scenario, training, auto_v=auto_v, validation=self.validation)
            if any(kind.__name__ == "Forecast" for layer in wrappers_of(env) for kind in type(layer).__mro__):
                notes.append("A forecast was given: agents see each user's true next positions, with an error.")
        played = training if self.validation else point.scenario
        point = replace(point, seeds=point.seeds or self.seeds, scenario=played)
        fingerprint = self._reader.scenario(point.scenario)
        tuned_on = fingerprint if training is point.scenario or not auto_v else self._reader.scenario(training)
        with closing(make_env(point.scenario)) as env:
            bounds = self._add_bounds(env, point) if self.bound else {}
            groups = {method.label: [run for run in methods if run.label == method.label] for method in methods}
            caveats = {label: caveats_of(runs, notes) for label, runs in groups.items()}
            for method in methods:
                if own := method.params.get("agent_wrappers"):
                    notes.append(f"{method.label} plays under its own {', '.join(plain(own))}.")
                params = method.params | {key: point.params[key] for key in self._varied.get(method, ())}
                if self._can_run(method, params, env, point):
                    seen = seeds_trained_on(env, trained_spans([method.source, *params.values()]), point.seeds or ())
                    for row in self._add_episodes(point, fingerprint, method, params, bounds, (training, tuned_on)):
                        self._plan.rows.append(replace(row, trained_on=row.seed in seen, caveats=caveats[row.label]))
                    if seen:
                        notes.append(WarningNote(f"{method.name} {_FLATTERED}"))
        if point.bound.get("schedule", True):
            self._plan.rows += [
                EpisodeRow(CLAIRVOYANT, CLAIRVOYANT, seed, point.vary, key, None, key) for seed, key in bounds.items()
            ]

    def _can_run(self, method: Method, params: dict[str, Any], env: Env, point: Point) -> bool:
        if self.has_timeout and not (method.optional or point.may_refuse or method.source in agents.names()):
            return True  # its constructor may hang, and only a worker can be ended
        trial = {**params, "V": starting_v(network_of(env))} if wants_auto_v(params) else params
        stalled = f"{method.name} seems stalled: building it has taken {STALL_SECONDS:g} s."
        (alarm := threading.Timer(STALL_SECONDS, print, [stalled], {"file": sys.stderr})).start()
        try:
            with (
                same_folder_afterwards(),
                self._copy_of(method.source, trial) as (source, trial),
                warnings.catch_warnings(record=True, action="always", category=InputWarning) as told,
            ):
                agents.make(source, env, **trial)
            for each in told:
                if each.category is InputWarning:
                    self._plan.notes.append(WarningNote(f"{method.label}: {each.message}"))
                else:
                    warnings.showwarning(each.message, each.category, each.filename, each.lineno)
        except InputError as error:
            if not (method.optional or point.may_refuse):
                raise
            if not method.optional:
                self._refusals.setdefault(method.label, error)
            self._plan.notes.append(f"{method.name} is left out{at_point(point.vary)}: {str(error).rstrip('.')}.")
            return False
        except (Exception, SystemExit):
            pass  # a fault in the agent's own code: its episodes report it, and the other agents still run
        finally:
            alarm.cancel()
        return True

    def _copy_of(self, source: AgentSource, params: dict[str, Any]) -> AbstractContextManager[Any]:
        """Episodes may start from the caller's own classes, so a trial of a constructor must leave no mark on them."""
        if source in agents.names():
            return nullcontext((source, params))
        roots = self._reader.agent(source, params, ()).import_roots
        return renewed((source, params), source, Isolation(roots, in_callers_process=True))

    def _add_episodes(
        self,
        point: Point,
        scenario: Fingerprint,
        method: Method,
        params: dict[str, Any],
        bounds: dict[int, str],
        training: tuple[Scenario, Fingerprint],
    ) -> Iterator[EpisodeRow]:
        agent = self._reader.agent(method.source, params, method.files())
        tuning = None
        if wants_auto_v(params):
            tuning = self._job(AutoVJob(training[0], method.source, params), (training[1], agent))
        for seed in point.seeds or ():
            job = EpisodeJob(point.scenario, method.source, params, seed, point.keeps_actions)
            keyed = self._job(job, (scenario, agent), [seed, point.keeps_actions, tuning and tuning.key], tuning)
            keys = keyed.key, tuning.key if tuning else None, bounds.get(seed)
            yield EpisodeRow(method.label, method.name, seed, point.vary, *keys)

    def _add_bounds(self, env: Env, point: Point) -> dict[int, str]:
        bare = boundable_scenario(env)
        inputs = (self._reader.scenario(bare),)
        jobs = [BoundJob(bare, seed, point.bound) for seed in point.seeds or ()]
        return {job.seed: self._job(job, inputs, [job.seed, job.arguments or None]).key for job in jobs}

    def _job(
        self, job: Job, inputs: tuple[Fingerprint, ...], details: Any = None, needs: KeyedJob | None = None
    ) -> KeyedJob:
        key = self._reader.key(type(job).__name__, [item.digest for item in inputs], details)
        return self._plan.jobs.setdefault(key, KeyedJob(key, job, inputs, needs))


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
        with same_folder_afterwards():
            return method.takes(parameter)
    except InputError:
        if method.optional:
            return False
        raise
    except Exception:
        return True  # its file does not load, which its episodes will report
