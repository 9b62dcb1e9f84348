"""What the belief filter gains by letting a seen node move its neighbours' beliefs, in a paired test.

The same fitted planner plays the same episodes with each filter. The instances are apart from those that are scored.
"""

import numpy as np
from scipy import stats

import nrmab_agents
from nrmab_envs import Rules, make_instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

RULES = Rules(report_prob=0.2)
INSTANCES, EPISODES, HORIZON = range(100, 105), 100, 30


class OwnStateOnly(BeliefFilter):
    """Learns nothing from a node about its neighbours."""

    def _observe(self, chances: Floats, seen: Bits, round: int) -> Floats:
        return np.where(seen < 0, chances, seen)


def play(planner: nrmab_agents.Agent, beliefs: BeliefFilter) -> Floats:
    """(2, episodes): the reward a round, and the beliefs' mean squared error."""
    task, totals = planner.task, np.zeros((2, EPISODES))
    episodes = Episodes(Simulator(task.instance), range(task.seed * EPISODES, (task.seed + 1) * EPISODES), RULES)
    for t in range(HORIZON):
        belief = beliefs.update(t, episodes.seen, episodes.treated, episodes.revealed)
        totals[1] += ((belief.chances - episodes.states) ** 2).mean(axis=1)
        totals[0] += episodes.step(planner.rank(belief, round=t).masks)
    return totals / HORIZON


def main() -> None:
    """Print each change in percent, with the half-width of its 95% interval."""
    print("| with `report_prob=0.2` | reward | squared error of the beliefs |\n|---|--:|--:|")
    for name in ("Hidden", "Households", "Meetings"):
        runs = []
        for seed in INSTANCES:
            instance, planner = make_instance(f"NRMAB-{name}-v0", instance_seed=seed), nrmab_agents.make("planner")
            planner.fit(nrmab_agents.Task(instance, seed, HORIZON, rules=RULES))
            runs.append([play(planner, kind(instance)) for kind in (OwnStateOnly, BeliefFilter)])
        without, with_neighbours = np.concatenate(runs, axis=-1)
        changes = (with_neighbours - without) / without.mean(axis=1, keepdims=True)
        print(f"| {name} | {' | '.join(f'{row.mean():+.1%} ±{1.96 * stats.sem(row):.1%}' for row in changes)} |")


if __name__ == "__main__":
    main()
