"""Driving an agent from a loop of one's own."""

import gymnasium
import numpy as np
import pytest

import nrmab_agents
from nrmab_agents import Task, View
from nrmab_agents.contract import task_for
from nrmab_envs import InputError, Rules, make_instance


@pytest.mark.parametrize(
    ("name", "rules"), [("whittle", {"report_prob": 0.2, "rest": 2}), ("thompson", {"hidden_model": True})]
)
def test_a_loop_on_the_envs_view_repeats_the_leaderboards_episode(name, rules):
    spec = "NRMAB-Tiny-v0" + "".join(f":{rule}={value}" for rule, value in rules.items())
    env, agent = gymnasium.make("NRMAB-Tiny-v0", **rules), nrmab_agents.make(name)
    agent.fit(task_for(agent, Task(env.unwrapped.instance, rules=env.unwrapped.rules)))
    env.reset(seed=2**63)
    total = sum(env.step(agent.decide(View.of(env))[0])[1] for _ in range(30))
    scored = nrmab_agents.evaluate(spec, name, seeds=1, episodes=1, workers=1).summary()
    assert total == pytest.approx(scored["cumulative_reward"][0])


def test_a_vector_envs_view_is_what_it_has_shown():
    envs = gymnasium.make_vec("NRMAB-Tiny-v0", 3, report_prob=0.5, rest=1)
    envs.reset(seed=0)
    seen, *_, info = envs.step(envs.action_space.sample())
    view = View.of(envs)
    shown = [seen, info["action_mask"], info["treated"], info["revealed"]]
    np.testing.assert_array_equal([view.states, view.eligible, view.treated, view.revealed], shown)
    envs.reset(options={"reset_mask": np.array([True, False, False])})
    with pytest.raises(InputError, match="same round"):
        View.of(envs)
    with pytest.raises(InputError, match="pass the arrays to View"):
        View.of(gymnasium.make_vec("NRMAB-Tiny-v0", 2, vectorization_mode="sync"))


@pytest.mark.parametrize(
    ("spec", "rules", "lacking"),
    [
        ("whittle", Rules(report_prob=0.2), "treated and revealed"),
        ("degree", Rules(rest=1), "eligible"),
        ("planner:quota=1:effort=0.01", Rules(), "treated"),
        ("wiql", Rules(hidden_model=True), "treated"),
    ],
)
def test_a_view_without_what_the_agent_needs_is_refused(spec, rules, lacking):
    instance, agent = make_instance("NRMAB-Equity-v0"), nrmab_agents.make(spec)
    agent.fit(Task(instance, rules=rules))
    states = np.zeros((1, instance.n))
    agent.decide(View(0, states))
    with pytest.raises(InputError, match=f"lacks {lacking}, which"):
        agent.decide(View(1, states))
