"""The worker process. It takes pickled jobs on standard input, and answers with lines of JSON.

It runs no agent's code itself. It loads libraries and forks for each job, so that a job starts in milliseconds and
whatever its agent changes dies with it. Where forking is unsafe, as it is once a library has started a thread, it runs
one job and is replaced.
"""

import contextlib
import gc
import importlib
import json
import logging
import os
import pickle
import signal
import sys
import tempfile
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, NoReturn

from nrmab_agents.evaluation.running import execution, tracing
from nrmab_envs.simulation import jit

# Slow to import, and safe to fork afterwards. What one job imports of these is loaded here for the next.
SHARED_LIBRARIES = frozenset(
    {"numpy", "scipy", "numba", "networkx", "pandas", "gymnasium", "sympy"}
    | {"torch", "torch_geometric", "stable_baselines3", "sb3_contrib"}
)


def main(lifeline: int, forking: bool) -> None:
    """Serve jobs until the harness goes. `lifeline` is a pipe that closes when it does."""
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    # Agents may print and prompt as they like, without touching the conversation with the harness.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    _die_with_harness(lifeline)
    _forward_cache_trouble(answers)
    execution.warm_up()
    imported: list[str] = []
    while jobs.peek(1):
        libraries, job = pickle.load(jobs)
        if forking:
            _preload([*libraries, *imported])
        if not forking or _has_threads():
            _run(job, answers)
            _send(answers, exit_code=0, reusable=False)
            continue
        with tempfile.TemporaryFile("w+") as imports:
            if (child := os.fork()) == 0:
                jobs.close()
                _run_and_exit(job, answers, lifeline, imports)
            _, status = os.waitpid(child, 0)
            with contextlib.suppress(OSError):
                os.killpg(child, signal.SIGKILL)  # Its guard, and whatever the agent left running.
            imports.seek(0)
            imported = imports.read().split()
        _send(answers, exit_code=os.waitstatus_to_exitcode(status), reusable=True)


def _forward_cache_trouble(answers: IO[str]) -> None:
    """Leave it to the harness, which says it once and not for every worker or job."""
    handler = logging.Handler()
    handler.emit = lambda record: _send(answers, cache_trouble=record.getMessage())  # type: ignore[method-assign]
    jit.CACHE_LOG.addHandler(handler)
    jit.CACHE_LOG.propagate = False


def _preload(modules: Iterable[str]) -> None:
    for name in modules:
        if name.partition(".")[0] in SHARED_LIBRARIES:
            with contextlib.suppress(Exception):  # The job that needs it will say what is wrong.
                importlib.import_module(name)
    tracing.loaded_code()  # This is remembered, which spares each job the work.
    gc.freeze()  # Or each job's garbage collector would touch, and so copy, all of this memory.


def _has_threads() -> bool:
    """Whether a fork could inherit a lock that nobody will release. `threading` knows nothing of libraries' threads."""
    return len(list(Path("/proc/self/task").glob("*"))) > 1


def _run_and_exit(job: bytes, answers: IO[str], lifeline: int, imports: IO[str]) -> NoReturn:
    code = 1
    try:
        os.setpgid(0, 0)
        _die_with_harness(lifeline)
        before = set(sys.modules)
        _run(job, answers)
        code = 0
        with contextlib.suppress(OSError):
            print(*(name for name in list(sys.modules) if name not in before), file=imports, flush=True)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


def _run(pickled: bytes, answers: IO[str]) -> None:
    job = pickle.loads(pickled)
    key = job.key
    result = execution.run_job(job, starting=lambda: _send(answers, started=True))
    _send(answers, result=result.to_json(key))


def _die_with_harness(lifeline: int) -> None:
    """Fork a guard that kills this process group once the lifeline closes.

    A thread would not do, because an agent that hangs in compiled code can hold the GIL for ever.
    """
    if hasattr(os, "fork") and os.fork() == 0:
        try:
            os.closerange(0, lifeline)  # Holding the other pipes open would hide the worker's death from the harness.
            os.closerange(lifeline + 1, lifeline + 64)
            os.read(lifeline, 1)
        finally:
            os.killpg(0, signal.SIGKILL)


def _send(answers: IO[str], **message: Any) -> None:
    # The line begins anew, because a job may have died in the middle of the one before.
    print(f"\n{json.dumps(message)}", file=answers, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "fork")
