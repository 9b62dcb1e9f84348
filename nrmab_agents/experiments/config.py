"""What the experiments share: where they run, at what scale, and how their results are kept."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from nrmab_agents.evaluation.harness import evaluate
from nrmab_agents.evaluation.results import Results
from nrmab_agents.plotting import canvas
from nrmab_agents.text import csv_text
from nrmab_envs.atomic import write_atomically

EPISODES = 50
QUICK_NOTICE = "QUICK RUN, with few instances and barely trained learners. These numbers only show that it all runs."
QUICK_STEPS = {"tabular": 5, "dqn": 5, "gnn": 5}


@dataclass(frozen=True)
class ExperimentResult:
    """An experiment's result.

    Attributes:
        name: of its files, and of the folder of the leaderboard run behind it.
        caption: what was measured, in lines that fit above the figure.
        table: for the CSV file.
        cells: the same as text, for the terminal.
        figure: still without its caption.
        results: the leaderboard run.
    """

    name: str
    caption: str
    table: pd.DataFrame
    cells: pd.DataFrame
    figure: Figure
    results: Results


@dataclass(frozen=True)
class ExperimentConfig:
    """The settings of one `nrmab reproduce`."""

    out: Path
    quick: bool = False
    workers: int | None = None
    device: str = "auto"

    @property
    def seeds(self) -> int:
        """The instances in a comparison of agents."""
        return 2 if self.quick else 10

    def agents(self, names: Iterable[str]) -> dict[str, str]:
        """Each agent's spec, by its name."""
        return {
            name: f"{name}:steps={QUICK_STEPS[name]}" if self.quick and name in QUICK_STEPS else name for name in names
        }

    def run(
        self, name: str, envs: Any, agents: Mapping[str, Any], seeds: int, episodes: int = EPISODES, sweep: Any = None
    ) -> Results:
        """A leaderboard run in a folder of its own, where it resumes."""
        where: dict[str, Any] = {"out": self.out / name, "workers": self.workers, "device": self.device}
        return evaluate(envs, agents, seeds, episodes, sweep=sweep, progress=True, **where)

    def keep(self, result: ExperimentResult) -> None:
        """Write the table and the captioned figure."""
        canvas.add_heading(result.figure, f"{QUICK_NOTICE}\n{result.caption}" if self.quick else result.caption)
        write_atomically(self.out / f"{result.name}.png", canvas.png(result.figure))
        write_atomically(self.out / f"{result.name}.csv", csv_text(result.table))
