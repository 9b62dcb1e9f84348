"""The paper's main experiment: activation on the India village network."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nrmab_agents.evaluation.jobs.env_source import default_envs
from nrmab_agents.evaluation.presenting import formatting
from nrmab_agents.evaluation.presenting.figures import draw_activation
from nrmab_agents.experiments.config import EPISODES, ExperimentConfig, ExperimentResult
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of

INDIA = "NRMAB-India-v0"
AGENTS = ("none", "whittle", "lookahead", "dqn", "gnn", "planner")

# Active over the last ten rounds: the mean of the ten result files that the paper's authors published with their code.
PAPER = {"none": 0.700, "whittle": 0.807, "lookahead": 0.804, "dqn": 0.808, "gnn": 0.818}


def india(config: ExperimentConfig) -> ExperimentResult:
    """Our figures beside the paper's. On the synthetic stand-in for India, ours alone and under its own name."""
    env = default_envs()[0]  # India, or a warning and its stand-in.
    name, paper = ("india", PAPER) if env == INDIA else ("synthetic", {})
    results = config.run(name, env, config.agents(AGENTS), config.seeds)

    by_instance = results.episodes().groupby(["agent", "seed"])["final_active_fraction"].mean()
    table = results.summary().set_index("agent").loc[list(AGENTS)]
    table = table.assign(standard_error=by_instance.groupby("agent").sem(), paper=pd.Series(paper, dtype=float))
    table = table.reset_index()[
        [
            *("env", "agent", "status", "final_active_fraction", "standard_error", "paper"),
            *("relative_gain", "relative_gain_low", "relative_gain_high", "seeds", "episodes"),
        ]
    ]
    scored = table[table["status"] == "ok"]

    figure, (left, right) = canvas.panels(2, 2, (4.8, 3.5))
    draw_activation(left, results.curves(), "Mean ± SD after each round")
    _draw_beside_paper(right, scored)
    canvas.add_legend(figure, scored["agent"])
    caption = f"Active nodes on {env}, {config.seeds} instances × {EPISODES} episodes."
    if not paper:
        caption += "\nThe India network is absent. This graph is synthetic, so the paper's figures are left out."
    return ExperimentResult(name, caption, table, pd.DataFrame(map(_cells, scored.to_dict("records"))), figure, results)


def _cells(row: formatting.Row) -> dict[str, str]:
    return {
        "agent": row["agent"],
        "active, last ten rounds": f"{row['final_active_fraction']:.1%}",
        "standard error": f"{row['standard_error']:.1%}",
        "paper": formatting.number(row["paper"], "{:.1%}"),
        "relative gain": formatting.gain(row),
    }


def _draw_beside_paper(axes: Axes, table: pd.DataFrame) -> None:
    canvas.name_axes(axes, "", "active nodes", "Last ten rounds, ± standard error over instances")
    for place, row in enumerate(table.to_dict("records")):
        ours, style = row["final_active_fraction"], style_of(row["agent"])
        axes.errorbar(place, ours, row["standard_error"], **style.line(linestyle="none", markersize=6))
        above = (place, ours + row["standard_error"])
        axes.annotate(f"{ours:.1%}", above, (0, 4), textcoords="offset points", ha="center", fontsize=8.5)
    if table["paper"].notna().any():
        axes.plot(range(len(table)), table["paper"], "_", color=canvas.FAINT, markersize=18, mew=1.5, label="the paper")
        axes.legend(loc="lower right", frameon=False, fontsize=9)
    axes.set_xticks(range(len(table)), table["agent"])
    axes.margins(0.1)
    axes.yaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(canvas.percent)
