"""Running jobs on this machine's cores."""

import contextlib
import math
import os
import queue
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from nrmab_agents.evaluation.jobs.job import Job
from nrmab_agents.evaluation.jobs.job_result import JobResult
from nrmab_agents.evaluation.running.process import WorkerProcess


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, JobResult], None, None]:
    """Start the jobs in order, and yield each as it ends. Closing the generator kills the workers."""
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

    threads = ThreadPoolExecutor(workers)
    try:
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        stop.set()
        threads.shutdown(cancel_futures=True)
        for process in processes:
            process.close()


def usable_cores() -> int:
    """The cores that this process may use, which in a container or a batch job is not all of the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores
