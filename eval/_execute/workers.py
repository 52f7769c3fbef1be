"""Worker processes on this machine.

They are plain subprocesses rather than a multiprocessing pool, for three reasons: a script needs no `__main__` guard,
an agent that crashes or hangs fails its own episode only, and a worker ends when its parent does, even by SIGKILL.
"""

import ctypes
import gc
import mmap
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, NoReturn

from mec_gym.eval._episode.clock import BEFORE_THE_FIRST_SLOT, STALL_SECONDS, JobClock
from mec_gym.eval._execute.shipping import note_missing_files, pickle_job, unpickle_job
from mec_gym.eval._plan.jobs import Job, JobFailure, JobResult, Progress, perform

POLL_SECONDS = 0.2
_FILLING_SECONDS = 0.02  # for the queue to fill, before a worker looks for its end
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SERVE = (
    "import gc, sys; gc.set_threshold{}; _, root, clock, lifeline, *sys.path[:] = sys.argv;"
    "from mec_gym.eval._execute.workers import serve; serve(root, clock, int(lifeline))"
)
_CLOCK_BYTES = ctypes.sizeof(JobClock)

Finished = Callable[[Callable[[], JobResult | JobFailure]], None]  # is given a function that returns the job's result


def single_threaded() -> dict[str, str]:
    """Return the environment of a process that is one of several, in which libraries start no threads."""
    return {**dict.fromkeys(_THREAD_LIMITS, "1"), **os.environ}


@dataclass
class Supervisor:
    """Follows a running job from outside: reports its progress, names it if it stalls, and says when its time is up."""

    name: str
    timeout: float | None = None
    """Seconds for each of its episodes."""
    progress: Progress | None = None
    say: Callable[[str], None] = lambda text: print(text, file=sys.stderr)
    is_cancelled: Callable[[], bool] = lambda: False
    _named: bool = False

    def check(self, clock: JobClock) -> JobFailure | None:
        """Look at the job's clock. Return a failure if the job is to be ended."""
        (in_episode, in_slot), slot = clock.seconds(), None if clock.slot == BEFORE_THE_FIRST_SLOT else clock.slot
        where = "before its first slot" if slot is None else f"in slot {slot}"
        if self.timeout is not None and max(in_episode, clock.longest) > self.timeout:
            return JobFailure(f"timed out {where}: an episode may take {self.timeout:g} s", slot)
        if self.is_cancelled():
            return JobFailure("cancelled")
        if in_slot > STALL_SECONDS and not self._named:
            self._named = True
            advice = "" if self.timeout else " --timeout SECONDS would end such an episode and go on with the rest."
            self.say(f"{self.name} seems stalled: it has been {where} for {in_slot:.0f} s.{advice}")
        if self.progress is not None:
            self.progress(clock.share)
        return None


class Worker:
    """Performs one pickled job at a time, in a process that starts when needed, and again after a crash."""

    def __init__(self, import_path: Sequence[str], *, folder: str | None = None, root: str = "") -> None:
        """`folder` is where it runs, and `root` is where it finds the files that were shipped with a job."""
        self._start = partial(_Process, import_path, folder, root)
        self._process: _Process | None = None
        self._closed = False
        self._lock = threading.Lock()

    def perform(self, pickled_job: bytes, supervisor: Supervisor) -> JobResult | JobFailure:
        """Run a job and wait for its result."""
        with self._lock:
            if self._closed:
                return JobFailure("cancelled")
            if self._process is not None and self._process.popen.poll() is not None:
                self._process.end()
                self._process = None
            process = self._process = self._process or self._start()
        with suppress(OSError, ValueError):  # it has died, which the loop finds
            _send(process.popen.stdin, (pickled_job, supervisor.timeout is not None))
        while process.popen.poll() is None:
            with suppress(queue.Empty):
                answer = process.answers.get(timeout=POLL_SECONDS)
                late = supervisor.check(process.clock)
                ctypes.memset(ctypes.addressof(process.clock), 0, _CLOCK_BYTES)
                return late or answer
            if late := supervisor.check(process.clock):
                process.end()
                return late
        process.end()
        status = process.popen.returncode
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        return JobFailure(f"its process died ({cause}): it crashed, was killed or ran out of memory")

    def close(self) -> None:
        """End the process now, busy or not."""
        with self._lock:
            self._closed = True
            if self._process is not None:
                self._process.end()


