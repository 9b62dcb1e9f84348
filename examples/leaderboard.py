"""Score the baselines, the planner and the paper's learners on four scenarios, as `nrmab leaderboard` does."""

import sys
import warnings

import nrmab_agents

# India is downloaded. Offline, a warning says that a synthetic network stands in for it.
warnings.formatwarning = lambda message, *where: f"Warning: {message}\n"

results = nrmab_agents.evaluate(
    envs=None,  # India, Relapse, Households and Hidden. Or name them: ["NRMAB-Tiny-v0", "NRMAB-Relapse-v0:rest=4"].
    agents=["none", "random", "degree", "whittle", "lookahead", "planner", "dqn", "gnn"],
    seeds=5,
    episodes=50,
    out="results",
    progress=True,
)
results.show()
print("Open results/report.html for the figures.")
sys.exit(results.failed)
