"""Worker processes on this machine.

They are plain subprocesses rather than a multiprocessing pool, for three reasons: a script needs no `__main__` guard,
an agent that crashes its process fails its own episode only, and a worker ends when its parent does, even by SIGKILL.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any

from mec_gym.eval._execute.shipping import pickle_job, unpickle_job
from mec_gym.eval._plan.jobs import Job, JobFailure, JobResult, Progress, perform

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SERVE = "import sys; _, root, *sys.path[:] = sys.argv; from mec_gym.eval._execute.workers import serve; serve(root)"

Finished = Callable[[Callable[[], JobResult | JobFailure]], None]  # is given a function that returns the job's result


class Worker:
    """A process that performs one pickled job at a time. It starts when needed, and again after a crash."""

    def __init__(self, import_path: Sequence[str], *, folder: str | None = None, root: str = "") -> None:
        """`folder` is where it runs, and `root` is where it finds the files that were shipped with a job."""
        self._command = [sys.executable, "-P", "-c", _SERVE, root, *map(str, import_path)]
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def perform(self, pickled_job: bytes, progress: Progress) -> JobResult | JobFailure:
        """Run a job and wait for its result."""
        if (process := self._running()) is None:
            return JobFailure("cancelled")
        assert process.stdin
        assert process.stdout
        try:
            _send(process.stdin, pickled_job)
            while isinstance(answer := pickle.load(process.stdout), float):
                progress(answer)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)
            _end(process)
            cause = f"signal {-process.returncode}" if process.returncode < 0 else f"exit status {process.returncode}"
            return JobFailure(f"its process died ({cause}): it crashed, was killed or ran out of memory")
        result: JobResult | JobFailure = answer
        return result

    def close(self) -> None:
        """End the process now, busy or not."""
        with self._lock:
            self._closed = True
            if self._process is not None:
                _end(self._process)

    def _running(self) -> subprocess.Popen[bytes] | None:
        with self._lock:
            if self._closed:
                return None
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    self._command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    cwd=self._folder,
                    env={**dict.fromkeys(_THREAD_LIMITS, "1"), **os.environ},
                    start_new_session=True,  # Ctrl-C goes to the parent alone, which then ends its workers
                )
            return self._process


class LocalPool:
    """Runs jobs on `jobs` worker processes."""

    def __init__(self, jobs: int) -> None:
        self._threads = ThreadPoolExecutor(jobs)
        self._workers = [Worker(sys.path) for _ in range(jobs)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, job: Job, progress: Progress, finished: Finished) -> None:
        """Start a job. `progress` and `finished` are called from another thread."""
        self._threads.submit(self._perform, job, progress).add_done_callback(lambda future: finished(future.result))

    def _perform(self, job: Job, progress: Progress) -> JobResult | JobFailure:
        worker = self._idle.get()
        try:
            return worker.perform(pickle_job(job), progress)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        """Drop what has not started and end the workers."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()


class ThisProcess:
    """Runs each job in the caller's thread, when its result is asked for, so that a debugger can follow it."""

    def submit(self, job: Job, progress: Progress, finished: Finished) -> None:
        """Queue a job."""
        finished(partial(perform, lambda: job, progress))

    def close(self) -> None:
        """There is nothing to end."""


def serve(root: str) -> None:
    """Be a worker: perform the jobs that arrive on standard input, until it closes."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what an agent prints must not land among the answers
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(0)

    def answer(message: Any) -> None:
        try:
            _send(answers, message)
        except OSError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        result = perform(partial(unpickle_job, jobs.get(), root), answer)
        sys.stdout.flush()
        answer(result)


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            with suppress(OSError):
                pipe.close()
