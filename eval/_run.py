"""The steps that every command shares: plan the jobs, take a folder, run what its store lacks, and make records."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Positive, checked
from mec_gym.eval._episode.play import same_folder_afterwards
from mec_gym.eval._execute.runner import run_missing
from mec_gym.eval._plan.jobs import BoundResult, JobFailure, JobResult
from mec_gym.eval._plan.keys import digest_of
from mec_gym.eval._plan.methods import Method, plain
from mec_gym.eval._plan.plan import Plan, Planner
from mec_gym.eval._plan.points import Point
from mec_gym.eval._plan.training_part import TrainingPart
from mec_gym.eval._results.records import failures_of, records_of
from mec_gym.eval._results.results import Results
from mec_gym.eval._results.warnings import auto_v_warnings, unfair_comparisons, unseeded_parts
from mec_gym.eval._store.folder import check_folder, locked
from mec_gym.eval._store.store import Store

Folder = str | os.PathLike[str]
RUNS = Path("runs")
_MOST_SEEDS = 1_000_000


@dataclass(frozen=True)
class RunOptions:
    """How a run is carried out; see `compare`."""

    seeds: int | Iterable[int] = 3
    bound: bool = False
    jobs: int | None = None
    out: Folder | None = None
    store: Folder | None = None
    scheduler: str | None = None
    fresh: bool = False
    progress: bool = False
    timeout: float | None = None
    rank_by: str = "objective"
    validation: bool = False
    training: TrainingPart = (None, None)
    agent_wrappers: Sequence[Any] = ()
    reference: str | None = None
    command: str = ""
    show: Callable[[Any], object] = lambda results: None
    """Is given the results before their files are written, which takes seconds."""
    default_name: str | None = None
    """Without `out`, write into `runs/NAME-DIGEST`, so that runs with other settings never meet."""
    tables: Mapping[str, Callable[[Results], Any]] = field(default_factory=dict)
    """More CSV files to write, by name."""
    self_contained: bool = False
    """Keep the episodes inside that folder too, and not in `runs/episodes`, so that it can be handed on."""
    report: Callable[[Results], None] | None = None
    """Writes the report, and whatever goes with it, in place of that of a comparison."""

    def __post_init__(self) -> None:
        if self.jobs is not None and not (_is_whole(self.jobs) and self.jobs >= 1):
            raise InputError(f"'jobs' should be a whole number, 1 or more, not {self.jobs!r}")
        if not (isinstance(self.training, tuple | list) and len(self.training) == 2):
            raise InputError(f"'training' should be (from, until), with None for an open end, not {self.training!r}")
        if self.timeout is not None:
            object.__setattr__(self, "timeout", checked("timeout", self.timeout, Positive))


def plan_for(points: Sequence[Point], methods: Sequence[Method], options: RunOptions) -> Plan:
    """Check every scenario and agent, and list the work."""
    seeds, has_timeout = seed_list(options.seeds), options.timeout is not None
    plan = Planner(methods, seeds, options.bound, options.validation, options.training, has_timeout).plan(points)
    with same_folder_afterwards():
        plan.notes += unseeded_parts(points[0].scenario)
    return plan


@dataclass(frozen=True)
class FinishedRun:
    """What the jobs of some plans gave."""

    options: RunOptions
    identity: str
    """A digest of all the rows."""
    folder: Path | None
    store: Store
    done: Mapping[str, JobResult | JobFailure]
    reused: frozenset[str]

    def results(self, plan: Plan, scenario: Scenario, points: Sequence[Point]) -> Results:
        """Return the results of one plan, whose points were derived from `scenario`."""
        records = records_of(plan.rows, self.done)
        return Results(
            records,
            failures_of(plan.rows, self.done),
            vary={key: list(dict.fromkeys(point.vary[key] for point in points)) for key in points[0].vary},
            settings={name: plain(getattr(scenario, name)) for name in sorted(scenario.model_fields_set)},
            versions=plan.versions,
            command=self.options.command,
            notes=[*plan.notes, *self.store.damaged, *auto_v_warnings(plan, self.done), *unfair_comparisons(records)],
            folder=self.folder,
            reused=sum(row.key in self.reused for row in plan.rows),
            rank_by=self.options.rank_by,
            reference=self.options.reference,
        )


@contextmanager
def carried_out(plans: Sequence[Plan], options: RunOptions, outputs: Sequence[str]) -> Iterator[FinishedRun]:
    """Run the plans' jobs, each once. The folder stays locked while the caller writes `outputs`, the manifest last."""
    whole = Plan([row for plan in plans for row in plan.rows], {k: job for p in plans for k, job in p.jobs.items()})
    identity = digest_of([(row.label, row.agent, row.vary, row.key) for row in whole.rows])
    folder, episodes = (None if path is None else Path(path).expanduser() for path in (options.out, options.store))
    if folder is None and options.default_name:
        folder = RUNS / f"{options.default_name}-{identity[:8]}"
        episodes = episodes or (None if options.self_contained else RUNS / "episodes")
    if folder is not None:
        check_folder(folder, outputs)
    store = Store(episodes or (folder and folder / "episodes"))
    with nullcontext() if folder is None else locked(folder):
        if options.fresh:
            store.forget(whole.jobs)
        done: dict[str, JobResult | JobFailure] = {key: result for key in whole.jobs if (result := store.get(key))}
        reused = frozenset(done)
        run_missing(whole, done, store, options.jobs, options.scheduler, options.timeout, options.progress)
        bounds = {key: found for key in whole.jobs if isinstance(found := done[key], BoundResult)}
        for plan in plans:
            plan.notes += dict.fromkeys(note for result in bounds.values() for note in result.notes)
            plan.rows = [row for row in plan.rows if row.key not in bounds or bounds[row.key].schedule is not None]
        yield FinishedRun(options, identity, folder, store, done, reused)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def seed_list(seeds: Any) -> list[int]:
    """Read the `seeds` argument of a comparison."""
    if _is_whole(seeds):
        if not 1 <= seeds <= _MOST_SEEDS:
            raise InputError(f"'seeds' should be from 1 to {_MOST_SEEDS:,}, not {seeds}")
        return list(range(seeds))
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    if not listed or not all(_is_whole(seed) and seed >= 0 for seed in listed) or len(set(listed)) < len(listed):
        raise InputError(f"'seeds' should be a count, or different whole numbers from 0, not {seeds!r}")
    return [int(seed) for seed in listed]
