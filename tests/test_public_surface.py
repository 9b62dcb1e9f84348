"""Released names keep working. To add to the surface, add its line to public_surface.txt; no line may ever leave."""

import inspect
from pathlib import Path

import typer

import nrmab_agents
import nrmab_envs
from nrmab_agents import builtin, cli
from nrmab_agents.registry import agent_class
from nrmab_envs.scenarios import SCENARIOS


def signature(name, function):
    """A line for the name, and one for each parameter, with its position if it can be passed by position."""
    yield name
    if not (inspect.isclass(function) and issubclass(function, Exception)):
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            yield f"{name} {parameter.name}" + f" @{place}" * (parameter.kind is parameter.POSITIONAL_OR_KEYWORD)


def surface():
    yield from (f"id {name}" for name in SCENARIOS)
    for package in (nrmab_envs, nrmab_agents):
        for name in package.__all__:
            found, path = getattr(package, name), f"{package.__name__}.{name}"
            yield from signature(path, found) if name not in ("hookimpl", "Results") else [path]
            if inspect.isclass(found):
                yield from (f"{path}.{member}" for member in vars(found) if not member.startswith("_"))
    for name in builtin.nrmab_register_agents():
        yield from signature(f"agent {name}", agent_class(name))
    for name, command in typer.main.get_command(cli.application()).commands.items():
        yield from (f"nrmab {name} {flag}" for parameter in command.params for flag in parameter.opts)


def test_the_surface_is_the_recorded_one():
    assert set(surface()) == set(Path(__file__).with_name("public_surface.txt").read_text().splitlines())
