"""Following a message as a user would: by taking the options that it spells out."""

import ast
import re
import warnings

from nrmab_envs import InputError

_VALUE = r"""(?:'[^']*'|"[^"]*"|True|False|-?[\d.]+)"""
_OPTIONS = re.compile(rf"\b((?:\w+={_VALUE}(?:, )?)+) \(--")


def advice(message):
    """Each set of options in a message, in its order."""
    calls = (ast.parse(f"f({found})", mode="eval").body for found in _OPTIONS.findall(str(message)))
    return [{each.arg: ast.literal_eval(each.value) for each in call.keywords} for call in calls]


def outcome(read, source, **options):
    """What `read` gives, or its error; and its warnings by code, other than that direction was dropped."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = read(source, **options)
        except InputError as error:
            found = error
    return found, {each.message.code: each.message for each in caught if each.message.code != "direction-dropped"}


def followed(read, source, **options):
    """What `read` gives once the first advice of each error or last warning is taken, and the options that it took."""
    for _ in range(4):
        found, doubts = outcome(read, source, **options)
        messages = [found] if isinstance(found, InputError) else list(doubts.values())
        if not messages:
            return found, options
        helpful = [each for each in messages if advice(each)]
        assert helpful, messages
        options = options | advice(helpful[-1])[0]
    raise AssertionError(f"The advice does not end: {messages[-1]}")
