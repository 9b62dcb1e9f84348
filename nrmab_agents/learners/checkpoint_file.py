"""A trained learner as one safetensors file: its weights, its instance, a JSON description and a checksum.

Nothing in the file is ever run as code.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_agents.learners.requirements import require
from nrmab_envs import InputError, Instance, NRMABError, Rules
from nrmab_envs.instance import from_bytes, to_bytes
from nrmab_envs.migrations import Migrations, unchanged

Weights = dict[str, NDArray[Any]]


class Contents(NamedTuple):
    """What a checkpoint holds."""

    agent: str  # A registered name. For a class that has none, "module:Class", which is only ever shown.
    options: dict[str, Any]
    task: Task
    weights: Weights


class _Stored(NamedTuple):
    description: dict[str, Any]
    arrays: Weights


def _add_rules_and_schedules(stored: _Stored) -> _Stored:
    """Version 1 had no rules, and held an instance as four arrays. Its gnn lacked the input about schedules."""
    description, arrays = stored
    instance = Instance(**_part(arrays, "instance."), **description["instance"])
    weights = _part(arrays, "weights.")
    if description["agent"] == "gnn":
        weights["encode.0.weight"] = np.pad(weights["encode.0.weight"], ((0, 0), (0, 1)))
    return _Stored(description | {"rules": {}}, _arrays(instance, weights))


# Version 3 may add weights about streaks.
MIGRATIONS = Migrations[_Stored]({1: _add_rules_and_schedules, 2: unchanged})


def encode(agent: str, options: Mapping[str, Any], task: Task, weights: Weights) -> bytes:
    """The file's content. The instance goes in without its labels and attachments, which may be personal."""
    require("A checkpoint", ["safetensors"])
    import safetensors.numpy

    description = json.dumps(
        {
            "version": MIGRATIONS.version,
            "agent": agent,
            "options": options,
            "task": {"seed": task.seed, "horizon": task.horizon},
            "rules": task.rules.in_force,
        }
    )
    arrays = _arrays(dataclasses.replace(task.instance, labels=range(task.instance.n), attachments={}), weights)
    arrays["checksum"] = np.frombuffer(_checksum(description, arrays), np.uint8)
    return safetensors.numpy.save(arrays, metadata={"nrmab": description})


def decode(content: bytes) -> Contents:
    """The inverse of `encode`, for a file of this version or an older one."""
    require("A checkpoint", ["safetensors"])
    import safetensors.numpy

    try:
        arrays = safetensors.numpy.load(content)
        # The library reads metadata only from a path. The header is JSON, after its length in eight bytes.
        text = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])["__metadata__"]["nrmab"]
        description = json.loads(text)
        version = MIGRATIONS.check(description["version"], "It")
        if arrays.pop("checksum").tobytes() != _checksum(text, arrays):
            raise InputError("It is damaged: its checksum does not match. Copy it again, or train a new one.")
        description, arrays = MIGRATIONS.upgrade(_Stored(description, arrays), version, "It")
        instance = from_bytes(arrays["instance"].tobytes(), "Its instance")
        task = Task(instance, rules=Rules(**description["rules"]), **description["task"])
        return Contents(str(description["agent"]), dict(description["options"]), task, _part(arrays, "weights."))
    except NRMABError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        raise InputError("It is damaged, or is not an NRMAB checkpoint. `nrmab train` writes one.") from None


def plain(value: Any, name: str) -> Any:
    """`value` as JSON holds it. Messages call it `name`."""
    try:
        return json.loads(json.dumps(value, default=np.generic.item))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is a {type(value).__name__}, which a checkpoint cannot hold. Use numbers, text, or lists of them."
        ) from None


def _arrays(instance: Instance, weights: Weights) -> Weights:
    arrays = {f"weights.{name}": array for name, array in weights.items()}
    return arrays | {"instance": np.frombuffer(to_bytes(instance), np.uint8)}


def _part(arrays: Weights, prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _checksum(description: str, arrays: Weights) -> bytes:
    digest = hashlib.sha256(description.encode())
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.dtype.name, array.shape]).encode())
        digest.update(array.tobytes())
    return digest.digest()
