"""How `Episodes` applies the rules, against bookkeeping done by hand."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from nrmab_envs import InputError, Rules, make_instance
from nrmab_envs.simulation.episodes import Episodes, IneligibleError
from nrmab_envs.simulation.lottery import tie_breakers
from nrmab_envs.simulation.simulator import Simulator

INSTANCE = make_instance(nodes=45, budget=3)
SIMULATOR = Simulator(INSTANCE)
IMPLAUSIBLE = 1e-4


def pick(rng, eligible):
    ranks = np.where(eligible, rng.random(eligible.shape), 2).argsort().argsort()
    return ((ranks < INSTANCE.budget) & eligible).astype(np.int8)


def test_rules_and_a_schedule_of_one_row_leave_the_episodes_alone():
    one_row = Simulator(dataclasses.replace(INSTANCE, schedule=INSTANCE.cascade_probs[None]))
    plain, scheduled, rng = Episodes(SIMULATOR, range(20)), Episodes(one_row, range(20)), np.random.default_rng(0)
    every, strict = (Episodes(SIMULATOR, range(20), rules) for rules in (Rules(1.0), Rules(0.3, 2, True)))
    for _ in range(12):
        masks = pick(rng, strict.eligible)
        rewards = plain.step(masks)
        for other in (scheduled, every, strict):
            assert (other.step(masks) == rewards).all() and (other.states == plain.states).all()
        assert (every.seen == plain.states).all()


def test_what_is_seen_and_revealed():
    episodes, rng = Episodes(SIMULATOR, range(50), Rules(report_prob=0.0)), np.random.default_rng(0)
    assert (episodes.seen == 0).all() and (episodes.treated == 0).all() and (episodes.revealed == -1).all()
    for _ in range(3):
        before, masks = episodes.states, pick(rng, episodes.eligible)
        episodes.step(masks)
        assert (episodes.seen == -1).all() and (episodes.treated == masks).all()
        assert (episodes.revealed == np.where(masks, before, -1)).all()
    episodes.restart(np.arange(50) == 7, 1)
    assert (episodes.seen[7] == 1).all() and (episodes.treated[7] == 0).all() and (episodes.revealed[7] == -1).all()
    assert (episodes.seen[8] == -1).all() and (episodes.treated[8] == masks[8]).all()


def test_reports_and_ties_are_fair_coins_that_ignore_the_actions():
    busy, idle = (Episodes(SIMULATOR, range(2000), Rules(report_prob=0.3)) for _ in range(2))
    rng, draws = np.random.default_rng(0), []
    for _ in range(3):
        busy.step(pick(rng, busy.eligible))
        idle.step(np.zeros_like(idle.states))
        shown = busy.seen >= 0
        assert (shown == (idle.seen >= 0)).all() and (busy.seen[shown] == busy.states[shown]).all()
        assert (tie_breakers(busy) == tie_breakers(idle)).all()
        assert stats.binomtest(shown.sum(), shown.size, 0.3).pvalue > IMPLAUSIBLE
        assert stats.kstest(tie_breakers(busy).ravel(), "uniform").pvalue > IMPLAUSIBLE
        draws.append((shown.ravel(), np.roll(shown, 1).ravel(), tie_breakers(busy).ravel(), idle.states.ravel()))
    coins, states = np.vstack([draw[:3] for draw in draws]), np.vstack([draw[3] for draw in draws])
    assert np.corrcoef(coins, states)[:9] == pytest.approx(np.eye(9, 12), abs=0.015)


@pytest.mark.parametrize("rest", [1, 4, 300])
def test_rest_with_rows_that_wait_and_restart(rest):
    episodes, rng = Episodes(SIMULATOR, range(6), Rules(rest=rest)), np.random.default_rng(0)
    last_treated = np.full(episodes.states.shape, -np.inf)
    for step in range(400):
        assert (episodes.eligible == (episodes.rounds[:, None] > last_treated + rest)).all()
        masks, rows = pick(rng, episodes.eligible), (rng.random(6) < 0.5) | (step % 9 > 0)
        last_treated = np.where(masks * rows[:, None], episodes.rounds[:, None], last_treated)
        episodes.step(masks) if rows.all() else episodes.step_rows(rows, masks)
        if step % 50 == 49:
            episodes.restart(np.arange(6) < 2)
            last_treated[:2] = -np.inf


def test_a_refused_mask_changes_nothing():
    episodes, twin = (Episodes(SIMULATOR, [0], Rules(0.5, rest=2)) for _ in range(2))
    masks = np.eye(INSTANCE.n, dtype=np.int8)[:, None]
    for each in (episodes, twin):
        each.step(masks[7])
    with pytest.raises(IneligibleError, match="node 7, which must rest for 2 more"):
        episodes.step(masks[7] + masks[1])
    for wrong, message in [(masks[:4].sum(axis=0, dtype=np.int8), "budget"), (2 * masks[1], "0 or 1")]:
        with pytest.raises(InputError, match=message):
            episodes.step(wrong)
    for name in ("states", "seen", "eligible", "treated", "revealed", "rounds"):
        assert (getattr(episodes, name) == getattr(twin, name)).all()
