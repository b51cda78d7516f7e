"""Five properties that hold for every game: plain, with levels, with types, and with both."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import firstmover as fm

KINDS = {"plain": (0, 0), "levels": (1, 0), "types": (0, 1), "both": (1, 1)}
SHOPS, WEEKS, VISITORS = list("abcd"), 16, 400
every_kind = pytest.mark.parametrize("kind", KINDS)


def game(kind, **more):
    levels, types = KINDS[kind]
    return fm.Game(
        context={"shop": {"kind": "category"}, "advert": {"default": 0}},
        parameters={
            "keen": {"start": 2, "sd": 2, **({"by": "shop"} if levels else {})},
            "slope": {"start": 0.05, "sd": 0.05, **({"by": "follower.types"} if types else {})},
            "lift": {"start": 0, "sd": 1},
        },
        actions={"price": {"min": 20, "max": 100, "step": 1}},
        options=["buy", "leave"],
        follower_utility={"buy": "keen - slope * price + lift * advert", "leave": "0"},
        leader_profit={"buy": "price - 15"},
        **({"types": 2} if types else {}),
        **more,
    )


def visits(kind, shops=SHOPS, seed=0, shift=None):
    """Return a simulated log. `shift(log)` is added to the log odds of buying."""
    random, (levels, types) = np.random.default_rng(seed), KINDS[kind]
    log = pd.MultiIndex.from_product([range(1, WEEKS + 1), shops], names=["round", "shop"])
    log = log.to_frame(index=False)
    log["price"] = 30.0 + (19 * log["round"] + 13 * log.shop.map(SHOPS.index)) % 50
    log["advert"] = 1.0 * (log["round"] % 4 == 2)
    log.loc[log["round"] == WEEKS, "advert"] = 0.1
    keen = 2.5 + levels * 0.3 * (log.shop.map(SHOPS.index) - 1.5) + 0.5 * log.advert
    keen = keen + (shift(log) if shift else 0)
    slopes = [0.04, 0.09] if types else [0.06]
    buy = random.binomial(VISITORS, np.mean([expit(keen - x * log.price) for x in slopes], axis=0))
    return log.assign(buy=buy, leave=VISITORS - buy)


def plan(kind, log, **more):
    return fm.advise(game(kind), log, each="shop", followers=VISITORS, horizon=10, **more)


def prices(advice):
    return np.array([row.best.action["price"] for row in advice.plan])


def bought(advice):
    return np.array([row.forecast["buy"].mean for row in advice.plan])


def told(result):
    return {x.code: x.message for x in result.warnings if x.code != "extrapolation"}


@pytest.mark.parametrize(("without", "with_by"), [("plain", "levels"), ("types", "both")])
@pytest.mark.parametrize("jump", [0, -1.2])
def test_one_level_is_the_game_without_by(without, with_by, jump):
    log = visits(without, ["a"], shift=lambda log: jump * (log["round"] > 10))
    one, other = plan(without, log), plan(with_by, log)
    assert one.actions == other.actions
    assert one.best.action == other.best.action
    assert one.gain.to_dict() == other.gain.to_dict()
    assert told(one).keys() == told(other).keys()
    assert ("changed" in told(one)) == bool(jump)


@every_kind
@pytest.mark.parametrize(
    ("column", "factor", "code"), [("leave", 100, "odd_rounds"), ("price", 100, "outside_bounds")]
)
def test_no_single_cell_decides_the_advice(kind, column, factor, code):
    log = visits(kind)
    clean = plan(kind, log.drop(index=29))
    log.loc[29, column] *= factor
    damaged = plan(kind, log)
    assert "round 8" in told(damaged)[code].lower()
    assert code in told(fm.fit(game(kind), log))
    assert prices(damaged) == pytest.approx(prices(clean), abs=3)
    assert damaged.gain.estimate == pytest.approx(clean.gain.estimate, rel=0.25)


@every_kind
def test_an_effect_moves_no_further_than_the_rows_that_exercised_it_show(kind):
    """The last week sells well with the advert hardly on. The advert must not get the credit."""
    log = visits(kind, shift=lambda log: 1.0 * (log["round"] == WEEKS))
    rows = [{"shop": "b", "price": 60, "advert": x} for x in (0, 1)]
    off, on = (row.forecast["buy"].mean for row in fm.predict(game(kind), log, rows=rows).rows)
    assert 0 < np.log(on / (1 - on)) - np.log(off / (1 - off)) < 1.2


@every_kind
def test_the_action_played_costs_no_more_than_best_and_its_saving(kind):
    analysis = fm.Analysis(game(kind), visits(kind).query("round <= 3"))
    rows = analysis.advise(each="shop", followers=VISITORS, horizon=200).plan
    asked = [{**row.context, **row.action} for row in rows]
    for row, played in zip(rows, analysis.predict(asked).rows, strict=True):
        cost, saving = (row.experiment.cost, row.experiment.saving) if row.experiment else (0, 0)
        assert cost <= saving
        # The estimates alone judge an action otherwise than the whole belief, by about the regret.
        extra = played.expected_cost - row.best.expected_cost
        assert -1e-9 <= extra <= saving / VISITORS + 2 * row.best.expected_regret
        assert row.gain.estimate >= 0


@pytest.mark.parametrize("kind", ["levels", "both"])
@pytest.mark.parametrize(("weeks", "verb"), [("round > 12", "stopped"), ("round < 7", "started")])
def test_a_level_that_stops_or_starts_selling_leaves_the_others_alone(kind, weeks, verb):
    log = visits(kind)
    clean, silent = plan(kind, log), log.eval(f"shop == 'a' and {weeks}")
    log.loc[silent, ["buy", "leave"]] = 0, VISITORS
    advice = plan(kind, log)
    assert f"shop 'a' {verb} selling" in told(advice)["changed"]
    assert prices(advice)[1:] == pytest.approx(prices(clean)[1:], abs=3)
    assert advice.plan[0].action is not None
    assert (bought(advice)[0] < 5) == (verb == "stopped")


@every_kind
def test_an_analysis_extended_is_a_fresh_one(kind):
    log = visits(kind)
    earlier = fm.Analysis(game(kind), log.query("round < 15"))
    before = earlier.fit.to_dict()
    later, fresh = earlier.extend(log.query("round >= 15")), fm.Analysis(game(kind), log)
    assert later.fit.log_likelihood == pytest.approx(fresh.fit.log_likelihood, abs=1e-4)
    assert later.advise(each="shop").actions == fresh.advise(each="shop").actions
    assert earlier.fit.to_dict() == before
