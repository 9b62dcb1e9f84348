"""Naming a thing together with its options in one word, such as `lookahead:depth=3` or `my_module:Mine:alpha=0.5`."""

import ast
import re
from collections.abc import Mapping
from typing import Any


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """The name and the options. Values that read as Python literals, or as true or false, are converted."""
    name, *parts = re.split(r":(\w+)=", spec.strip())
    return name, {option: parse_value(text) for option, text in zip(parts[::2], parts[1::2], strict=True)}


def format_spec(name: str, options: Mapping[str, Any]) -> str:
    """The inverse of `parse_spec`."""
    return name + "".join(f":{option}={value}" for option, value in options.items())


def parse_value(text: str) -> Any:
    """The number, truth value or other literal that `text` spells, or else the text itself."""
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text
