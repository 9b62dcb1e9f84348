"""The errors that users are meant to read. Each message names the cause and the remedy."""

import difflib
import traceback
from collections.abc import Iterable


class NRMABError(Exception):
    """Base of every expected failure. The command line prints these without a traceback."""


class InputError(NRMABError, ValueError):
    """An argument, action or file that cannot be used as it is."""


class UnknownArgumentError(InputError, TypeError):
    """A keyword argument that is not taken. Clients such as TorchRL catch it as Python's own TypeError."""


class HarmWarning(UserWarning):
    """Treatment lowers some node's chance of being active."""


class MissingColumnError(InputError):
    """A table lacks a column that it needs, perhaps one `wanted` by name. If it `is_near`, others may serve."""

    def __init__(self, message: str, *, wanted: object = None, is_near: bool = False) -> None:
        super().__init__(message)
        self.wanted = wanted
        self.is_near = is_near


class UnclearLayoutError(InputError):
    """A table could be a network in several layouts, or in none."""


class NetworkUnavailableError(NRMABError, FileNotFoundError):
    """A real network is not on this machine and could not be downloaded."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    return InputError(f"Unknown {kind} {name!r}. {_advice(name, known)}")


def unknown_argument(owner: str, name: str, known: Iterable[str]) -> UnknownArgumentError:
    """As `unknown`, for a keyword argument. It includes Python's own words for that, which clients look for."""
    return UnknownArgumentError(f"{owner} got an unexpected keyword argument {name!r}. {_advice(name, known)}")


def _advice(name: object, known: Iterable[str]) -> str:
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    choices = f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
    return f"Did you mean {close[0]!r}? {choices}" if close else choices


def in_words(error: BaseException, *, located: bool = False) -> str:
    """An error from anyone's code, for a message. Ours need no type before them. `located` adds the file and line."""
    words = str(error) if isinstance(error, NRMABError) else f"{type(error).__name__}: {error}"
    if located:
        where = traceback.extract_tb(error.__traceback__)[-1]
        words += f" ({where.filename}:{where.lineno})"
    return words
