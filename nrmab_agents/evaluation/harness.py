"""`evaluate`."""

import contextlib
import os
import warnings
from collections.abc import Iterable
from typing import Any

from nrmab_agents.evaluation.describing.build import build_jobs
from nrmab_agents.evaluation.presenting.console import live_rows
from nrmab_agents.evaluation.presenting.tables import Tables
from nrmab_agents.evaluation.results import Results
from nrmab_agents.evaluation.running.cluster import run_on_dask
from nrmab_agents.evaluation.running.local import run_locally, usable_cores
from nrmab_agents.evaluation.storing.store import Store
from nrmab_envs import checks
from nrmab_envs.scenarios import HORIZON


def evaluate(
    envs: Any = None,
    agents: Any = None,
    seeds: int | Iterable[int] = 10,
    episodes: int = 50,
    *,
    horizon: int = HORIZON,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    device: str = "auto",
    client: Any = None,
    progress: bool = False,
) -> Results:
    """Score every agent on the same instances and the same coins.

    An agent that raises, hangs, crashes or breaks the rules becomes a "failed" row, and the others are unaffected.

    Args:
        envs: one or a list of: an id, with options if need be ("NRMAB-India-v0:budget=20"); "all"; an `Instance`; a
            networkx graph; a network file. A dict gives them names. By default India and Relapse.
        agents: one or a list of: a name, with options if need be ("lookahead:depth=3"); "all"; "module:Class"; a
            checkpoint's path; an `Agent` subclass; an agent, of which each job fits a copy. A dict gives them names.
            By default the baselines, the planner, and dqn and gnn.
        seeds: how many, or which. Each draws a new instance and seeds its agents.
        episodes: for each instance.
        horizon: the rounds in an episode.
        out: a folder for the results. Jobs already finished there are not run again.
        workers: local processes; by default one for each core. Scores do not depend on it.
        timeout: the seconds that an agent has to fit and play one instance.
        device: for agents that use torch.
        client: a Dask client or a scheduler's address, to run there instead.
        progress: whether to show a bar, and each row as it is finished.
    """
    workers = usable_cores() if workers is None else checks.whole_number("workers", workers, 1, 4096)
    manifest, jobs = build_jobs(envs, agents, seeds, episodes, horizon, device, timeout)
    store = None if out is None else Store(out)
    job_results = {}
    if store:
        store.prepare()
        job_results = {job.key: outcome for job in jobs if (outcome := store.finished(job.key))}

    to_do = [job for job in jobs if job.key not in job_results]
    finishing = run_locally(to_do, workers) if client is None else run_on_dask(to_do, client)
    display = live_rows(Tables(manifest, job_results)) if progress else contextlib.nullcontext(lambda: None)
    notes: dict[str, None] = {}
    with contextlib.closing(finishing), display as update:
        for job, outcome in finishing:
            if store:
                store.put(job.key, outcome)
            job_results[job.key] = outcome
            who = job.entrant.label if job.entrant else "The upper bound"
            notes |= dict.fromkeys(f"{who}: {message}" for message in outcome.warnings)
            if outcome.status == "failed" and who not in manifest.agents:  # No row will say so.
                notes[f"{who} failed: {outcome.reason}"] = None
            update()
    for note in notes:
        warnings.warn(note, stacklevel=2)

    results = Results(manifest, job_results)
    if out is not None:
        results.save(out)
    return results
