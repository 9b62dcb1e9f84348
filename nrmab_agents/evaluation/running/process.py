"""The harness's end of a worker process. No hang or crash of an agent can take the harness with it."""

import contextlib
import json
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import IO, Any

from nrmab_agents.evaluation.jobs.job import Job, JobResult
from nrmab_agents.evaluation.running.devices import gpu_takers
from nrmab_envs import InputError
from nrmab_envs.simulation import jit

# On macOS the system's libraries may crash after a fork, and Windows has none. There each job has a new worker.
CAN_FORK = sys.platform == "linux"

# Under a timeout, a job has this long to load and compile code before its own time begins. That takes under a minute.
LOADING_SECONDS = 600

# One thread a worker: the cores are not oversubscribed, and sums do not depend on the number of workers.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS")
_ENVIRONMENT = {
    **dict.fromkeys(_THREADS, "1"),
    "PYTHONHASHSEED": "0",  # The order of a set of strings is then the same in every worker.
    "PYTORCH_NVML_BASED_CUDA_CHECK": "1",  # Asking whether there is a GPU must not start CUDA before a fork.
    "JE_ARROW_MALLOC_CONF": "background_thread:false",  # Or pandas, through pyarrow, starts a thread as it is imported.
}


class _NoAnswerError(Exception):
    """The worker died, ran out of time, or is not wanted any more."""


class WorkerProcess:
    """Runs one job at a time, each in a process of its own. It guards against accidents, not against malice.

    The worker is a plain subprocess, started when first needed: `multiprocessing` would run the user's script again in
    it, and cannot start from a Dask worker. See `worker` for the other end.

    Args:
        cancelled: asked again and again during a job, which is killed once the answer is true.
    """

    def __init__(self, cancelled: Callable[[], bool]) -> None:
        self._cancelled = cancelled
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> JobResult:
        """The job's result, whatever the agent does."""
        try:
            return self._exchange(job)
        except _NoAnswerError as error:
            self.close()
            return JobResult("failed", str(error))

    def close(self) -> None:
        """Kill the worker, its job, and any process that the agent started."""
        if (process := self._process) is None:
            return
        self._process = None
        self._outbox.put(None)
        os.close(self._lifeline)
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
        process.wait()

    def _exchange(self, job: Job) -> JobResult:
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._start()
        self._outbox.put(pickle.dumps((job.agent.libraries if job.agent else (), pickle.dumps(job))))
        result = None
        deadline = math.inf if job.timeout is None else time.monotonic() + LOADING_SECONDS
        if_late = f"it timed out after {LOADING_SECONDS:g} s of loading code. Check that the machine is not overloaded"
        while True:
            match self._next_message(deadline, if_late):
                case {"started": _} if job.timeout is not None:
                    deadline = time.monotonic() + job.timeout
                    if_late = f"it timed out after {job.timeout:g} s. Raise the timeout if it needs longer"
                case {"cache_trouble": message}:
                    jit.report_cache_trouble(message)
                case {"result": text}:
                    try:
                        result = JobResult.from_json(text, job.key)
                    except InputError:
                        raise _NoAnswerError("its process gave an answer that cannot be read") from None
                case {"exit_code": code, "reusable": reusable}:
                    if not reusable:
                        self.close()
                    return result or JobResult("failed", _death(code))

    def _start(self) -> None:
        # Nothing is ever written to the lifeline. It closes when this process ends, even by `kill -9`.
        watched, self._lifeline = os.pipe()
        arguments = [str(watched), "fork" if CAN_FORK else "once"]
        path = os.pathsep.join(entry or "." for entry in sys.path if isinstance(entry, str))  # As `import` reads it.
        try:
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", f"{__package__}.worker", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": path},
                start_new_session=True,
                pass_fds=[watched] if os.name == "posix" else [],
            )
        finally:
            os.close(watched)
        # Threads do all the reading and writing, so that the one which minds the clock never blocks on a pipe.
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=_feed, args=(process.stdin, self._outbox), daemon=True).start()
        threading.Thread(target=_relay, args=(process.stdout, self._inbox.put), daemon=True).start()
        threading.Thread(target=_relay, args=(process.stderr, _pass_on), daemon=True).start()

    def _next_message(self, deadline: float, if_late: str) -> Any:
        assert self._process
        while not self._cancelled():
            code = self._process.poll()
            with contextlib.suppress(queue.Empty, ValueError):  # Something may have printed at start-up.
                return json.loads(self._inbox.get(timeout=0.05))
            if code is not None and self._inbox.empty():
                raise _NoAnswerError(_death(code))
            if time.monotonic() > deadline:
                raise _NoAnswerError(if_late)
        raise _NoAnswerError("the run was stopped")


def _death(code: int) -> str:
    cause = f"exit code {code}" if code >= 0 else f"signal {-code}: {signal.strsignal(-code)}"
    return f"its process died ({cause})"


def _feed(pipe: IO[bytes], outbox: "queue.SimpleQueue[bytes | None]") -> None:
    with contextlib.suppress(OSError), pipe:  # Writing to a dead worker is EPIPE, or on Windows EINVAL.
        while message := outbox.get():
            pipe.write(message)
            pipe.flush()


def _relay(pipe: IO[bytes], deliver: Callable[[bytes], None]) -> None:
    with pipe:
        for line in pipe:
            deliver(line)


def _pass_on(line: bytes) -> None:
    """What agents print goes through `sys.stderr`, so that it shows in a notebook, and above a progress bar."""
    with contextlib.suppress(OSError, ValueError):
        sys.stderr.write(line.decode(errors="replace"))


def run_locally(
    jobs: Sequence[Job], workers: int, gpu_jobs: int | None = None
) -> Generator[tuple[Job, JobResult], None, None]:
    """Start the jobs in order, and yield each as it ends. Closing the generator kills the workers.

    Each process that uses a GPU holds a context in its memory, so at most `gpu_jobs` such jobs run at once. They wait
    in a line of their own, which holds up no other job.
    """
    on_gpu = gpu_takers(jobs) if gpu_jobs and gpu_jobs < min(workers, len(jobs)) else set()
    stop = threading.Event()
    processes = [WorkerProcess(stop.is_set) for _ in range(workers)]
    idle: queue.LifoQueue[WorkerProcess] = queue.LifoQueue()
    for process in processes:
        idle.put(process)

    def run(job: Job) -> tuple[Job, JobResult]:
        process = idle.get()
        try:
            return job, process.run(job)
        finally:
            idle.put(process)

    line, gpu_line = ThreadPoolExecutor(workers), ThreadPoolExecutor(gpu_jobs)
    try:
        for future in as_completed([(gpu_line if job.key in on_gpu else line).submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        stop.set()
        gpu_line.shutdown(wait=False, cancel_futures=True)  # Or it would start jobs while the other line is ending.
        line.shutdown(cancel_futures=True)
        gpu_line.shutdown()
        for process in processes:
            process.close()


def usable_cores() -> int:
    """The cores that this process may use, which in a container or a batch job is not all of the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores
