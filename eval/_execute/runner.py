"""Carries out a plan: takes what the store has, runs the rest, and saves each result as it arrives."""

from __future__ import annotations

import queue
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol

from mec_gym._numba.threads import thread_limit
from mec_gym.eval._episode.auto_v import AutoV
from mec_gym.eval._execute.workers import Finished, LocalPool, ThisProcess
from mec_gym.eval._plan.jobs import EpisodeJob, Job, JobFailure, JobResult, Progress
from mec_gym.eval._plan.keys import package_files
from mec_gym.eval._plan.plan import KeyedJob, Plan
from mec_gym.eval._plan.sources import imported_before_edit
from mec_gym.eval._store.store import Store


class Executor(Protocol):
    """Somewhere to run jobs."""

    def submit(self, job: Job, progress: Progress, finished: Finished) -> None:
        """Start a job, and call `finished` once its result can be asked for."""

    def close(self) -> None:
        """Stop whatever still runs."""


def stored_results(plan: Plan, store: Store) -> dict[str, JobResult | JobFailure]:
    """Return, by key, the results that need no work."""
    return {key: result for key in plan.jobs if (result := store.get(key)) is not None}


def run_missing(
    plan: Plan,
    done: dict[str, JobResult | JobFailure],
    store: Store,
    *,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
) -> None:
    """Run the jobs that have no result yet, and add theirs."""
    missing = [keyed for keyed in plan.jobs.values() if keyed.key not in done]
    if not missing:
        return
    # Bounds are long and episodes wait for their V, so both go first.
    missing.sort(key=lambda keyed: isinstance(keyed.job, EpisodeJob))
    arrivals: queue.SimpleQueue[tuple[KeyedJob, Callable[[], JobResult | JobFailure]]] = queue.SimpleQueue()
    waiting: defaultdict[str, list[KeyedJob]] = defaultdict(list)
    with (
        closing(_executor(missing, store, jobs, scheduler)) as executor,
        _progress_bar(len(missing), progress) as report,
    ):

        def start(keyed: KeyedJob) -> None:
            job, chosen = keyed.job, done[keyed.needs.key] if keyed.needs else None
            if isinstance(chosen, JobFailure):
                failure = replace(chosen, message=f"while V=auto was being chosen, {chosen.message}")
                arrivals.put((keyed, lambda: failure))
                return
            if isinstance(chosen, AutoV) and isinstance(job, EpisodeJob):
                job = replace(job, params={**job.params, "V": chosen.V})
            executor.submit(job, partial(report, keyed.key), lambda result: arrivals.put((keyed, result)))

        for keyed in missing:
            if keyed.needs and keyed.needs.key not in done:
                waiting[keyed.needs.key].append(keyed)
            else:
                start(keyed)
        for _ in missing:
            keyed, get_result = arrivals.get()
            result = done[keyed.key] = _unless_inputs_changed(keyed, get_result())
            if not isinstance(result, JobFailure):
                store.put(keyed.key, result)
            report(keyed.key, 1.0)
            for follower in waiting.pop(keyed.key, ()):
                start(follower)


def _unless_inputs_changed(keyed: KeyedJob, result: JobResult | JobFailure) -> JobResult | JobFailure:
    """A worker may have read the new content, and the result would then be filed under the key of the old."""
    for inputs in keyed.inputs:
        if (file := inputs.changed_file()) and not isinstance(result, JobFailure):
            return JobFailure(
                f"{file} changed during the run; run again, or evaluate a copy that stays put", bad_input=True
            )
    return result


def _executor(missing: Sequence[KeyedJob], store: Store, jobs: int | None, scheduler: str | None) -> Executor:
    inputs = [item for keyed in missing for item in keyed.inputs]
    files = {file for item in inputs for file in item.files}
    if scheduler is not None:
        from mec_gym.eval._execute.cluster import Cluster

        return Cluster(scheduler, files, {root for item in inputs for root in item.import_roots})
    # What is stored must come from the code that its key names, which is the code on disk.
    if jobs == 1 and not (store.folder and imported_before_edit({*files, *package_files().values()})):
        return ThisProcess()
    return LocalPool(min(jobs or thread_limit(None), len(missing)))


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes a job's key and its share done. Without a terminal it prints a line each tenth."""
    if not shown:
        yield lambda key, share: None
        return
    from mec_gym.eval._execute.progress import ProgressBar

    with closing(ProgressBar(total)) as bar:
        yield bar.update
