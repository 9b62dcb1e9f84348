"""Running the same jobs on Dask."""

import contextlib
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any

from nrmab_agents.evaluation.jobs.dependencies import versions_of
from nrmab_agents.evaluation.jobs.job import Job, JobResult
from nrmab_agents.evaluation.running.devices import ALWAYS_PRESENT, why_absent
from nrmab_agents.evaluation.running.process import WorkerProcess
from nrmab_envs import InputError, NRMABError
from nrmab_envs.simulation import jit

CONNECT_SECONDS = 10


@contextlib.contextmanager
def connected(client_or_address: Any) -> Iterator[Any]:
    """A Dask client. One that the caller made stays open afterwards."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('Dask is not installed. In a clone of NRMAB, run: pip install ".[cluster]"') from None
    if isinstance(client_or_address, Client):
        yield client_or_address
        return
    try:
        client = Client(client_or_address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client_or_address!r} ({error}). Start one with `dask scheduler`, and "
            "give the address that it prints."
        ) from None
    with client:
        yield client


def versions_on_dask(client: Any, names: Iterable[str]) -> dict[str, str]:
    """The versions of these dependencies on a worker, which is where a job would meet them."""
    with _explained():
        return dict(client.submit(versions_of, sorted(names), pure=False).result())


def require_on_dask(client: Any, device: str) -> None:
    """Refuse a device that any worker lacks, since a job may go to any. This machine need not have it."""
    if device in ALWAYS_PRESENT:
        return
    with _explained():
        client.submit(why_absent, device, pure=False).result()  # This waits for a first worker, or has one started.
        reasons = client.run(why_absent, device)
    for address, reason in reasons.items():
        if reason:
            raise InputError(f"On the Dask worker at {address}: {reason}")


def run_on_dask(jobs: Sequence[Job], client: Any) -> Generator[tuple[Job, JobResult], None, None]:
    """Yield each job as it ends. Dask gives a lost worker's jobs to others. Closing the generator cancels the rest."""
    from distributed import KilledWorker, as_completed

    futures = {client.submit(_run, job, pure=False, priority=-place): job for place, job in enumerate(jobs)}
    try:
        for future in as_completed(futures, loop=client.loop):
            with _explained():
                try:
                    result, cache_trouble = future.result()
                    jit.report_cache_trouble(cache_trouble)
                except KilledWorker:
                    result = JobResult("failed", "every Dask worker that took it died")
            yield futures[future], result
    finally:
        if client.status == "running":
            client.cancel(list(futures))


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise NRMABError(
            f"The cluster failed ({type(error).__name__}: {error}). Check that the scheduler is up and that its "
            "workers have this version of NRMAB, then run the same command to resume."
        ) from error


def _run(job: Job) -> tuple[JobResult, str]:
    """On a Dask worker: the job's result, and why compiled code is not kept there, if it is not.

    Each job gets a new process, so that none is left behind on a cluster that outlives the run.
    """
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with contextlib.closing(WorkerProcess(cancelled=lambda: task.state == "cancelled")) as process:
        return process.run(job), jit.cache_trouble
