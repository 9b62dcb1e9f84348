"""The belief filter against exact filtering on small graphs, and against what really happens on large ones."""

import dataclasses

import numpy as np
import pytest
from oracles import (
    WAYS,
    all_states,
    cascade_matrix,
    each_way,
    in_round,
    next_state_distribution,
    random_instance,
    with_schedule,
    with_streaks,
    with_way,
)

from nrmab_envs import Rules, make_instance
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator


def play(instance, report_prob, rows, rounds):
    """Under random treatment, each round's true states and the arguments of `update`."""
    episodes, rng = Episodes(Simulator(instance), range(rows), Rules(report_prob)), np.random.default_rng(0)
    for t in range(rounds):
        yield episodes.states, (t, episodes.seen, episodes.treated, episodes.revealed, episodes.seen_streaks)
        episodes.step((rng.random(episodes.states.shape).argsort() < instance.budget).astype(np.int8))


def errors_against_exact(instance, report_prob, rows=6, rounds=8):
    """(rounds, rows, n), against Bayes' rule on the joint distribution over all states."""
    states, beliefs, errors = all_states(instance.n), BeliefFilter(instance), []
    cascades = [cascade_matrix(in_round(instance, t)) for t in range(1 if instance.schedule is None else 2)]
    joint = np.ones((rows, len(states)))

    def fits(seen):
        return ((seen[:, None] < 0) | (seen[:, None] == states)).all(axis=2)

    for _, (t, seen, treated, revealed, _) in play(instance, report_prob, rows, rounds):
        if t:
            cascade = cascades[(t - 1) % len(cascades)]
            kernels = [[next_state_distribution(instance, s, mask, cascade) for s in states] for mask in treated]
            joint = np.einsum("rs,rst->rt", joint * fits(revealed), kernels)
        joint = joint * fits(seen)
        joint /= joint.sum(axis=1, keepdims=True)
        errors.append(np.abs(beliefs.update(t, seen, treated, revealed).chances - joint @ states))
    return np.array(errors)


@pytest.mark.parametrize("report_prob", [0, 0.4])
def test_it_is_exact_without_edges(report_prob):
    assert errors_against_exact(random_instance(0, m=0), report_prob).max() < 1e-12


@each_way()
def test_a_first_round_is_exact_but_for_sampling(way):
    assert errors_against_exact(with_way(random_instance(1), way), 0, rounds=2).max() < 0.004


@pytest.mark.parametrize("chance", [0.3, 0.9, 1.0])
@each_way([way for way in WAYS if way["hops"] is None])
def test_seeing_one_end_of_an_edge_is_exact_after_a_first_round(chance, way):
    pair = dataclasses.replace(random_instance(3, n=2, m=1, budget=0), cascade_probs=chance, **way)
    assert errors_against_exact(pair, 0.5, rows=40, rounds=2).max() < 0.001


@pytest.mark.parametrize("report_prob", [0, 0.4])
@pytest.mark.parametrize("scheduled", [False, True])
def test_it_stays_near_exact_filtering(report_prob, scheduled):
    instance = make_instance(nodes=6, edges=7, profile="relapse", budget=1, cascade_prob=0.15)
    errors = errors_against_exact(with_schedule(instance, 2) if scheduled else instance, report_prob)
    assert errors.mean() < (0.03 if scheduled else 0.012)


@each_way(WAYS[1:])
def test_it_stays_near_exact_filtering_however_the_cascade_runs(way):
    profile = "relapse" if way["spreads"] == "active" else "outbreak"
    instance = with_way(make_instance(nodes=5, edges=6, profile=profile, budget=1, cascade_prob=0.15), way)
    assert errors_against_exact(instance, 0.4, rows=4).mean() < 0.012


