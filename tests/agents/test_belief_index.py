import markovianbandit
import numpy as np
import pytest

from nrmab_agents.planners.belief_index import belief_indices
from nrmab_agents.planners.whittle import two_state_indices
from nrmab_envs import make_instance


def nodes(count):
    """Transitions from each profile, and arbitrary ones, which may flip when untreated or be hurt by treatment."""
    drawn = [
        make_instance(nodes=count, edges=0, profile=name).transitions for name in ("paper", "spillover", "relapse")
    ]
    return np.concatenate([*drawn, np.random.default_rng(0).random((3 * count, 2, 2))])


def chain_of_beliefs(p, report_prob, also, length=60):
    """A node as a finite bandit. Its states are the beliefs that it drifts through from 0, 1, p01, p11 and `also`."""
    beliefs = np.empty((5, length))
    beliefs[:, 0] = 0, 1, p[0, 1], p[1, 1], also
    for t in range(1, length):
        beliefs[:, t] = p[0, 0] + (p[1, 0] - p[0, 0]) * beliefs[:, t - 1]
    beliefs = beliefs.ravel()
    rewards = np.outer(p[0], 1 - beliefs) + np.outer(p[1], beliefs)
    kernels = np.zeros((2, len(beliefs), len(beliefs)))
    for i, belief in enumerate(beliefs):
        kernels[0, i, i + ((i + 1) % length > 0)] = 1 - report_prob
        kernels[1, i, [2 * length, 3 * length]] = (1 - report_prob) * np.array([1 - belief, belief])
    kernels[:, :, 0] += report_prob * (1 - rewards)
    kernels[:, :, length] += report_prob * rewards
    return beliefs, markovianbandit.restless_bandit_from_P0P1_R0R1(*kernels, *rewards)


@pytest.mark.parametrize(("report_prob", "discount"), [(0, 0.95), (0, 0.6), (0.2, 0.95), (0.7, 0.9)])
def test_indices_match_markovianbandit_on_the_chain_of_beliefs(report_prob, discount):
    for p in nodes(3):
        length = int(np.clip(np.log(1e-7) / np.log(abs(p[1, 0] - p[0, 0])), 4, 100))
        beliefs, bandit = chain_of_beliefs(p, report_prob, also=0.37, length=length)
        ours = belief_indices(p[None], discount, float(report_prob), beliefs[:, None].copy())
        np.testing.assert_allclose(ours[:, 0], bandit.whittle_indices(discount=discount), atol=1e-5)


@pytest.mark.parametrize("discount", [0.0, 0.95, 0.9999])
def test_with_certain_reports_it_is_the_index_of_the_state(discount):
    certain = np.indices((2,) * 4).reshape(4, -1).T.reshape(-1, 2, 2)
    transitions = np.concatenate([nodes(50), certain])
    ours = belief_indices(transitions, discount, 1.0, np.repeat([[0.0], [1.0]], len(transitions), axis=1))
    expected = two_state_indices(transitions, np.ones(len(transitions)), discount)
    np.testing.assert_allclose(ours.T, expected, rtol=1e-6, atol=1e-6)


def test_a_node_that_never_changes_unaided_has_a_closed_form():
    # One treatment makes it active for good, so it earns 1 - belief in every round.
    beliefs = np.linspace(0, 1, 5)[:, None].copy()
    ours = belief_indices(np.array([[[0.0, 1], [1, 1]]]), 0.9, 0.0, beliefs)
    np.testing.assert_allclose(ours, (1 - beliefs) / (1 - 0.9), atol=1e-9)
