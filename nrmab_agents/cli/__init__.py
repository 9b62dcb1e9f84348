"""The `nrmab` command. Each subcommand is a function of the same name, in a module of its own."""

import importlib
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from nrmab_agents.terminal import note, say
from nrmab_envs import NRMABError, __version__

COMMANDS = ("leaderboard", "report", "envs", "agents", "check", "train", "reproduce", "inspect", "estimate", "plan")


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _switches_without_values(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = [word.partition("=")[0] for word in args]
        for parameter in self.params:
            if not parameter.multiple and flags.count(flag := parameter.opts[0]) > 1 and flag.startswith("--"):
                warnings.warn(f"{flag} is given more than once, and only the last counts.", stacklevel=1)
        return super().parse_args(ctx, args)


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _switches_without_values(super().get_params(ctx))


def application() -> typer.Typer:
    """All the commands."""
    app = typer.Typer(
        cls=_Group,
        help="Networked restless bandits: score agents, train them, and plan on your own network.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_general_options)
    for name in COMMANDS:
        app.command(cls=_Command)(getattr(importlib.import_module(f"{__name__}.{name}"), name))
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Expected failures end in one line and exit code 2, not a traceback."""
    sys.path.append(str(Path.cwd()))  # For `--agents my_module:MyAgent`.
    with warnings.catch_warnings(), _printing_notes():
        warnings.showwarning = _show_warning
        try:
            application()(args=arguments, prog_name="nrmab")
        except (NRMABError, OSError, MemoryError) as error:
            note(f"Error: {_in_words(error)}", "red")
            sys.exit(2)


@contextmanager
def _printing_notes() -> Iterator[None]:
    """Print what the library logs, such as how it read a file."""
    logger, handler = logging.getLogger("nrmab"), logging.Handler()
    handler.emit = _show_record  # type: ignore[method-assign]
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _switches_without_values(parameters: list[Any]) -> list[Any]:
    """Typer lists a switch such as --help with the type <bool>, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False) and hasattr(parameter, "display_type"):
            parameter.metavar = ""
    return parameters


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"nrmab {__version__}")
        raise typer.Exit


def _general_options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    note(f"Warning: {message}")


def _show_record(record: logging.LogRecord) -> None:
    (_show_warning if record.levelno >= logging.WARNING else say)(record.getMessage())


def _in_words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory. Use a smaller network, or fewer workers."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Mend that, or name another path, and run the command again."
    return str(error)
