"""What `evaluate` returns."""

import os

import pandas as pd

from nrmab_agents.evaluation.presenting import tables
from nrmab_agents.evaluation.presenting.console import print_summary
from nrmab_agents.evaluation.presenting.summary import summary_table
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.evaluation.store import Store
from nrmab_agents.text import csv_text


class Results:
    """The scores of one run. It comes from `evaluate` or `Results.load`."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        """The run that a results folder holds."""
        return cls(read_run(folder))

    @property
    def failed(self) -> bool:
        """Whether any job failed. Skipped ones do not count."""
        return any(result.status == "failed" for result in self._run.results.values())

    def summary(self) -> pd.DataFrame:
        """A row for each env and agent, as in summary.csv."""
        return summary_table(self._run)

    def episodes(self) -> pd.DataFrame:
        """A row for each episode, as in episodes.csv."""
        return tables.episodes(self._run)

    def curves(self) -> pd.DataFrame:
        """A row for each `env`, `agent` and `round`.

        It has the `mean` and `sd` of the active fraction, the round's mean `reward` and `relative_gain`, and under
        `hidden_model` the `regret` so far.
        """
        return tables.curves(self._run)

    def groups(self) -> pd.DataFrame:
        """The `nodes`, `active_fraction` and `treatment_share` of each `env`, `agent` and `group`, as in groups.csv."""
        return tables.groups(self._run)

    def show(self) -> None:
        """Print the leaderboard."""
        print_summary(self._run)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the manifest, the tables, the figure and the report."""
        with Store(folder).writing() as store:
            write_run(self._run, store)


def read_run(folder: str | os.PathLike[str]) -> Run:
    """The finished run in a folder."""
    store = Store(folder)
    manifest = store.manifest()
    return Run(manifest, store.results(manifest))


def write_run(run: Run, store: Store) -> None:
    """Write all of a run to a store that is open for writing."""
    from nrmab_agents.evaluation.presenting.figures import activation_png
    from nrmab_agents.evaluation.presenting.report import report_html

    store.put_run(run.manifest, run.results)
    groups = tables.groups(run)
    store.put_output("summary.csv", csv_text(summary_table(run)))
    store.put_output("episodes.csv", csv_text(tables.episodes(run)))
    store.put_output("groups.csv", None if groups.empty else csv_text(groups))
    store.put_output("failures.txt", tables.failures(run))
    store.put_output("activation.png", activation_png(run))
    store.put_output("report.html", report_html(run))
