"""The pages that are written from the code, so that they cannot fall behind it."""

import inspect
import re
from pathlib import Path
from typing import Any

import gymnasium
import pandas as pd
import typer
from matplotlib.image import imsave

import nrmab_agents
import nrmab_envs
from nrmab_agents import Task, builtin, cli
from nrmab_agents.evaluation.presenting.formatting import gain, short_name
from nrmab_agents.registry import agent_class
from nrmab_envs.scenarios import SCENARIOS

_NETWORK_ROWS = slice(50, -50)  # Of a frame, without its title and legend.

API = {
    "Make an environment": "make_instance Instance Rules register_scenario parallel_env aec_env BudgetK",
    "Use an agent": "make Task View load",
    "Write an agent": "Agent check_agent top_k whittle_indices hill_climb Simulator Learner SB3VecEnv",
    "Score agents": "evaluate Results upper_bound",
    "Plan from your own data": "estimate plan read_network read_schedule",
    "Errors and warnings": "NRMABError InputError NetworkUnavailableError UnsupportedError ReadingWarning",
}
RETURNED = {
    "Plan from your own data": (
        "nrmab_agents.analysis.estimate.fit.Estimate",
        "nrmab_agents.analysis.plan.recommendation.Recommendation",
    )
}
"""Classes that users are handed but do not import."""


def api_page() -> str:
    """Every public name by task, and every built-in agent's options, from their docstrings."""
    homes = {name: package for package in (nrmab_envs, nrmab_agents) for name in package.__all__}
    homes["SB3VecEnv"] = nrmab_agents
    if unlisted := homes.keys() - {"__version__", "hookimpl", *" ".join(API.values()).split()}:
        raise SystemExit(f"Give these public names a place in API: {', '.join(sorted(unlisted))}")
    text = "# API\n\nThese names are public, and keep working from one release to the next. Submodules are internal.\n"
    for task, names in API.items():
        text += f"\n## {task}\n\n```{{eval-rst}}\n"
        for name in names.split():
            path, is_class = f"{homes[name].__name__}.{name}", inspect.isclass(getattr(homes[name], name))
            text += f".. autoclass:: {path}\n   :members:\n\n" if is_class else f".. autofunction:: {path}\n\n"
        for path in RETURNED.get(task, ()):
            module, _, name = path.rpartition(".")
            text += f".. currentmodule:: {module}\n\n.. autoclass:: {name}()\n   :members:\n\n"
        text += "```\n"
    text += "\n## The built-in agents\n\n`nrmab_agents.make(name, **options)` makes one.\n"
    for name in builtin.nrmab_register_agents():
        cls = agent_class(name)
        text += f"\n### {name}\n\n```{{eval-rst}}\n.. module:: {cls.__module__}\n   :no-index:\n\n"
        text += f".. autoclass:: {cls.__qualname__}\n   :no-index:\n```\n"
    return text


def commands_page() -> str:
    """Each command with a table of its flags."""
    text = "# Commands\n\n`nrmab COMMAND --help` shows the same in a terminal, and `nrmab --version` the version.\n"
    group: Any = typer.main.get_command(cli.application())
    for name, command in group.commands.items():
        text += f"\n## nrmab {name}\n\n{_escaped(inspect.cleandoc(command.help))}\n"
        if command.params:
            text += "\n| argument | meaning | default |\n|---|---|---|\n" + "".join(map(_flag_row, command.params))
    return text


def gallery_pages(scores_file: Path, folder: Path) -> dict[str, str]:
    """By name, a grid of the scenarios and a page for each. Their pictures are saved in `folder`."""
    scores = pd.read_csv(scores_file).dropna(subset="relative_gain")
    pages, cards = {}, []
    for name, rows in scores.groupby("env", sort=False):
        title, about = short_name(name), SCENARIOS[name].about
        try:
            env = gymnasium.make(name, render_mode="rgb_array")
        except nrmab_envs.NetworkUnavailableError:
            picture, facts = "", "Its network could not be downloaded, so there is no picture."
        else:
            frame = _tenth_round(env)
            imsave(folder / f"{name}.png", frame)
            imsave(folder / f"{name}-small.png", frame[_NETWORK_ROWS])
            picture, facts = f"![]({name}-small.png)", f"![Instance 0 after ten rounds of planner]({name}.png)"
            facts += f"\n\n{_facts(name, env)}"
        cards.append(f"- [{picture}**{title}**]({name}.md) {about}.")
        pages[name] = f"# {title}\n\n{about}.\n\n{facts}\n\n{_scores(rows)}"
    grid = "\n".join(["{.gallery}", *cards])
    contents = "\n".join(["```{toctree}", ":hidden:", "", *pages, "```"])
    about = "Each picture shows instance 0 after ten rounds of `planner`. [Scenarios](scenarios.md) defines them all."
    return {"gallery": f"# Gallery\n\n{about}\n\n{grid}\n\n{contents}\n", **pages}


def _tenth_round(env: Any) -> Any:
    agent = nrmab_agents.make("planner", effort=0.2)
    agent.fit(Task(env.unwrapped.instance, rules=env.unwrapped.rules))
    env.reset(seed=0)
    for _ in range(10):
        env.step(agent.decide(nrmab_agents.View.of(env))[0])
    return env.render()


def _facts(name: str, env: Any) -> str:
    """Its spaces, and the defaults of its arguments."""
    instance, scenario = env.unwrapped.instance, SCENARIOS[name]
    recipe: Any = scenario.make
    defaults = {
        **recipe.size,
        "profile": recipe.profile,
        "budget": instance.budget,
        **({} if recipe.cascade_prob is None else {"cascade_prob": recipe.cascade_prob}),
        **{field: getattr(instance, field) for field in ("directed", "hops", "spreads", "discount")},
        **recipe.fields,
        "horizon": scenario.horizon,
        **vars(scenario.rules),
        "observations": scenario.observations,
        "ties": scenario.ties,
    }
    rows = {
        "Make it": f'`gymnasium.make("nrmab_envs:{name}")`',
        "[Action space](environments.md#actions)": f"`MultiBinary({instance.n})`, with at most {instance.budget} ones",
        "[Observation space](environments.md#observations)": f"`{env.observation_space}`",
        "Reward": f"The total value of the active nodes: from 0 to {instance.values.sum():,.0f} a round on instance 0",
        "Instance 0": repr(instance).removeprefix("<Instance: ").removesuffix(">"),
        "[Defaults](environments.md#arguments)": ", ".join(f"`{key}={value!r}`" for key, value in defaults.items()),
    }
    return "| | |\n|---|---|\n" + "\n".join(f"| {key} | {value} |" for key, value in rows.items())


def _scores(rows: pd.DataFrame) -> str:
    text = "## Scores\n\nThey are from the run in [Results](results.md).\n\n| agent | relative gain |\n|---|--:|\n"
    for row in rows.sort_values("relative_gain", ascending=False).to_dict("records"):
        text += f"| `{row['agent']}`{' (reference)' if row['reference'] else ''} | {gain(row)} |\n"
    return text


def _flag_row(parameter: Any) -> str:
    names = [*parameter.opts, *parameter.secondary_opts]
    usage = " / ".join(names) + f" {parameter.metavar or ''}" if names[0].startswith("-") else names[0].upper()
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    default = "required" if parameter.required else "" if default is None or default is False else default
    return f"| `{usage.strip()}` | {_escaped(parameter.help or '')} | {_escaped(str(default))} |\n"


def _escaped(text: str) -> str:
    return re.sub(r"[|*<>\[\]]|(?<=-)-", r"\\\g<0>", text)
