"""`evaluate`: list a run's jobs, reuse those that are stored, run the rest, and keep it all."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_agents.evaluation.jobs.dependencies import ABSENT, versions_of
from nrmab_agents.evaluation.jobs.job import Job, JobResult
from nrmab_agents.evaluation.presenting.console import live_rows
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.evaluation.results import Results, write_run
from nrmab_agents.evaluation.running import cluster, devices
from nrmab_agents.evaluation.running.process import run_locally, usable_cores
from nrmab_agents.evaluation.store import Store
from nrmab_envs import checks


def evaluate(
    envs: Any = None,
    agents: Any = None,
    seeds: int | Iterable[int] = 10,
    episodes: int = 50,
    *,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    compare: str | None = None,
    horizon: int | None = None,
    directed: bool | None = None,
    reverse: bool | None = None,
    probability: str | int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    device: str = "auto",
    gpu_jobs: int = 4,
    client: Any = None,
    progress: bool = False,
) -> Results:
    """Score every agent on the same instances and the same coins, under each env's rules.

    An agent that raises, hangs, crashes or breaks the rules becomes a "failed" row, and the others are unaffected. One
    that does not handle an env's rules is "skipped" there.

    Args:
        envs: one or a list of: an id, with options or rules if need be ("NRMAB-India-v0:budget=20:rest=2"); "all"; an
            `Instance`; a networkx graph; a network file; an env with no wrappers of your own. A dict gives them names.
            By default India, Relapse, Households and Hidden.
        agents: one or a list of: a name, with options if need be ("lookahead:depth=3"); "all"; "module:Class"; a
            checkpoint's path; an `Agent` subclass; an agent, of which each job fits a copy. A dict gives them names.
            By default the baselines, the planner, and dqn and gnn.
        seeds: how many, or which. Each seeds the agents and the coins, and draws a new instance, unless an
            `Instance` or an env gives the one.
        episodes: for each instance.
        sweep: values for any arguments of the envs, as in {"cascade_prob": [0.02, 0.05]}. Every env is run in every
            combination, and each argument becomes a column of the summary.
        compare: an agent whose paired difference from each other one the report is to show.
        horizon: the rounds in an episode. By default each scenario's own, which is 30 for most.
        directed, reverse, probability: as in `make_instance`, for every env.
        out: a folder for the results. A job that is stored there is run again only if its code or files have changed.
        workers: local processes; by default one for each core. Scores do not depend on it.
        timeout: the seconds that an agent has to fit and play one instance.
        device: for agents that use torch: "auto", or torch's name for one, such as "cpu", "cuda:1" or "mps".
        gpu_jobs: the most local jobs that may use the GPU at once.
        client: a Dask client or a scheduler's address, to run there instead.
        progress: whether to show a bar, and each row as it is finished.
    """
    workers = usable_cores() if workers is None else checks.whole_number("workers", workers, 1, 4096)
    gpu_jobs = checks.whole_number("gpu_jobs", gpu_jobs, 1, 4096)
    reading = {"directed": directed, "reverse": reverse, "probability": probability}
    manifest, jobs = build_jobs(
        envs, agents, seeds, episodes, horizon, device, timeout, client is not None, sweep, compare, **reading
    )
    with contextlib.ExitStack() as stack:
        dask = None if client is None else stack.enter_context(cluster.connected(client))
        require = devices.require_here if dask is None else partial(cluster.require_on_dask, dask)
        require(manifest.device)
        store = None if out is None else stack.enter_context(Store(out).writing())
        look_up = versions_of if dask is None else partial(cluster.versions_on_dask, dask)
        done = _reusable(store, jobs, look_up) if store else {}

        to_do = [job for job in jobs if job.key not in done]
        finishing = run_locally(to_do, workers, gpu_jobs) if dask is None else cluster.run_on_dask(to_do, dask)
        display = live_rows(Run(manifest, done)) if progress else contextlib.nullcontext(lambda: None)
        with contextlib.closing(finishing), display as update:
            for job, result in finishing:
                if store:
                    store.put(job.key, result)
                done[job.key] = result
                update()

        run = Run(manifest.completed(done), done)
        if store:
            write_run(run, store)
    results = Results(run)
    for note in dict.fromkeys([*_notes(to_do, run), *_notes_on_scores(results)]):
        warnings.warn(note, stacklevel=2)
    return results


def _reusable(
    store: Store, jobs: Sequence[Job], look_up: Callable[[Iterable[str]], Mapping[str, str]]
) -> dict[str, JobResult]:
    """The stored results whose code and files are still as they were. The folder is made ready to replace the rest."""
    stored = store.finished(job.key for job in jobs)
    now = look_up({name for result in stored.values() for name in result.dependencies}) if stored else {}
    fresh = {key: result for key, result in stored.items() if result.dependencies.items() <= now.items()}
    store.make_way_for(stored.keys() - fresh.keys())
    return fresh


def _notes(ran: Sequence[Job], run: Run) -> Iterable[str]:
    """What the jobs that ran just now have to say that no row will."""
    for job in ran:
        result, who = run.results[job.key], job.agent.label if job.agent else "The upper bound"
        yield from (f"{who}: {message}" for message in result.warnings)
        if result.status == "failed" and who not in run.manifest.agents:
            yield f"{who} failed: {result.reason}"
    used = {
        pair for job in ran for pair in run.results[job.key].dependencies.items() if pair[0].startswith("module:nrmab")
    }
    here = versions_of({name for name, _ in used})
    if other := sorted({name.removeprefix("module:") for name, version in used if here[name] not in (version, ABSENT)}):
        yield f"Some jobs ran another version of {other[0]} than is here now. Was it edited, or do the workers differ?"


def _notes_on_scores(results: Results) -> Iterable[str]:
    summary = results.summary()
    for row in summary[summary["above_bound"]].itertuples():
        yield f"{row.agent} on {row.env}: {row.reason}"
