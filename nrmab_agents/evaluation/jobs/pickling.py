"""Pickling agents for workers, and hashing them so that equal agents get equal keys in any process."""

import contextlib
import hashlib
import io
import os
import re
import sys
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from nrmab_envs import Instance
from nrmab_envs.instance import fingerprint


@contextlib.contextmanager
def by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    """In here, the classes and functions of these modules are pickled with their code, and not by name."""
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def content_hash(value: object, strings: set[str] | None = None) -> str:
    """A hash of all that a pickle of `value` holds. Every string and path in it is added to `strings`."""
    file = io.BytesIO()
    _StablePickler(file, set() if strings is None else strings).dump(value)
    return hashlib.sha256(file.getbuffer()).hexdigest()[:16]


def instance_hash(instance: Instance) -> str:
    """A hash of an instance with its labels and attachments, which an agent may read."""
    attached = content_hash(dict(instance.attachments))
    return hashlib.sha256(ascii((fingerprint(instance), instance.labels, attached)).encode()).hexdigest()


class _StablePickler(cloudpickle.Pickler):
    """Leaves out what differs from one process to the next: class ids, the order of sets, and tensors' addresses."""

    def __init__(self, file: io.BytesIO, strings: set[str]) -> None:
        super().__init__(file)
        self._strings = strings
        self._torch: Any = sys.modules.get("torch")

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            self._strings.add(os.fsdecode(value))
            # Pickle writes a string that it has met as a reference, which would tell equal from identical.
            return ascii(value) if type(value) is str else None
        if type(value) in (set, frozenset) and all(isinstance(item, str | bytes | int | tuple) for item in value):
            return ("set", sorted(value, key=repr))
        if isinstance(value, TypeVar):
            return ("TypeVar", value.__name__)
        if isinstance(value, Instance):
            return ("Instance", instance_hash(value))
        if (torch := self._torch) and type(value) in (torch.Tensor, torch.nn.Parameter):
            with contextlib.suppress(RuntimeError, TypeError):  # Sparse or quantised.
                content = value.detach().cpu().contiguous().reshape(-1).view(torch.uint8).numpy().tobytes()
                return ("Tensor", str((value.dtype, value.shape, value.device, value.requires_grad)), content)
        return None

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple):  # cloudpickle gives each copied class a random id.
            make, arguments, *rest = reduced
            return (
                make,
                tuple(a for a in arguments if not (isinstance(a, str) and re.fullmatch("[0-9a-f]{32}", a))),
                *rest,
            )
        return reduced
