"""Comparing a learner on a device with the same learner on the CPU."""

import copy
import dataclasses
import time
import warnings
from typing import NamedTuple

import numpy as np

from nrmab_agents.agent import Task
from nrmab_agents.learners import devices
from nrmab_agents.learners.agents import PPO, QLearner
from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_agents.learners.experience import REFERENCE
from nrmab_agents.learners.q_learning import LONGEST_STRETCH, Adam, FrozenQ, Source, update
from nrmab_agents.learners.requirements import torch_threads
from nrmab_envs.checks import Floats

VALUE_TOLERANCE = 0.01
"""Rounding each layer's results otherwise moves Q by about 1e-5 on 500 nodes, and by up to 1e-3 on 20,000."""

UPDATE_TOLERANCE = 0.05
"""Wider, since Adam's first step is as long for a gradient that is all rounding as for any other."""

_Q_STEPS, _PPO_STEPS = 2 * LONGEST_STRETCH, 4  # Half of them warm up, and half are timed.


class Comparison(NamedTuple):
    """How a learner on a device compares with itself on the CPU. Errors are shares of the size of the CPU's numbers."""

    ran_on: str
    value_error: float  # In the Q-values, or ppo's scores and values, from the same weights.
    update_error: float  # In what one update on the same experience changes of those.
    cpu_seconds: float  # Of a training step.
    device_seconds: float

    @property
    def agrees(self) -> bool:
        """Whether both errors are within their tolerances."""
        return self.value_error <= VALUE_TOLERANCE and self.update_error <= UPDATE_TOLERANCE


def compare(learner: QLearner | PPO, task: Task) -> Comparison:
    """Train briefly on the CPU and on the task's device, and then give both the same weights and experience."""
    tasks = dataclasses.replace(task, device="cpu"), task
    brief = dataclasses.replace(learner, steps=_PPO_STEPS if isinstance(learner, PPO) else _Q_STEPS)
    with warnings.catch_warnings(), torch_threads(learner.requires):
        warnings.filterwarnings("ignore", "You are trying to run PPO on the GPU")  # That is what is being measured.
        cpu_seconds, weights = _step_seconds(brief, tasks[0]), brief.weights
        if isinstance(learner, PPO):
            on_cpu, on_device = _ppo_outputs(learner, tasks, weights)
        else:
            on_cpu, on_device = _q_values(learner, tasks, weights)
        device_seconds = _step_seconds(brief, task)
    errors = _error(on_cpu[0], on_device[0]), _error(on_cpu[1] - on_cpu[0], on_device[1] - on_device[0])
    return Comparison(str(brief.ran_on), *errors, cpu_seconds, device_seconds)


def _step_seconds(learner: QLearner | PPO, task: Task) -> float:
    """Fit, and return the mean time of a step in the later half, when compiling and starting the GPU are over."""
    times = []
    learner.fit(task, lambda *_: times.append(time.perf_counter()))
    return float(np.mean(np.diff(times[len(times) // 2 - 1 :])))


def _q_values(learner: QLearner, tasks: tuple[Task, Task], weights: Weights) -> list[Floats]:
    """For each task's device, (2, episodes, 1 + twins) a batch's Q before and after an update, less its references'."""
    networks, results = [learner.network_with(task, weights) for task in tasks], []
    sources = [
        Source(task, learner, network.device, np.random.default_rng(task.seed))
        for task, network in zip(tasks, networks, strict=True)
    ]
    # The CPU plays and sets the targets for both, because rounding may turn a near tie into another pick.
    frozen = FrozenQ(networks[0])
    *_, batch = (sources[0].play(frozen) for _ in range(3))  # The first round's states may all be alike.
    targets, luck = sources[0].targets(batch, frozen)
    for source, network in zip(sources, networks, strict=True):
        optimiser = Adam(network.parameters())
        before = source.live_q(batch, network)
        update(optimiser, before, targets, luck, learner.learning_rate)
        values = np.array([before.values, source.live_q(batch, network).values], float)
        results.append(values - values[..., REFERENCE, None])  # Q is learned only up to a constant.
    return results


def _ppo_outputs(learner: PPO, tasks: tuple[Task, Task], weights: Weights) -> list[Floats]:
    """For each task's device, (2, rollout, n + 1) the mean scores and the value, before and after one update."""
    from nrmab_agents.learners.ppo import Training

    trainings, results = [Training(task, dataclasses.replace(learner, epochs=1)) for task in tasks], []
    gatherer = Training(tasks[0], dataclasses.replace(learner, learning_rate=0))
    weights = {name: weights[name] for name in gatherer.model.policy.state_dict()}
    devices.set_weights(gatherer.model.policy, weights)
    gatherer.step()
    for training in trainings:
        devices.set_weights(training.model.policy, weights)
        rollout = copy.copy(gatherer.model.rollout_buffer)
        before = training.outputs(rollout.observations)
        training.learn_from(rollout)
        results.append(np.array([before, training.outputs(rollout.observations)], float))
    return results


def _error(expected: Floats, found: Floats) -> float:
    return float(np.linalg.norm(found - expected) / (np.linalg.norm(expected) or 1))
