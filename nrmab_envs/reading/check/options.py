"""Options that had no effect."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.options import option

_NEVER_IDLE = ("directed", "reverse", "carry")
_OFF_BY_DEFAULT = ("treated_late", "blank_untreated")


def check_options(given: Mapping[str, Any], applied: Collection[str], what: str) -> Iterator[Finding]:
    """A finding for the `given` options that were not `applied` to `what`. One that says "there is none" is true."""
    idle = {
        name: value
        for name, value in given.items()
        if name not in (*applied, *_NEVER_IDLE) and value != "" and (value or name not in _OFF_BY_DEFAULT)
    }
    if idle:
        verb, remedy = ("has", "Leave it out") if len(idle) == 1 else ("have", "Leave them out")
        yield Finding("option-unused", f"{option(**idle)} {verb} no effect on {what}. {remedy}, or check the file.")
