"""From what the user asked for to jobs, and the manifest that lists them."""

import dataclasses
import itertools
import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from nrmab_agents.agent import Task, checked_device
from nrmab_agents.evaluation.jobs.agent_source import AgentSource, agent_source
from nrmab_agents.evaluation.jobs.env_source import EnvSource, all_envs, default_envs, env_source
from nrmab_agents.evaluation.jobs.job import MOST_EPISODES, MOST_SEED, Job, episode_seeds, storable
from nrmab_agents.evaluation.jobs.manifest import EnvManifest, RunManifest
from nrmab_agents.evaluation.jobs.sweep import Sweep, checked_sweep, settings, sweep_flags
from nrmab_agents.registry import registry
from nrmab_agents.specs import format_spec
from nrmab_envs import InputError, checks
from nrmab_envs.errors import unknown
from nrmab_envs.instance import fingerprint

DEFAULT_AGENTS = ("none", "random", "degree", "whittle", "lookahead", "planner", "dqn", "gnn")
GAIN_ANCHORS = ("none", "whittle")  # Relative gain needs them, so they run whether or not they are shown.
REGRET_ANCHOR = "planner"  # So does regret, where the model is hidden.

_UNREPEATABLE = (
    "{} gives another instance each time for the same seed, so this run cannot be repeated. Draw all of its randomness "
    "from the instance seed."
)

Labelled = TypeVar("Labelled", AgentSource, EnvSource)


def build_jobs(
    envs: Any,
    agents: Any,
    seeds: int | Iterable[int],
    episodes: int,
    horizon: int | None = None,
    device: str = "auto",
    timeout: float | None = None,
    remote: bool = False,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    compare: str | None = None,
    **reading: Any,
) -> tuple[RunManifest, list[Job]]:
    """Check the arguments of `evaluate`, and list the distinct jobs with the quick ones first.

    `reading` is as in `env_source`. What is None in it was not given.
    """
    reading = {name: value for name, value in reading.items() if value is not None}
    seeds, episodes = _seed_list(seeds), checks.whole_number("episodes", episodes, 1, MOST_EPISODES)
    device = checked_device(device)
    horizon = None if horizon is None else checks.whole_number("horizon", horizon, 1)
    if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
        raise InputError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
    find_agent = partial(agent_source, remote=remote)
    shown = _labelled("agent", DEFAULT_AGENTS if agents is None else agents, find_agent, lambda: registry().agents)
    players = _with_anchors(shown)
    sources = _labelled("env", default_envs() if envs is None else envs, partial(env_source, **reading), all_envs)

    if compare is not None and compare not in (labels := [agent.label for agent in shown]):
        raise InputError(f"{unknown('agent to compare:', compare, labels)} Or add it to the agents.")
    swept = checked_sweep(sweep)
    if horizon is not None and "horizon" in swept:
        raise InputError("horizon is swept, but the run also sets it. Give it in only one place.")

    jobs: dict[str, Job] = {}

    def add(env: EnvSource, tasks: list[Task], agent: AgentSource | None) -> list[str]:
        added = [Job(task, agent, episodes, timeout if agent else None, env.keep_policies) for task in tasks]
        return [jobs.setdefault(job.key, job).key for job in added]

    manifests = {}
    for source, (setting, arguments) in itertools.product(sources, settings(swept)):
        env, label = source.changed(arguments), format_spec(source.label, setting)
        rounds = env.horizon or horizon or env.default_horizon
        tasks = [Task(env.instance(seed), seed, rounds, device, env.rules) for seed in seeds]
        instances, cautions = [fingerprint(task.instance) for task in tasks], list(source.cautions)
        with warnings.catch_warnings(action="ignore"):  # They have just been given.
            if fingerprint(env.instance(seeds[0])) != instances[0]:
                cautions.append(_UNREPEATABLE.format(label))
        manifests[label] = EnvManifest(
            horizon=rounds,
            nodes=tasks[0].instance.n,
            budget=tasks[0].instance.budget,
            instances=instances,
            bound_jobs=add(env, tasks, None),
            regret_jobs=add(env, tasks, agent_source(REGRET_ANCHOR)) if env.rules.hidden_model else [],
            jobs={agent.label: add(env, tasks, agent) for agent in players},
            cautions=cautions,
            rules=env.rules.in_force,
            scenario=source.label if setting else "",
            swept=setting,
        )

    for caution in dict.fromkeys(caution for env in manifests.values() for caution in env.cautions):
        warnings.warn(caution, stacklevel=3)

    options: dict[str, Any] = {"seeds": len(seeds) if seeds == list(range(len(seeds))) else seeds, "episodes": episodes}
    rarer = {"horizon": horizon, "device": None if device == "auto" else device, "timeout": timeout, "compare": compare}
    options |= {name: value for name, value in rarer.items() if value is not None}
    manifest = RunManifest(
        command=_command(sources, shown, options, reading, swept),
        seeds=seeds,
        episodes=episodes,
        first_episode_seeds=[episode_seeds(seed, 1)[0] for seed in seeds],
        device=device,
        agents={agent.label: agent.identity for agent in shown},
        envs=manifests,
        compare=compare or "",
    )
    return manifest, _quick_first(list(jobs.values()), seeds[0])