class _Process:
    """A worker's process, which leads a process group, so that the helpers that an agent starts end with it."""

    def __init__(self, import_path: Sequence[str], folder: str | None, root: str) -> None:
        descriptor, self._clock_file = tempfile.mkstemp(prefix="mec-gym-clock-")
        with os.fdopen(descriptor, "r+b", 0) as file:
            file.write(bytes(_CLOCK_BYTES))
            self.clock = _clock_in(file)
        lifeline, self._lifeline = os.pipe()
        program = _SERVE.format(gc.get_threshold())
        self.popen = subprocess.Popen(
            [sys.executable, "-P", "-c", program, root, self._clock_file, str(lifeline), *map(str, import_path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=single_threaded(),
            pass_fds=[lifeline] if sys.platform == "linux" else [],
            start_new_session=True,  # Ctrl-C goes to the parent alone, which then ends its workers
        )
        os.close(lifeline)
        self._first_to_end = threading.Lock()
        self.answers: queue.SimpleQueue[JobResult | JobFailure] = queue.SimpleQueue()
        # The end of the pipe is no sign of the worker's own: a helper that it forked holds the pipe open too.
        threading.Thread(target=_receive, args=(self.popen.stdout, self.answers), daemon=True).start()

    def end(self) -> None:
        if self._first_to_end.acquire(blocking=False):
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(self.popen.pid, signal.SIGKILL)
            self.popen.kill()
            os.close(self._lifeline)
            assert self.popen.stdin
            for tidy in (self.popen.stdin.close, partial(os.unlink, self._clock_file)):
                with suppress(OSError):
                    tidy()
        self.popen.wait()


class LocalPool:
    """Runs jobs on worker processes.

    Jobs that are next to each other need the same kernels, which only one process compiles while the others wait. So
    half of the workers take jobs from the front of the queue, and half from the back.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers, initializer=partial(time.sleep, _FILLING_SECONDS))
        self._workers = [Worker(sys.path) for _ in range(workers)]
        self._waiting: deque[tuple[Job, Supervisor, Finished]] = deque()
        self._idle: queue.LifoQueue[int] = queue.LifoQueue()
        for index in reversed(range(workers)):
            self._idle.put(index)

    def submit(self, job: Job, supervisor: Supervisor, finished: Finished) -> None:
        """Start a job. `finished` is called from another thread."""
        self._waiting.append((job, supervisor, finished))
        self._threads.submit(self._perform_next)

    def _perform_next(self) -> None:
        index, outcome = self._idle.get(), Future[JobResult | JobFailure]()
        job, supervisor, finished = self._waiting.pop() if index % 2 else self._waiting.popleft()
        try:
            outcome.set_result(self._workers[index].perform(pickle_job(job), supervisor))
        except BaseException as error:
            outcome.set_exception(error)
        self._idle.put(index)
        finished(outcome.result)

    def close(self) -> None:
        """Drop what has not started and end the workers."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()


class ThisProcess:
    """Runs each job in the caller's thread, when its result is asked for, so that a debugger can follow it."""

    def submit(self, job: Job, supervisor: Supervisor, finished: Finished) -> None:
        """Queue a job. It cannot be ended from outside, so it has no timeout."""
        finished(partial(self._perform, job, supervisor))

    def _perform(self, job: Job, supervisor: Supervisor) -> JobResult | JobFailure:
        clock, over = JobClock(), threading.Event()

        def follow() -> None:
            while not over.wait(POLL_SECONDS):
                supervisor.check(clock)

        (follower := threading.Thread(target=follow, daemon=True)).start()
        try:
            with clock.running():
                return perform(lambda: job, partial(setattr, clock, "share"))
        finally:
            over.set()
            follower.join()

    def close(self) -> None:
        """There is nothing to end."""


def serve(root: str, clock_file: str, lifeline: int) -> None:
    """Be a worker: perform the jobs that arrive on standard input, until it closes."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what an agent prints must not land among the answers
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with open(clock_file, "r+b", 0) as file:
        clock = _clock_in(file)
    with suppress(OSError):  # Windows keeps a file that is mapped
        os.unlink(clock_file)
    _die_when_closed(lifeline)
    if root:
        note_missing_files(root)
    jobs: queue.SimpleQueue[tuple[bytes, bool]] = queue.SimpleQueue()

    def listen() -> None:
        _receive(requests, jobs)
        _die()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickled_job, has_timeout = jobs.get()
        with clock.running(without_imports=has_timeout):
            result = perform(partial(unpickle_job, pickled_job, root), partial(setattr, clock, "share"))
        sys.stdout.flush()
        try:
            _send(answers, result)
        except OSError:
            _die()


def _die_when_closed(pipe: int) -> None:
    """Have Linux itself kill this process group: a thread cannot, while compiled code is stuck with the GIL."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)


def _die() -> NoReturn:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def _clock_in(file: IO[bytes]) -> JobClock:
    return JobClock.from_buffer(mmap.mmap(file.fileno(), _CLOCK_BYTES))


def _send(pipe: Any, message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _receive(pipe: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
