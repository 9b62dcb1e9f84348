import numpy as np
import pandas as pd
import pytest
from findings import codes
from scipy import stats

import nrmab_agents
from nrmab_agents.analysis.estimate.checks.effect import effect_by_chance
from nrmab_agents.analysis.estimate.trial import Trial
from nrmab_agents.analysis.plan.lottery import Lottery, rounds_to_show
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_envs import InputError

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("quick")]

N = 30
PEOPLE = pd.DataFrame(
    {"person": [f"p{v}" for v in range(N)], "group": ["far"] * 10 + ["near"] * 20, "eligible": np.arange(N) != 29}
).assign(p00=0.1, p01=np.linspace(0.15, 0.9, N), p10=0.5, p11=0.6)


def log_until(last):
    """Everyone is inactive, and p27 and p28 were treated in the round before the last."""
    log = pd.DataFrame({"round": np.repeat([last - 1, last], N), "person": [*PEOPLE["person"]] * 2, "active": 0})
    return log.assign(treated=(log["person"].isin(["p27", "p28"]) & (log["round"] < last)).astype(int))


def planned(last=2, **options):
    options = {"people": PEOPLE, "budget": 6, "rest": 1, "lottery": 0.3, "horizon": 2} | options
    return nrmab_agents.plan(log_until(last), **options)


def test_draws_are_true_to_the_chances_and_keep_every_floor():
    rng, rows = np.random.default_rng(0), 40_000
    lottery, eligible = Lottery(0.3, 5, np.arange(12) % 3), np.arange(12) != 4
    best = np.isin(np.arange(12), [0, 1, 3, 6, 8]).astype(np.int8)
    chances = lottery.chances(best[None], eligible[None], np.array([[0, 1, 1]]))
    masks = lottery.draw(chances.repeat(rows, axis=0), rng)
    assert (masks.sum(axis=1) == 5).all() and not masks[:, 4].any()
    assert (masks[:, 1::3].sum(axis=1) >= 1).all() and (masks[:, 2::3].sum(axis=1) >= 1).all()
    assert ((chances > 0) & (chances < 1) == eligible).all()
    p_values = [
        stats.binomtest(int(hits), rows, p).pvalue for hits, p in zip(masks.sum(axis=0), chances[0], strict=True)
    ]
    assert min(p_values) > 1e-3


def test_chances_add_up_and_respect_eligibility_rest_and_the_quota():
    made = planned(quota=1)
    chances = made.chances.set_index("person")["chance"]
    assert list(made.chances) == ["person", "chance"] and chances.sum() == pytest.approx(6) == len(made.ranking)
    assert (chances[["p27", "p28", "p29"]] == 0).all() and chances[:27].between(0, 1, "neither").all()
    assert chances[:10].sum() >= 2 - 1e-9 and (made.ranking["group"] == "far").sum() >= 2
    assert "lottery-limited" not in codes(made)


def test_the_draw_is_fixed_by_the_records_and_seed_and_changes_each_week():
    lists = [planned(last, horizon=1).ranking for last in (2, 2, *range(3, 13))]
    assert lists[0].equals(lists[1]) and len({frozenset(each["person"]) for each in lists}) > 7
    everyone, best = pd.concat(lists[1:]), [f"p{v}" for v in range(21, 27)]
    assert (everyone["reason"].str.contains("lottery") != everyone["person"].isin(best)).all()
    assert stats.binomtest(int(everyone["person"].isin(best).sum()), 66, 0.7 + 0.3 * 6 / 27).pvalue > 0.01


def test_its_cost_is_what_the_worse_picks_lose():
    made, lifts = planned(horizon=1, rest=0), PEOPLE["p01"].to_numpy() - 0.1
    cost, low, high = made.forecast.lead("no_lottery", "planner")
    assert low < 0.3 * 6 * (lifts[23:29].mean() - lifts[:29].mean()) < high and high - low < cost


@pytest.mark.parametrize(("n", "places", "untreated", "effect"), [(100, 20, 0.3, 0.12), (60, 5, 0.1, 0.5)])
def test_so_many_rounds_do_show_the_effect_four_times_in_five(n, places, untreated, effect):
    rng, chances = np.random.default_rng(0), 0.8 * (np.arange(n) < places) + 0.2 * places / n
    rounds, shown = rounds_to_show(chances, np.full(n, untreated), np.full(n, untreated + effect)), []
    for _ in range(200):
        own = rng.permuted(np.tile(chances, (rounds, 1)), axis=1)  # The list changes from round to round.
        treated = (rng.random(own.shape) < own).astype(np.int8)
        after = (rng.random(own.shape) < untreated + effect * treated).astype(np.int8)
        found = effect_by_chance(Trial.of(Moves(0 * after, treated, after), own), 1)
        shown.append(found is not None and found.low > 0)
    assert 0.72 < np.mean(shown) < 0.92
    assert rounds_to_show(chances, np.full(n, untreated), np.full(n, untreated)) is None


def test_places_that_would_gain_nothing_go_to_the_lottery():
    made = planned(people=PEOPLE.assign(p01=np.where(np.arange(N) < 2, 0.9, 0.1), p11=0.5))
    assert len(made.ranking) == 6 and made.chances["chance"].sum() == pytest.approx(6)


def test_with_places_for_all_it_says_that_nothing_is_left_to_chance():
    made = planned(budget=28)
    assert "lottery-limited" in codes(made) and len(made.ranking) == 27 and made.rounds_needed is None


def test_without_one_the_chances_are_the_list():
    made = planned(lottery=0)
    assert set(made.chances.query("chance == 1")["person"]) == set(made.ranking["person"])
    assert made.chances["chance"].sum() == 6 and made.rounds_needed is None


@pytest.mark.parametrize("share", [20, -0.1, "0.2", True, np.nan])
def test_a_share_out_of_range_is_refused(share):
    with pytest.raises(InputError, match=r"such as 0\.2"):
        planned(lottery=share)


def test_the_file_is_in_the_order_of_the_logs_rows_so_that_it_can_be_pasted(nrmab):
    log = log_until(2).sample(frac=1, random_state=0).sort_values("round", kind="stable")
    log.to_csv("log.csv", index=False)
    PEOPLE.to_csv("people.csv", index=False)
    done = nrmab("plan", "--log", "log.csv", "--people", "people.csv", "--budget", 6, "--lottery", 0.2, "--horizon", 2)
    assert "It costs" in " ".join(done.out.split()) and "rounds to show" in " ".join(done.out.split())
    assert pd.read_csv("plan/chances.csv")["person"].tolist() == log["person"][N:].tolist()


def test_the_draw_does_not_depend_on_the_order_of_the_rows():
    options = {"budget": 6, "lottery": 1, "horizon": 1}
    first, second = (nrmab_agents.plan(log_until(2)[::way], people=PEOPLE[::way], **options) for way in (1, -1))
    assert set(first.ranking["person"]) == set(second.ranking["person"])


def test_with_no_log_the_date_of_the_states_changes_the_draw():
    sheets = [PEOPLE[["person"]].assign(active=0, date=day) for day in ("2026-01-05", "2026-01-05", "2026-01-12")]
    lists = [nrmab_agents.plan(people=PEOPLE, states=each, budget=6, lottery=1, horizon=1).ranking for each in sheets]
    assert lists[0].equals(lists[1]) and set(lists[0]["person"]) != set(lists[2]["person"])
