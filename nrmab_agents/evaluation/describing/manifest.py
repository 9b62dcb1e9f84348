"""What was run: the content of run.json."""

import contextlib
import json
import platform
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from nrmab_envs import InputError

FORMAT_VERSION = 1
_LIBRARIES = ("nrmab", "numpy", "numba", "scipy", "gymnasium", "torch", "torch-geometric", "stable-baselines3")


@dataclass(frozen=True)
class EnvManifest:
    """One environment's part in a run. Each list of job keys has one for each seed."""

    horizon: int
    nodes: int
    budget: int
    instances: list[str]  # Their fingerprints.
    jobs: dict[str, list[str]]  # By agent, "none" and "whittle" always among them.
    bound_jobs: list[str]
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class RunManifest:
    """A run's seeds, options and versions."""

    command: str
    seeds: list[int]
    episodes: int
    first_episode_seeds: list[int]  # For each seed. The other episodes' seeds count up from it.
    device: str
    agents: dict[str, dict[str, Any]]  # The identities of the agents asked for, by label.
    envs: dict[str, EnvManifest]
    versions: dict[str, str]

    def job_keys(self) -> set[str]:
        """All the jobs behind this run."""
        return {key for env in self.envs.values() for keys in (*env.jobs.values(), env.bound_jobs) for key in keys}

    def rows(self) -> set[tuple[str, ...]]:
        """The rows of its summary, each with the jobs that it comes from."""
        return {(label, agent, *env.jobs[agent]) for label, env in self.envs.items() for agent in self.agents}

    def to_json(self) -> str:
        """For people and programs to read."""
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=1, default=repr) + "\n"

    @classmethod
    def from_json(cls, text: bytes) -> "RunManifest":
        """The inverse of `to_json`."""
        try:
            fields = json.loads(text)
            found = fields.pop("format_version")
            if found == FORMAT_VERSION:
                manifest = cls(
                    **{**fields, "envs": {label: EnvManifest(**env) for label, env in fields["envs"].items()}}
                )
                if manifest.rows() and all(key.isalnum() for key in manifest.job_keys()):
                    return manifest
                raise ValueError
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError("it is damaged") from None
        raise InputError(f"it has format version {found!r}, so a newer NRMAB is needed to read it")


def installed_versions() -> dict[str, str]:
    """Of Python, the system, and the libraries that can move a score."""
    versions = {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
    for library in _LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):
            versions[library] = version(library)
    return versions
