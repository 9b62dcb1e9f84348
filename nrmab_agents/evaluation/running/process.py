"""Running jobs in a process of their own, so that no hang or crash of an agent can take the harness with it."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO

from nrmab_agents.evaluation.describing.job import Job
from nrmab_agents.evaluation.describing.job_result import JobResult
from nrmab_envs import InputError

# One thread a worker: the cores are not oversubscribed, and sums do not depend on the number of workers.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


class _NoAnswerError(Exception):
    """The worker died, ran out of time, or is no longer wanted."""


class WorkerProcess:
    """A worker process, started when first needed and replaced after any failure.

    It is a plain subprocess: `multiprocessing` would run the user's script again in it, and cannot start from a Dask
    worker. It guards against accidents, not against malice.
    """

    def __init__(self, cancelled: Callable[[], bool]) -> None:
        self._cancelled = cancelled
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> JobResult:
        """The job's outcome, whatever the agent does."""
        try:
            if self._process is None:
                self._start()
            self._send(job)
            outcome = JobResult.from_json(self._answer(job.timeout))
        except _NoAnswerError as error:
            outcome = JobResult("failed", str(error))
        except InputError:
            outcome = JobResult("failed", "its process gave an answer that cannot be read")
        if outcome.status == "failed":
            self.close()
        return outcome

    def close(self) -> None:
        """Kill the worker, and any process that its agent started."""
        if (process := self._process) is None:
            return
        self._process = None
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
        process.wait()
        with contextlib.suppress(OSError):
            _pipe(process.stdin).close()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", "nrmab_agents.evaluation.running.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
            start_new_session=True,
        )
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        for pipe, deliver in ((self._process.stdout, self._lines.put), (self._process.stderr, _pass_on)):
            threading.Thread(target=_relay, args=(_pipe(pipe), deliver), daemon=True).start()
        while self._answer(None).strip() != b"ready":  # Something may have printed at start-up.
            pass

    def _send(self, job: Job) -> None:
        assert self._process
        with contextlib.suppress(BrokenPipeError):  # `_answer` will say how it died.
            pickle.dump(job, _pipe(self._process.stdin))
            _pipe(self._process.stdin).flush()

    def _answer(self, timeout: float | None) -> bytes:
        assert self._process
        started = time.monotonic()
        while not self._cancelled():
            with contextlib.suppress(queue.Empty):
                return self._lines.get(timeout=0.05)
            if (code := self._process.poll()) is not None:
                cause = f"exit code {code}" if code >= 0 else f"signal {-code}: {signal.strsignal(-code)}"
                raise _NoAnswerError(f"its process died ({cause})")
            if timeout is not None and time.monotonic() - started > timeout:
                raise _NoAnswerError(f"it timed out after {timeout:g} s. Raise the timeout if it needs longer")
        raise _NoAnswerError("the run was stopped")


def _relay(pipe: IO[bytes], deliver: Callable[[bytes], None]) -> None:
    with pipe:
        for line in pipe:
            deliver(line)


def _pass_on(line: bytes) -> None:
    """What agents print goes through `sys.stderr`, so that it shows in a notebook, and above a progress bar."""
    with contextlib.suppress(OSError, ValueError):
        sys.stderr.write(line.decode(errors="replace"))


def _pipe(stream: IO[bytes] | None) -> IO[bytes]:
    assert stream
    return stream
