"""How much a file may hold or claim. Each limit is checked before the memory is spent."""

from nrmab_envs.errors import InputError

LIMITS = {
    "bytes": 256 * 2**20,  # After unpacking.
    "rows": 10_000_000,
    "cells": 50_000_000,
    "nodes": 10_000_000,
}


def check_limit(name: str, amount: int, unit: str) -> None:
    """Refuse the file called `name` if `amount` is past the limit for `unit`."""
    if amount > LIMITS[unit]:
        raise InputError(
            f"{name} comes to more than the limit of {LIMITS[unit]:,} {unit}. "
            "Check that it is the right file. If so, cut it down, or build the Instance from arrays."
        )
