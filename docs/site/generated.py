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
from nrmab_agents.registry import agent_class
from nrmab_envs.scenarios import SCENARIOS


def api_page() -> str:
    """Every public name, and every built-in agent's options, from their docstrings."""
    text = "# API\n\nThese names are public, and keep working from one release to the next. Submodules are internal.\n"
    for package, more in ((nrmab_envs, []), (nrmab_agents, ["SB3VecEnv"])):
        text += f"\n## {package.__name__}\n\n```{{eval-rst}}\n"
        for name in sorted([*package.__all__, *more], key=str.lower):
            if inspect.isclass(found := getattr(package, name)):
                text += f".. autoclass:: {package.__name__}.{name}\n   :members:\n\n"
            elif inspect.isfunction(found):
                text += f".. autofunction:: {package.__name__}.{name}\n\n"
        text += "```\n"
    text += "\n## Agents\n\n`nrmab_agents.make(name, **options)` makes one.\n"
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


def gallery_page(scores_file: Path, folder: Path) -> str:
    """Each scenario with what it tests, a picture (saved in `folder`) and its published scores."""
    scores = pd.read_csv(scores_file)
    text = (
        "# Gallery\n\nEach picture shows instance 0 after ten rounds of `planner`. Scores are "
        "[relative gains](ideas.md#how-agents-are-scored) with 95% intervals, from the run in [Results](results.md). "
        "[Scenarios](scenarios.md) defines each one.\n"
    )
    for name, scenario in SCENARIOS.items():
        if (rows := scores[scores["env"] == name].dropna(subset="relative_gain")).empty:
            continue  # A plug-in's.
        text += f"\n## {name}\n\n{scenario.about}.\n\n{_picture(name, folder)}\n\n"
        text += "| agent | relative gain |\n|---|--:|\n"
        for row in rows.sort_values("relative_gain", ascending=False).itertuples():
            told, reach = " (given the model)" * bool(row.reference), row.relative_gain_high - row.relative_gain
            text += f"| `{row.agent}`{told} | {row.relative_gain:z.3f} ±{reach:.3f} |\n"
    return text


def _picture(name: str, folder: Path) -> str:
    try:
        env: Any = gymnasium.make(name, render_mode="rgb_array")
    except nrmab_envs.NetworkUnavailableError:
        return "There is no picture, because the network could not be downloaded."
    instance, agent = env.unwrapped.instance, nrmab_agents.make("planner", effort=0.2)
    agent.fit(Task(instance, rules=env.unwrapped.rules))
    env.reset(seed=0)
    for _ in range(10):
        env.step(agent.decide(nrmab_agents.View.of(env))[0])
    imsave(folder / f"{name}.png", env.render())
    return f"![{instance.n} nodes, {len(instance.edges):,} edges and a budget of {instance.budget}]({name}.png)"


def _flag_row(parameter: Any) -> str:
    names = [*parameter.opts, *parameter.secondary_opts]
    usage = " / ".join(names) + f" {parameter.metavar or ''}" if names[0].startswith("-") else names[0].upper()
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    default = "required" if parameter.required else "" if default is None or default is False else default
    return f"| `{usage.strip()}` | {_escaped(parameter.help or '')} | {_escaped(str(default))} |\n"


def _escaped(text: str) -> str:
    return re.sub(r"[|*<>\[\]]|(?<=-)-", r"\\\g<0>", text)
