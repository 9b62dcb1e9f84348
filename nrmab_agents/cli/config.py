"""nrmab.toml: a programme's paths and options, so that the weekly command is just `nrmab plan`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from nrmab_agents.terminal import say
from nrmab_envs import InputError
from nrmab_envs.errors import unknown

USUAL_FILE = Path("nrmab.toml")

_COMMANDS = ("estimate", "plan")
_PATHS = ("graph", "people", "log", "states", "out")


def _load(context: typer.Context, given: Path | None) -> Path | None:
    """Make the file's settings the command's defaults, so that flags outrank them."""
    path = given or USUAL_FILE
    if given is None and not path.is_file():
        return None
    settings, root = _parsed(path), context.find_root()
    commands = {name: root.command.get_command(root, name) for name in _COMMANDS}  # type: ignore[attr-defined]
    flags = {name: {each.name for each in command.params} - {"config"} for name, command in commands.items()}
    sections = {name: settings.pop(name) for name in _COMMANDS if isinstance(settings.get(name), dict)}
    shared = _defaults(path, settings, set().union(*flags.values()))
    own = {name: _defaults(path, section, flags[name]) for name, section in sections.items()}
    context.default_map = shared | own.get(str(context.info_name), {})
    say(f"Read {str(path)!r}: {', '.join(context.default_map) or 'no settings'}.")
    return path


Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A TOML file of values for these flags.",
        show_default=f"{USUAL_FILE}, if there is one",
        is_eager=True,
        callback=_load,
    ),
]


def _parsed(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    try:
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(
            f"{str(path)!r} is not TOML in UTF-8: {error}. Write lines such as budget = 5 and log = 'log.csv', with "
            "single quotes around text and paths."
        ) from None


def _defaults(path: Path, settings: dict[str, Any], flags: set[str]) -> dict[str, str]:
    """The settings as they would be typed, so that they are checked as flags are. Paths start at the file's folder."""
    defaults = {}
    for key, value in settings.items():
        if (name := key.replace("-", "_")) not in flags:
            raise unknown(f"setting in {str(path)!r}:", key, sorted(flags))
        if isinstance(value, dict):
            raise InputError(f"{str(path)!r} has a section [{key}]. Write {key} = ... on one line instead.")
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        defaults[name] = str(path.parent / Path(text).expanduser()) if name in _PATHS else text
    return defaults
