"""Score the baselines, the planner and the paper's learners on India and Relapse. `nrmab leaderboard` does the same."""

import sys

import nrmab_agents

results = nrmab_agents.evaluate(
    envs=None,  # India and Relapse. Or name them: ["NRMAB-Tiny-v0", "NRMAB-ScaleFree-v0:nodes=2000"].
    agents=["none", "random", "degree", "whittle", "lookahead", "planner", "dqn", "gnn"],
    seeds=5,
    episodes=50,
    out="results",
    progress=True,
)
results.show()
print("Open results/report.html for the figures.")
sys.exit(results.failed)
