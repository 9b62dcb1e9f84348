"""From what the user asked for to jobs, and the manifest of them."""

import dataclasses
import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from nrmab_agents.agent import Task
from nrmab_agents.evaluation.describing.agent_source import AgentSource, agent_source
from nrmab_agents.evaluation.describing.env_source import EnvSource, all_envs, default_envs, env_source
from nrmab_agents.evaluation.describing.job import Job
from nrmab_agents.evaluation.describing.manifest import EnvManifest, RunManifest, installed_versions
from nrmab_agents.evaluation.running.scoring import MOST_EPISODES, MOST_SEED, episode_seeds
from nrmab_agents.registry import registry
from nrmab_envs import InputError, checks
from nrmab_envs.instance import fingerprint
from nrmab_envs.scenarios import HORIZON

DEFAULT_AGENTS = ("none", "random", "degree", "whittle", "lookahead", "planner", "dqn", "gnn")
REFERENCES = ("none", "whittle")  # Relative gain needs them, so they run whether or not they are shown.

Labelled = TypeVar("Labelled", AgentSource, EnvSource)


def build_jobs(
    envs: Any, agents: Any, seeds: int | Iterable[int], episodes: int, horizon: int, device: str, timeout: float | None
) -> tuple[RunManifest, list[Job]]:
    """Check everything, and list the distinct jobs with the quick ones first."""
    seeds, episodes = _seed_list(seeds), checks.whole_number("episodes", episodes, 1, MOST_EPISODES)
    if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
        raise InputError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
    shown = _labelled("agent", DEFAULT_AGENTS if agents is None else agents, agent_source, lambda: registry().agents)
    entrants = _with_references(shown)
    venues = _labelled("env", default_envs() if envs is None else envs, env_source, all_envs)

    jobs: list[Job] = []
    env_records = {}
    for venue in venues:
        rounds = horizon if venue.horizon is None else venue.horizon
        tasks = [Task(venue.instance(seed), seed, rounds, device) for seed in seeds]
        for caution in venue.cautions:
            warnings.warn(caution, stacklevel=3)
        scoring = {entrant.label: [Job(task, entrant, episodes, timeout) for task in tasks] for entrant in entrants}
        bounding = [Job(task, None, episodes) for task in tasks]
        jobs += [job for group in (*scoring.values(), bounding) for job in group]
        env_records[venue.label] = EnvManifest(
            horizon=tasks[0].horizon,
            nodes=tasks[0].instance.n,
            budget=tasks[0].instance.budget,
            instances=[fingerprint(task.instance) for task in tasks],
            jobs={label: [job.key for job in group] for label, group in scoring.items()},
            bound_jobs=[job.key for job in bounding],
            cautions=list(venue.cautions),
        )

    manifest = RunManifest(
        command=_command(venues, shown, seeds, episodes, horizon, device, timeout),
        seeds=seeds,
        episodes=episodes,
        first_episode_seeds=[episode_seeds(seed, 1)[0] for seed in seeds],
        device=device,
        agents={entrant.label: entrant.identity for entrant in shown},
        envs=env_records,
        versions=installed_versions(),
    )
    distinct = {job.key: job for job in jobs}.values()
    return manifest, sorted(distinct, key=lambda job: 2 * job.entrant.learns if job.entrant else 1)


def _seed_list(seeds: int | Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        return list(range(checks.whole_number("seeds", seeds, 1, 100_000)))
    listed = [checks.whole_number("a seed", seed, 0, MOST_SEED) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds must be a count, or a list of distinct seeds, not {listed}.")
    return listed


def _labelled(
    kind: str, given: Any, convert: Callable[[Any], Labelled], everything: Callable[[], Iterable[str]]
) -> list[Labelled]:
    """One thing, a list of things in which "all" stands for every name, or a dict from labels to things."""
    if isinstance(given, Mapping):
        found = [dataclasses.replace(convert(item), label=str(label)) for label, item in given.items()]
    else:
        is_many = (
            isinstance(given, Iterable) and not isinstance(given, str | os.PathLike) and not hasattr(given, "edges")
        )
        items: list[Any] = []
        for item in given if is_many else [given]:
            names = everything() if isinstance(item, str) and item == "all" else [item]
            items += [name for name in names if not (isinstance(name, str) and name in items)]
        found = [convert(item) for item in items]
    labels = [item.label for item in found]
    if not labels:
        raise InputError(f"There is no {kind} to run. Name at least one.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"More than one {kind} is called {repeated[0]!r}. Pass a dict that gives each its own name.")
    return found


def _with_references(shown: list[AgentSource]) -> list[AgentSource]:
    entrants = {name: agent_source(name) for name in REFERENCES}
    for entrant in shown:
        if entrants.setdefault(entrant.label, entrant).identity["class"] != entrant.identity["class"]:
            raise InputError(f"{entrant.label!r} is the name of a reference for relative gain. Choose another.")
    return list(entrants.values())


def _command(
    venues: list[EnvSource],
    entrants: list[AgentSource],
    seeds: list[int],
    episodes: int,
    horizon: int,
    device: str,
    timeout: float | None,
) -> str:
    """What repeats the run: a command line if there is one, or else the call, with labels standing for objects."""
    options: dict[str, Any] = {"seeds": len(seeds) if seeds == list(range(len(seeds))) else seeds, "episodes": episodes}
    options |= {"horizon": horizon} if horizon != HORIZON else {}
    options |= {"device": device} if device != "auto" else {}
    options |= {"timeout": timeout} if timeout else {}
    if all(v.flags for v in venues) and all(e.spec for e in entrants) and isinstance(options["seeds"], int):
        words = ["nrmab", "leaderboard", *(flag for venue in venues for flag in venue.flags or ())]
        words += ["--agents", ",".join(entrant.spec or "" for entrant in entrants)]
        return shlex.join([*words, *(word for name, value in options.items() for word in (f"--{name}", str(value)))])
    envs = ", ".join(repr(venue.flags[1]) if venue.flags else f"<{venue.label}>" for venue in venues)
    agents = ", ".join(repr(entrant.spec) if entrant.spec else f"<{entrant.label}>" for entrant in entrants)
    return f"nrmab_agents.evaluate([{envs}], [{agents}], {', '.join(f'{k}={v!r}' for k, v in options.items())})"
