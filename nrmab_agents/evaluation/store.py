"""A results folder: run.json, the tables and figures, and in jobs/ a file for each result, named by its job's key."""

import contextlib
import errno
import hashlib
import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

import filelock

from nrmab_agents.evaluation.jobs.job import JobResult
from nrmab_agents.evaluation.jobs.manifest import RunManifest
from nrmab_envs import InputError
from nrmab_envs.atomic import write_atomically

MANIFEST = "run.json"
OUTPUTS = ("summary.csv", "episodes.csv", "groups.csv", "activation.png", "report.html", "failures.txt")

LEASE_SECONDS = 30.0  # Without locks, a run that has given no sign of life for this long is taken to be dead.
WAIT_SECONDS = 45.0  # Long enough to see that happen.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # As from Lustre without flock, and NFS without its daemon.

T = TypeVar("T")


class Store:
    """Reads and writes one folder. Every write is atomic, and a finished run is set aside rather than overwritten."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)

    @contextlib.contextmanager
    def writing(self) -> Iterator["Store"]:
        """Have the folder to ourselves. This finds out before a run, and not after it, whether it can take results."""
        (self.folder / "jobs").mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(self._lock())
            except filelock.Timeout:
                raise InputError(
                    f"Another run is writing to {self.folder}. Wait until it ends, or use another folder."
                ) from None
            if not self._current() and (others := [name for name in OUTPUTS if (self.folder / name).exists()]):
                raise InputError(
                    f"{self.folder} holds a {others[0]} that is not from a leaderboard. Use another folder."
                )
            yield self

    def manifest(self) -> RunManifest:
        """That of the latest finished run."""
        if not (self.folder / MANIFEST).is_file():
            raise InputError(f"{self.folder} has no {MANIFEST}. Name the --out folder of a finished leaderboard run.")
        return _read(
            self.folder / MANIFEST,
            RunManifest.from_json,
            "Unless a newer NRMAB can read it, move it away or use another folder",
        )

    def results(self, manifest: RunManifest) -> dict[str, JobResult]:
        """The result of each of a finished run's jobs, by key."""
        remedy = f"Run the command in {MANIFEST} again to replace it"
        found = {
            key: _read(self._path(key), partial(JobResult.from_json, key=key), remedy) for key in manifest.job_keys()
        }
        for env in manifest.envs.values():
            for key in env.played_jobs():
                if not found[key].is_whole(manifest.episodes, env.horizon):
                    raise InputError(f"Cannot read {self._path(key)}: it or {MANIFEST} is damaged. {remedy}.")
        return found

    def finished(self, keys: Iterable[str]) -> dict[str, JobResult]:
        """The sound results among these jobs'. Failed, skipped and damaged ones are left out, to get another try."""
        return {key: result for key in keys if (result := self._get(key)) and result.status == "ok"}

    def put(self, key: str, result: JobResult) -> None:
        """Keep a job's result."""
        write_atomically(self._path(key), result.to_json(key))

    def make_way_for(self, keys: Iterable[str]) -> None:
        """Set the folder's run aside if it rests on any of these jobs, whose sound results are to be replaced."""
        if (earlier := self._current()) and not earlier.job_keys().isdisjoint(keys):
            self._set_aside(earlier, "of other code or files")

    def put_run(self, manifest: RunManifest, results: Mapping[str, JobResult]) -> None:
        """Make this the folder's run, first setting aside one whose rows it would not repeat."""
        if (earlier := self._current()) and not earlier.rows() <= manifest.rows():
            self._set_aside(earlier, "with other seeds, options, agents or envs")
        changed = [key for key in manifest.job_keys() if self._get(key) != results[key]]
        self.make_way_for(self.finished(changed))
        for key in changed:
            self.put(key, results[key])
        write_atomically(self.folder / MANIFEST, manifest.to_json())

    def put_output(self, name: str, content: str | bytes | None) -> None:
        """Write one of `OUTPUTS`, or remove it if this run has none."""
        if content:
            write_atomically(self.folder / name, content)
        else:
            (self.folder / name).unlink(missing_ok=True)

    def _lock(self) -> filelock.AcquireReturnProxy:
        """Take a lock that ends with its holder, which filelock's own stand-in for a missing `flock` does not."""
        try:
            return filelock.FileLock(self.folder / ".lock", fallback_to_soft=False).acquire(timeout=0)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        lease = filelock.SoftFileLease(self.folder / ".lease", lease_duration=LEASE_SECONDS)
        with contextlib.suppress(filelock.Timeout):
            return lease.acquire(timeout=0)
        logging.getLogger("nrmab").info(f"Waiting up to {WAIT_SECONDS:g} s to see if a run in {self.folder} is alive.")
        return lease.acquire(timeout=WAIT_SECONDS)

    def _current(self) -> RunManifest | None:
        return self.manifest() if (self.folder / MANIFEST).exists() else None

    def _get(self, key: str) -> JobResult | None:
        try:
            return JobResult.from_json(self._path(key).read_bytes(), key)
        except (InputError, FileNotFoundError):
            return None

    def _set_aside(self, manifest: RunManifest, difference: str) -> None:
        own = [self.folder / name for name in (*OUTPUTS, MANIFEST)]
        files = {
            path: path.read_bytes() for path in (*map(self._path, sorted(manifest.job_keys())), *own) if path.exists()
        }
        aside = self.folder / "earlier" / hashlib.sha256(b"".join(files.values())).hexdigest()[:8]
        for path, content in files.items():
            write_atomically(aside / path.relative_to(self.folder), content)
        for path in own:  # Should this process die now, no table will stand beside jobs that it does not come from.
            path.unlink(missing_ok=True)
        warnings.warn(f"{self.folder} held a run {difference}, which is now in {aside}.", stacklevel=5)

    def _path(self, key: str) -> Path:
        return self.folder / "jobs" / f"{key}.json"


def _read(path: Path, parse: Callable[[bytes], T], remedy: str) -> T:
    try:
        return parse(path.read_bytes())
    except (InputError, FileNotFoundError) as error:
        cause = error if isinstance(error, InputError) else "it is missing."
        raise InputError(f"Cannot read {path}: {cause} {remedy}.") from None
