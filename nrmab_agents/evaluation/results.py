"""What `evaluate` returns."""

import os
from collections.abc import Mapping

import pandas as pd

from nrmab_agents.evaluation.display import print_summary
from nrmab_agents.evaluation.outcome import Outcome
from nrmab_agents.evaluation.record import Record
from nrmab_agents.evaluation.store import Store
from nrmab_agents.evaluation.tables import Tables
from nrmab_agents.text import csv_text
from nrmab_envs.atomic import write_atomically


class Results:
    """The scores of one run. It comes from `evaluate` or `Results.load`."""

    def __init__(self, record: Record, outcomes: Mapping[str, Outcome]) -> None:
        self._tables = Tables(record, outcomes)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        """The run that a results folder holds."""
        store = Store(folder)
        record = store.record()
        return cls(record, {key: store.outcome(key) for key in record.job_keys()})

    @property
    def failed(self) -> bool:
        """Whether any job failed. Skipped ones do not count."""
        return any(outcome.status == "failed" for outcome in self._tables.outcomes.values())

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
        """Write the record, the tables, the figure and the report."""
        from nrmab_agents.evaluation.report import activation_png, report_html

        store, record = Store(folder), self._tables.record
        store.put_run(record, self._tables.outcomes)
        summary, curves = self.summary(), self.curves()
        write_atomically(store.folder / "summary.csv", csv_text(summary))
        write_atomically(store.folder / "episodes.csv", csv_text(self.episodes()))
        if failures := self._tables.failures():
            write_atomically(store.folder / "failures.txt", failures)
        else:
            (store.folder / "failures.txt").unlink(missing_ok=True)
        write_atomically(store.folder / "activation.png", activation_png(record, curves))
        write_atomically(store.folder / "report.html", report_html(record, summary, curves))
