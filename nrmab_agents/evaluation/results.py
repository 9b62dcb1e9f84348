"""What `evaluate` returns."""

import os
from collections.abc import Mapping

import pandas as pd

from nrmab_agents.evaluation.describing.job_result import JobResult
from nrmab_agents.evaluation.describing.manifest import RunManifest
from nrmab_agents.evaluation.presenting.console import print_summary
from nrmab_agents.evaluation.presenting.tables import Tables
from nrmab_agents.evaluation.storing.store import Store
from nrmab_agents.text import csv_text
from nrmab_envs.atomic import write_atomically


class Results:
    """The scores of one run. It comes from `evaluate` or `Results.load`."""

    def __init__(self, manifest: RunManifest, job_results: Mapping[str, JobResult]) -> None:
        self._tables = Tables(manifest, job_results)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        """The run that a results folder holds."""
        store = Store(folder)
        manifest = store.manifest()
        return cls(manifest, {key: store.outcome(key) for key in manifest.job_keys()})

    @property
    def failed(self) -> bool:
        """Whether any job failed. Skipped ones do not count."""
        return any(outcome.status == "failed" for outcome in self._tables.job_results.values())

    def summary(self) -> pd.DataFrame:
        """A row for each env and agent, as in summary.csv."""
        return self._tables.summary()

    def episodes(self) -> pd.DataFrame:
        """A row for each episode, as in episodes.csv."""
        return self._tables.episodes()

    def curves(self) -> pd.DataFrame:
        """The `mean` and `sd` of the active fraction for each `env`, `agent` and `round`."""
        return self._tables.curves()

    def show(self) -> None:
        """Print the leaderboard."""
        print_summary(self.summary())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the manifest, the tables, the figure and the report."""
        from nrmab_agents.evaluation.presenting.activation import activation_png
        from nrmab_agents.evaluation.presenting.report import report_html

        store, manifest = Store(folder), self._tables.manifest
        store.put_run(manifest, self._tables.job_results)
        summary, curves = self.summary(), self.curves()
        write_atomically(store.folder / "summary.csv", csv_text(summary))
        write_atomically(store.folder / "episodes.csv", csv_text(self.episodes()))
        if failures := self._tables.failures():
            write_atomically(store.folder / "failures.txt", failures)
        else:
            (store.folder / "failures.txt").unlink(missing_ok=True)
        write_atomically(store.folder / "activation.png", activation_png(manifest, curves))
        write_atomically(store.folder / "report.html", report_html(manifest, summary, curves))
