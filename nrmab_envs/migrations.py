"""How every stored format (instances, checkpoints, results) is read from its older versions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from nrmab_envs.errors import InputError

T = TypeVar("T")


def unchanged(content: T) -> T:
    """The step to a version that only adds optional parts, which an older release must refuse and not drop."""
    return content


@dataclass(frozen=True)
class Migrations(Generic[T]):
    """A format's history. To change the format, add a step, and a small file of the new version to tests/stored.

    Attributes:
        steps: for each old version, from 1 up, the function that turns its content into that of the next.
    """

    steps: Mapping[int, Callable[[T], T]]

    @property
    def version(self) -> int:
        """The version that this release writes."""
        return len(self.steps) + 1

    def check(self, version: Any, name: str) -> int:
        """`version`, if this release can read it. Messages call the file `name`."""
        if type(version) is not int or version < 1:
            raise InputError(f"{name} is damaged: its format version is {version!r}. Copy or save it again.")
        if version > self.version:
            raise InputError(
                f"{name} has format version {version}, but this nrmab reads up to {self.version}. Upgrade nrmab."
            )
        return version

    def upgrade(self, content: T, version: Any, name: str) -> T:
        """Content that was stored at `version`, as this release would have stored it."""
        for old in range(self.check(version, name), self.version):
            content = self.steps[old](content)
        return content
