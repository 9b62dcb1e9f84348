"""The paper's look-ahead baseline."""

from itertools import islice

import numpy as np

from nrmab_agents.agent import Task
from nrmab_agents.planners.base import LAST_ROUNDS, HillClimber
from nrmab_agents.planners.long_run import LongRun
from nrmab_agents.planners.objective import Cascades, Worth
from nrmab_envs import checks


class Lookahead(HillClimber):
    """Hill-climbs on the expected reward of the next round, cascade included, or of the next `depth` rounds.

    Attributes:
        depth: how many rounds count. In those after the first, nodes are taken to be treated as `planner` would.
    """

    def __init__(self, depth: int = 1) -> None:
        self.depth = checks.whole_number("depth", depth, 1, 1000)

    def _fit_worths(self, task: Task, cascades: Cascades, rng: np.random.Generator) -> list[Worth]:
        if self.depth == 1:
            return [Worth(task.instance.values)]
        worths = LongRun(task, cascades, rng).short_runs()
        last_rounds = list(islice(worths, min(self.depth - 1, LAST_ROUNDS)))
        return [*last_rounds, next(islice(worths, self.depth - 1 - len(last_rounds), None))]
