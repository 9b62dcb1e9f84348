"""Q-learning with an entry for every state and every set of nodes within the budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nrmab_agents.agent import Task, UnsupportedError, warn_if_streaks_are_ignored
from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_agents.learners.learner import Learner, Policy, StepReport
from nrmab_agents.planners.exact import MOST_NODES, numbers_of, states_and_masks
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Bits
from nrmab_envs.simulation.simulator import Simulator

MOST_ENTRIES = 500_000


@dataclass(kw_only=True, eq=False)
class Tabular(Learner):
    """Q-learning over all states and action sets, for small instances.

    Attributes:
        steps: the length of training. A step simulates one round from every state with every action set, and updates
            the whole table. A state's action sets share their coins, so that luck does not decide between them.
    """

    steps: int = 400

    def learn(self, tasks: Sequence[Task], report: StepReport) -> Weights:
        instance, rng = tasks[0].instance, np.random.default_rng(tasks[0].seed)
        _refuse_if_large(instance)
        simulator, (states, masks) = Simulator(instance), states_and_masks(instance)
        table = np.zeros((len(states), len(masks)))
        entries = states.repeat(len(masks), axis=0), np.tile(masks, (len(states), 1))
        period = 1 if instance.schedule is None else len(instance.schedule)

        for step in range(self.steps):
            keys = rng.integers(2**64, size=len(states), dtype=np.uint64).repeat(len(masks))
            # The table knows no round, so it learns from all the rounds of a schedule alike.
            rounds = rng.integers(period, size=len(states)).repeat(len(masks))
            next_states, rewards = simulator.step(*entries, keys, rounds)
            values = table.max(axis=1)
            # No choice depends on Q's level, and chasing it would take a long time at a discount near 1.
            targets = rewards + instance.discount * (values - values.mean())[numbers_of(next_states)]
            errors = targets.reshape(table.shape) - table
            table += errors * 3 / (3 + step)  # A running mean that forgets the early, wrong targets.
            report(step + 1, {"loss": np.square(errors).mean()})
        return {"table": table}

    def make_policy(self, task: Task, weights: Weights) -> Policy:
        warn_if_streaks_are_ignored(self, task)
        _, masks = states_and_masks(task.instance)
        if weights["table"].shape[1] != len(masks):
            raise InputError(f"This table was learned for another budget than {task.instance.budget}. Train a new one.")
        self.ran_on = "cpu"
        return partial(_look_up, masks[weights["table"].argmax(axis=1)])


def _refuse_if_large(instance: Instance) -> None:
    n, budget = instance.n, instance.budget
    if n > MOST_NODES or 2**n * sum(math.comb(n, size) for size in range(budget + 1)) > MOST_ENTRIES:
        raise UnsupportedError(
            f"tabular takes at most {MOST_NODES} nodes and {MOST_ENTRIES:,} pairs of state and action set, which "
            f"rules out {n:,} nodes with a budget of {budget:,}. Use dqn or gnn instead."
        )


def _look_up(best_masks: Bits, states: Bits) -> Bits:
    return best_masks[numbers_of(states)]
