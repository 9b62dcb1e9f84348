"""The paper's ten-node comparison, with exact values as well as its curves."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nrmab_agents.evaluation.jobs.env_source import env_source
from nrmab_agents.evaluation.presenting.figures import draw_activation
from nrmab_agents.evaluation.results import read_run
from nrmab_agents.experiments.config import EPISODES, ExperimentConfig, ExperimentResult
from nrmab_agents.planners.exact import ExactModel, bits_of
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of
from nrmab_envs import make_instance

TINY = "NRMAB-Tiny-v0"
AGENTS = ("none", "whittle", "lookahead", "planner", "tabular", "dqn", "gnn", "greedy-vi", "optimal")


def optimality(config: ExperimentConfig) -> ExperimentResult:
    """Each agent's share of the optimal policy's gain over treating nobody."""
    name = "optimality"
    results = config.run(name, replace(env_source(TINY), keep_policies=True), config.agents(AGENTS), config.seeds)

    values = exact_values(config.out / name)
    gains = values.sub(values["none"], axis="index")
    shares = gains.div(gains["optimal"], axis="index")
    table = results.summary().set_index("agent").loc[list(AGENTS), ["status", "final_active_fraction", "seeds"]]
    table = table.assign(
        exact_value=values.mean(skipna=False),
        share_of_optimal_gain=gains.mean(skipna=False) / gains["optimal"].mean(),
        lowest_share=shares.min(skipna=False),
    )
    scored = table[table["share_of_optimal_gain"].notna()]

    figure, (left, right) = canvas.panels(2, 2, (4.8, 3.5))
    draw_activation(left, results.curves(), "Mean ± SD after each round")
    _draw_shares(right, scored["share_of_optimal_gain"].drop("none", errors="ignore"), shares)
    canvas.add_legend(figure, table.index[table["status"] == "ok"])
    caption = (
        f"Ten nodes: {TINY}, {config.seeds} instances × {EPISODES} episodes.\n"
        "An exact value is a policy's expected discounted reward for ever, from all nodes inactive, with no sampling."
    )
    cells = {
        "exact value": scored["exact_value"].map("{:.3f}".format),
        "share of optimal's gain": scored["share_of_optimal_gain"].map("{:.2%}".format),
        "on the worst instance": scored["lowest_share"].map("{:.2%}".format),
    }
    return ExperimentResult(name, caption, table.reset_index(), pd.DataFrame(cells).reset_index(), figure, results)


def exact_values(folder: Path) -> pd.DataFrame:
    """(seeds, agents) the value from the start of the very policies that a run on Tiny scored. NaN if there is none."""
    run = read_run(folder)
    manifest = run.manifest
    values = pd.DataFrame(np.nan, index=manifest.seeds, columns=list(manifest.agents))
    for place, seed in enumerate(manifest.seeds):
        model = ExactModel(make_instance(TINY, instance_seed=seed))
        for agent in manifest.agents:
            if policy := run.results[manifest.envs[TINY].jobs[agent][place]].policy:
                values.loc[seed, agent] = model.policy_values(bits_of(np.array(policy), model.instance.n))[0]
    return values


def _draw_shares(axes: Axes, overall: pd.Series, by_instance: pd.DataFrame) -> None:
    canvas.name_axes(axes, "share of optimal's gain over none", "", "Exact values, with a tick for each instance")
    for place, (agent, share) in enumerate(overall.items()):
        style = style_of(agent)
        axes.plot(by_instance[agent], [place] * len(by_instance), "|", color=style.colour, alpha=0.6, markersize=11)
        axes.plot(share, place, **style.line(markersize=6))
        axes.text(1.14, place, f"{share:.1%}", transform=axes.get_yaxis_transform(), ha="right", va="center", size=8.5)
    axes.set_yticks(range(len(overall)), overall.index)
    axes.xaxis.set_major_formatter(canvas.percent)
    axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
