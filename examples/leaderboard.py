"""Score the baselines, the planner and the paper's learners on two scenarios, as `nrmab leaderboard` does."""

import sys
import warnings

import nrmab_agents
import nrmab_envs

warnings.formatwarning = lambda message, *where: f"Warning: {message}\n"

india = "NRMAB-India-v0"
try:
    nrmab_envs.make_instance(india)  # This downloads it.
except nrmab_envs.NetworkUnavailableError as error:
    india = "NRMAB-v0"
    warnings.warn(f"{error} It runs instead.", stacklevel=1)

print("The first rows follow once the simulator is compiled. The learners come last.", flush=True)
results = nrmab_agents.evaluate(
    envs=[india, "NRMAB-Outbreak-v0"],  # Add any other, such as "NRMAB-Relapse-v0" or "NRMAB-Tiny-v0:rest=2".
    agents=["none", "random", "degree", "lrie", "whittle", "onehop", "lookahead", "planner", "dqn", "gnn"],
    seeds=3,
    episodes=20,
    out="results",
    progress=True,
)
results.show()
print(
    "Open results/report.html for the figures.\n"
    "To be quick, this plays 3 instances × 20 episodes in place of 10 × 50, so its intervals are wide. It leaves out\n"
    "the other 16 scenarios, ppo, the exact solvers and the agents that learn on the job. docs/results.md has them all."
)
sys.exit(results.failed)