@each_way([{}, {"directed": True, "hops": 1}])
def test_an_infection_is_the_mirror_image_with_streaks_too(way):
    instance = with_streaks(with_way(random_instance(2), way), 3, start=1)
    flipped = {"transitions": 1 - instance.transitions[:, ::-1], "streaks": -instance.streaks[:, ::-1], "start": 0}
    with pytest.warns(UserWarning, match="Treatment lowers"):
        mirror = dataclasses.replace(instance, spreads="inactive", **flipped)
    ours, theirs = BeliefFilter(instance), BeliefFilter(mirror)
    vars(theirs)["_likeness"] = ours._likeness  # It is simulated, on coins that the mirror would read differently.
    for _, (t, seen, treated, revealed, streaks) in play(instance, 0.3, 5, 6):
        belief = ours.update(t, seen, treated, revealed, streaks)
        seen, revealed = (np.where(each < 0, each, 1 - each) for each in (seen, revealed))
        image = theirs.update(t, seen, treated, revealed, streaks)
        np.testing.assert_allclose(image.chances, 1 - belief.chances, atol=1e-9)
        np.testing.assert_allclose(image.streaks, belief.streaks[..., ::-1], atol=1e-9)


@pytest.mark.parametrize(
    ("scenario", "report_prob", "tolerance"),
    [
        ("Hidden", 0.2, 0.03),
        ("Hidden", 0, 0.03),
        ("Meetings", 0.2, 0.04),
        ("Households", 0, 0.04),
        ("Dropout", 0.2, 0.02),
        ("Dropout", 0, 0.03),
        ("Followers", 0.2, 0.03),
        ("Outbreak", 0.2, 0.03),
    ],
)
def test_it_is_calibrated(scenario, report_prob, tolerance):
    """Of the unseen nodes that are given a chance of about x, a share x is active."""
    instance = make_instance(f"NRMAB-{scenario}-v0", instance_seed=100)
    beliefs = BeliefFilter(instance)
    pairs = [
        (beliefs.update(*view).chances[view[1] < 0], true[view[1] < 0])
        for true, view in play(instance, report_prob, 64, 30)
    ]
    chances, active = map(np.concatenate, zip(*pairs, strict=True))
    tenth = np.minimum(10 * chances, 9).astype(int)
    counts, gaps = np.bincount(tenth), np.bincount(tenth, chances - active)
    assert (counts > 2000).sum() >= 4
    assert (np.abs(gaps) <= tolerance * counts)[counts > 2000].all()
    assert chances.mean() == pytest.approx(active.mean(), rel=0.05)


def test_rows_in_different_rounds_get_what_they_would_alone():
    instance = with_schedule(make_instance(nodes=40, profile="relapse"), 3)
    beliefs, views = BeliefFilter(instance), [view for _, view in play(instance, 0.3, 1, 40)]
    one_by_one = np.vstack([beliefs.update(*view).chances for view in views])
    rounds, *arrays = zip(*views, strict=True)
    together = (
        BeliefFilter(instance)
        .advance(Belief(np.roll(one_by_one, 1, axis=0)), np.array(rounds), *map(np.vstack, arrays))
        .chances
    )
    np.testing.assert_array_equal(together, one_by_one)
    np.testing.assert_array_equal(
        beliefs.update(*views[-1]).chances, one_by_one[-1:]
    )  # Asking twice does not play twice.
    np.testing.assert_array_equal(np.vstack([beliefs.update(*view).chances for view in views]), one_by_one)


def test_sure_beliefs_that_turn_out_wrong_stay_probabilities():
    instance = dataclasses.replace(random_instance(0), cascade_probs=1.0, transitions=[[[0, 1], [1e-300, 1]]] * 5)
    beliefs, rng = BeliefFilter(instance), np.random.default_rng(0)
    for t in range(6):
        seen, revealed = rng.integers(-1, 2, (2, 200, 5), np.int8)
        chances = beliefs.update(t, seen, (revealed >= 0).astype(np.int8), revealed).chances
        assert ((chances >= 0) & (chances <= 1)).all() and (chances == seen)[seen >= 0].all()
