"""Short trainings, which fail if nothing is learned."""

import dataclasses

import numpy as np
import pytest
from oracles import all_states, full_model, state_number

from nrmab_agents import Task, load, make
from nrmab_envs import Instance, make_instance

# Node 0 pays most at once but relapses, node 1 stays active, and node 2 is worth little but reaches nodes 3 and 4.
# Only an agent that looks ahead and sees the edges puts node 0 last.
TRAP = Instance(
    edges=[(2, 3), (2, 4)],
    cascade_probs=0.6,
    transitions=[[[0, 1], [0, 1]], [[0, 0.9], [0.8, 0.8]], [[0, 0.9], [0.6, 0.6]], [[0, 0.1]] * 2, [[0, 0.1]] * 2],
    values=[1.6, 1.2, 0.2, 1.5, 1.5],
    budget=1,
    discount=0.9,
)


def share_of_the_optimal_gain(agent, instance):
    """By exact evaluation on the brute-force model, from the all-inactive state."""
    masks, kernel, rewards = full_model(instance)
    chosen = np.searchsorted(state_number(masks), state_number(agent.act(all_states(instance.n))))
    nothing = best = its = np.zeros(len(rewards))
    for _ in range(300):
        nothing = kernel[:, 0] @ (rewards + instance.discount * nothing)
        best = (kernel @ (rewards + instance.discount * best)).max(axis=1)
        its = kernel[np.arange(len(chosen)), chosen] @ (rewards + instance.discount * its)
    return (its[0] - nothing[0]) / (best[0] - nothing[0])


def relative_gain(agent, instance, episodes):
    def reward(player):
        player.fit(task := Task(instance, seed=1000))
        envs = task.make_vec(episodes)
        states, total = envs.reset(seed=1000)[0], 0
        for _ in range(task.horizon):
            states, rewards, *_ = envs.step(player.act(states))
            total += rewards.sum()
        return total

    nothing = reward(make("none"))
    return (reward(agent) - nothing) / (reward(make("whittle")) - nothing)


@pytest.mark.parametrize(
    ("name", "options"),
    [("tabular", {}), ("dqn", {"steps": 200}), ("gnn", {"steps": 200}), ("ppo", {"steps": 40, "gae_lambda": 0.8})],
)
def test_each_learner_comes_near_the_optimum(learner, name, options):
    agent, untrained = learner(name, **options), learner(name, steps=1)
    agent.fit(Task(TRAP))
    untrained.fit(Task(TRAP))
    assert share_of_the_optimal_gain(agent, TRAP) > 0.97 > share_of_the_optimal_gain(untrained, TRAP)


def test_looking_one_round_ahead_is_not_enough_there():
    agent = make("optimal")
    agent.fit(Task(dataclasses.replace(TRAP, discount=0)))
    assert share_of_the_optimal_gain(agent, TRAP) < 0.9


def test_a_gnn_beats_whittle_on_a_graph_fifty_times_the_size(learner, tmp_path):
    agent = learner("gnn", steps=250)
    agent.fit(Task(make_instance("NRMAB-Relapse-v0", nodes=200, budget=2, instance_seed=100)))
    agent.save(tmp_path / "gnn.safetensors")
    large = make_instance("NRMAB-Relapse-v0", nodes=10_000, budget=100, instance_seed=101)
    assert relative_gain(load(tmp_path / "gnn.safetensors"), large, episodes=4) > 1.1
