"""How much a file may hold or claim. Each limit is checked before the memory is spent."""

from nrmab_envs.errors import InputError

LIMITS = {
    "bytes": 256 * 2**20,  # After unpacking.
    "rows": 10_000_000,
    "cells": 50_000_000,
    "columns": 100_000,
    "rounds": 100_000,
    "nodes": 10_000_000,
    "edges": 25_000_000,  # As listed, or as memberships imply.
    "JSON objects": 3_000_000,
    "XML elements": 20_000_000,
}
_HEADING_ROWS = 100  # Headers and comments do not count against the limit.


def check_limit(name: str, amount: int, unit: str) -> None:
    """Refuse the file called `name` if `amount` is past the limit for `unit`."""
    if amount > LIMITS[unit]:
        raise InputError(
            f"{name} comes to more than the limit of {LIMITS[unit]:,} {unit}. "
            "Check that it is the right file. If so, cut it down to the limit, or build the Instance from arrays."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table of this size if it is past a limit."""
    rows = max(rows - _HEADING_ROWS, min(rows, 1))
    check_limit(name, rows, "rows")
    check_limit(name, rows * columns, "cells")
    check_limit(name, columns, "columns")
