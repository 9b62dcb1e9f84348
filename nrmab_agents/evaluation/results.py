"""What `evaluate` returns."""

import dataclasses
import os
from collections.abc import Collection, Sequence

import pandas as pd

from nrmab_agents.evaluation.presenting import comparison, tables, typesetting
from nrmab_agents.evaluation.presenting.console import print_summary
from nrmab_agents.evaluation.presenting.summary import summary_table
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.evaluation.store import Store
from nrmab_agents.text import csv_text
from nrmab_envs.errors import unknown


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

    def compare(self, agent: str, other: str, measure: str = "relative_gain") -> pd.DataFrame:
        """How far one agent is ahead of another, paired by instance and episode, by the test that decides ranks.

        Args:
            measure: "relative_gain", or "reward_per_step", which also serves where Whittle gains nothing.

        Returns:
            A row for each `env`: the `difference`, the `low` and `high` ends of its 95% interval, the two-sided
            `p_value`, and the `measure`. They are NaN where either agent has no scores.
        """
        return comparison.compare(self._run, agent, other, measure)

    def table(
        self, format: str = "latex", *, agents: Sequence[str] | None = None, envs: Sequence[str] | None = None
    ) -> str:
        """Relative gain ± its 95% interval, with agents across and scenarios down.

        The best of each row, and those tied with it, are bold. A dagger marks an agent that was given a hidden model.

        Args:
            format: "latex", for a `tabular` that needs no package, or "markdown".
            agents, envs: which to show, in order. By default all.
        """
        manifest = self._run.manifest
        agents, envs = _chosen("agent", agents, manifest.agents), _chosen("env", envs, manifest.envs)
        return typesetting.typeset(typesetting.gain_table(self._run, envs, agents), format)

    def show(self, compare: str | None = None) -> None:
        """Print the leaderboard, and if an agent is named, its paired difference from each other one."""
        print_summary(self._comparing(compare))

    def save(self, folder: str | os.PathLike[str], compare: str | None = None) -> None:
        """Write the manifest, the tables, the figure and the report, with `compare` as in `show`."""
        run = self._comparing(compare)
        with Store(folder).writing() as store:
            write_run(run, store)

    def _comparing(self, agent: str | None) -> Run:
        if agent is None:
            return self._run
        (agent,) = _chosen("agent", agent, self._run.manifest.agents)
        return Run(dataclasses.replace(self._run.manifest, compare=agent), self._run.results)


def _chosen(kind: str, names: str | Sequence[str] | None, known: Collection[str]) -> list[str]:
    chosen = list(dict.fromkeys([names] if isinstance(names, str) else known if names is None else names))
    if strays := [name for name in chosen if name not in known]:
        raise unknown(f"{kind} of this run:", strays[0], known)
    return chosen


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