def _quick_first(jobs: list[Job], first_seed: int) -> list[Job]:
    """Agent by agent, then the learners, and last the bounds, for which no row of scores waits.

    Each agent first meets one instance of every env. So a failure shows early, and workers that run side by side seldom
    compile the same code.
    """
    scored = [(job, job.agent) for job in jobs if job.agent]
    labels = list(dict.fromkeys(agent.label for _, agent in scored))
    scored.sort(key=lambda pair: (pair[1].learns, labels.index(pair[1].label), pair[0].task.seed != first_seed))
    return [job for job, _ in scored] + [job for job in jobs if not job.agent]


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
    found = [dataclasses.replace(item, label=storable(item.label)) for item in found]
    labels = [item.label for item in found]
    if not labels:
        raise InputError(f"There is no {kind} to run. Name at least one.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"More than one {kind} is called {repeated[0]!r}. Pass a dict that gives each its own name.")
    return found


def _with_anchors(shown: list[AgentSource]) -> list[AgentSource]:
    players = {name: agent_source(name) for name in GAIN_ANCHORS}
    for agent in shown:
        if players.setdefault(agent.label, agent).identity["class"] != agent.identity["class"]:
            raise InputError(f"{agent.label!r} is the name of a reference for relative gain. Choose another.")
    return list(players.values())


def _command(
    envs: list[EnvSource], agents: list[AgentSource], options: dict[str, Any], reading: dict[str, Any], sweep: Sweep
) -> str:
    """What repeats the run: a command line if there is one, or else the call, with labels standing for objects."""
    flags = sweep_flags(sweep)
    if flags is not None and all(env.flags for env in envs) and all(agent.spec for agent in agents):
        if isinstance(seeds := options["seeds"], list):
            is_run = seeds == list(range(seeds[0], seeds[0] + len(seeds)))
            options = options | {"seeds": f"{seeds[0]}-{seeds[-1]}" if is_run else ",".join(map(str, seeds))}
        words = ["nrmab", "leaderboard", *(flag for env in envs for flag in env.flags or ())]
        words += ["--agents", ",".join(agent.spec or "" for agent in agents), *flags]
        return shlex.join([*words, *(word for name, value in options.items() for word in (f"--{name}", str(value)))])
    env_list = _as_argument({env.label: env.flags[1] if env.flags else None for env in envs})
    agent_list = _as_argument({agent.label: agent.spec for agent in agents})
    options = options | ({"sweep": {name: list(values) for name, values in sweep.items()}} if sweep else {})
    keywords = ", ".join(f"{name}={value!r}" for name, value in (options | reading).items())
    return f"nrmab_agents.evaluate({env_list}, {agent_list}, {keywords})"


def _as_argument(specs: Mapping[str, str | None]) -> str:
    """Envs or agents by label, as Python: a list if each is called by its spec, and else a dict."""
    if all(label == spec for label, spec in specs.items()):
        return repr(list(specs))
    items = (f"{label!r}: {repr(spec) if spec else f'<{label}>'}" for label, spec in specs.items())
    return f"{{{', '.join(items)}}}"
