import numpy as np

import nrmab_agents
import nrmab_envs


def test_it_keeps_the_contract():
    nrmab_agents.check_agent("pagerank")


def test_its_scenario_takes_options_and_follows_the_seed():
    ring = nrmab_envs.make_instance("SmallWorld-v0", nodes=30, rewiring=0)
    assert np.bincount(ring.edges.ravel()).tolist() == [4] * 30
    first, again, other = (nrmab_envs.make_instance("SmallWorld-v0", instance_seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_it_treats_the_hub_unless_that_is_active():
    star = [(0, 3), (1, 3), (2, 3)]
    transitions = np.tile([[0.0, 0.8], [0.9, 1.0]], (4, 1, 1))
    agent = nrmab_agents.make("pagerank")
    agent.fit(nrmab_agents.Task(nrmab_envs.Instance(star, 0.2, transitions, np.ones(4), budget=1)))

    masks = agent.act(np.array([[0, 0, 0, 0], [1, 0, 1, 1]], np.int8))

    assert masks.tolist() == [[0, 0, 0, 1], [0, 1, 0, 0]]
