"""A results folder: run.json, and in jobs/ a file for each outcome, named by the hash of what it depends on."""

import hashlib
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from nrmab_agents.evaluation.describing.job_result import JobResult
from nrmab_agents.evaluation.describing.manifest import RunManifest
from nrmab_envs import InputError
from nrmab_envs.atomic import write_atomically

RECORD = "run.json"
OUTPUTS = ("summary.csv", "episodes.csv", "activation.png", "report.html", "failures.txt")

T = TypeVar("T")


class Store:
    """Reads and writes one folder. Every write is atomic, and nothing from other options is overwritten."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)

    def prepare(self) -> None:
        """Find out now, and not after the run, whether the folder can take results."""
        if (self.folder / RECORD).exists():
            self.manifest()
        elif others := [name for name in OUTPUTS if (self.folder / name).exists()]:
            raise InputError(f"{self.folder} holds a {others[0]} that is not from a leaderboard. Use another folder.")
        (self.folder / "jobs").mkdir(parents=True, exist_ok=True)

    def manifest(self) -> RunManifest:
        """The latest finished run."""
        if not (self.folder / RECORD).is_file():
            raise InputError(f"{self.folder} has no {RECORD}. Name the --out folder of a finished leaderboard run.")
        return _read(self.folder / RECORD, RunManifest.from_json, "Move it away, or use another folder")

    def outcome(self, key: str) -> JobResult:
        """A job's stored outcome."""
        return _read(self._path(key), JobResult.from_json, f"Run the command in {RECORD} again to replace it")

    def finished(self, key: str) -> JobResult | None:
        """A job's outcome if it need not run again. Failed and skipped jobs get another try."""
        try:
            outcome = self.outcome(key)
        except InputError:
            return None
        return outcome if outcome.status == "ok" else None

    def put(self, key: str, outcome: JobResult) -> None:
        """Keep a job's outcome."""
        write_atomically(self._path(key), outcome.to_json())

    def put_run(self, manifest: RunManifest, job_results: Mapping[str, JobResult]) -> None:
        """Make this the folder's run, first setting aside one whose rows it would not repeat."""
        self.prepare()
        if (self.folder / RECORD).exists() and not (earlier := self.manifest()).rows() <= manifest.rows():
            self._set_aside(earlier)
        for key in manifest.job_keys():
            if not self.finished(key):
                self.put(key, job_results[key])
        write_atomically(self.folder / RECORD, manifest.to_json())

    def _set_aside(self, manifest: RunManifest) -> None:
        aside = self.folder / "earlier" / hashlib.sha256(manifest.to_json().encode()).hexdigest()[:8]
        for path in (*map(self._path, manifest.job_keys()), *(self.folder / name for name in (*OUTPUTS, RECORD))):
            if path.exists():
                write_atomically(aside / path.relative_to(self.folder), path.read_bytes())
        for name in OUTPUTS:  # Should this process die now, no stale table will stand beside the new manifest.
            (self.folder / name).unlink(missing_ok=True)
        warnings.warn(f"{self.folder} held a run with other options, which is now in {aside}.", stacklevel=4)

    def _path(self, key: str) -> Path:
        return self.folder / "jobs" / f"{key}.json"


def _read(path: Path, parse: Callable[[bytes], T], remedy: str) -> T:
    try:
        return parse(path.read_bytes())
    except (InputError, FileNotFoundError) as error:
        cause = error if isinstance(error, InputError) else "it is missing"
        raise InputError(f"Cannot read {path}: {cause}. {remedy}.") from None
