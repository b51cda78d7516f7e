"""What a draft makes of simulated shops, what it says of them, and the price lists that follow."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.logs import read_log

PLAIN = ["time", "store", "sku", "units", "price"]


def tables(result):
    return tomllib.loads(result._game.spec.text)


def said(result):
    return {warning.code: warning.message for warning in result.warnings}


def allowed(result):
    action = tables(result)["leader"]["actions"]["price"]
    values = action.get("values") or np.arange(action["min"], action["max"] + 1e-9, action["step"])
    return np.rint(100 * np.array(values)).astype(int)


def test_the_shop_s_endings_are_kept(draft, lines):
    assert set(allowed(draft(lines[PLAIN])[0]) % 10) == {9}
    assert set(allowed(draft(lines[PLAIN], step=0.05)[0]) % 10) == {4, 9}
    round_prices = lines[PLAIN].assign(price=np.round(lines.price * 4) / 4 + 1)
    assert set(allowed(draft(round_prices)[0]) % 25) == {0}


def test_a_catalogue_from_cents_to_hundreds_can_move_every_price(draft, simulate):
    usual = [0.19, 0.45, 1.29, 2.79, 7.49, *np.arange(12, 60, 6) - 0.01, *range(109, 500, 40)]
    goods = {f"Part {at}": price for at, price in enumerate(usual)}
    prices = allowed(draft(simulate(goods, ["Web"], rate=3, moves=0)[PLAIN])[0])
    assert len(prices) < 300
    for cents in np.rint(100 * np.array(usual)):
        near = prices[np.abs(prices / cents - 1) <= 0.1]
        assert near.min() < cents < near.max()
    assert set(prices[(prices > 2000) & (prices < 5000)] % 100) == {99}
    assert set(prices[prices > 20000] % 1000) == {900}


def test_prices_that_never_moved_are_said_to_tell_nothing(draft, lines, simulate):
    result, _ = draft(simulate(moves=0)[PLAIN])
    assert "never moved" in said(result)["steady_prices"] and not result.terms
    assert "not a promise" in result._game.spec.text.replace("\n# ", " ")
    assert not said(draft(lines[PLAIN])[0])


def test_discounts_for_large_orders_are_not_taken_for_a_demand_curve(draft, simulate):
    lines = simulate(moves=0, rate=15)
    large = np.random.default_rng(1).random(len(lines)) < 0.15
    lines.loc[large, "units"] *= 12
    lines.loc[large, "price"] = (0.8 * lines.price).round(2)
    result, export = draft(lines[PLAIN])
    assert said(result).keys() == {"order_size", "steady_prices"}
    assert set(read_log(result._game.spec, export).settings[0]) == set(lines.usual)


def test_an_open_key_is_no_product(draft, simulate):
    lines = simulate({f"Cheese {at}": 3.49 + at for at in range(8)}, ["Web"])
    prices = np.random.default_rng(2).lognormal(2, 1.2, 100).round(2)
    table = pd.concat([lines, lines.sample(100, random_state=0).assign(sku="999", price=prices)])
    assert tables(draft(table[PLAIN])[0])["log"]["exclude"] == {"sku": ["999"]}


def test_costs_are_asked_for_and_never_made_up(draft, lines):
    with pytest.raises(fm.LogError, match="--margin 40%"):
        draft(lines[PLAIN], margin=None)
    assert "margin_unused" in said(draft(lines[[*PLAIN, "cost"]])[0])
    patchy = lines[PLAIN].assign(cost=lines.cost.where(lines.sku > "A-20"))
    with pytest.raises(fm.LogError, match="no cost in 'cost' for 2 products"):
        draft(patchy, margin=None)
    result, _ = draft(patchy, margin=0.25)
    assert tables(result)["terms"]["unit_cost"] == "0.75 * usual(price)"
    assert "unknown_costs" in said(result)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda x: {"cost": x.cost.where(x.sku != "A-10", 9)}, "below_cost"),
        (lambda x: {"store": x.store.where(x.index != 40, x.store + ".")}, "alike_labels"),
        (lambda x: {"promo": np.where(x.price < x.usual, "BOGO", "")}, "unread_column"),
    ],
)
def test_what_looks_wrong_is_said(draft, lines, change, code):
    table = lines[[*PLAIN, "cost"]].assign(**change(lines))
    assert said(draft(table, margin=None)[0]).keys() == {code}


def test_stores_are_added_up_where_a_product_seldom_sells_in_one(draft, simulate):
    table = simulate(stores=[f"Store {at}" for at in range(40)], weeks=20, rate=0.1)[PLAIN]
    result, _ = draft(table)
    assert "store" not in result.columns and "--column store=store" in said(result)["stores_pooled"]
    assert "store" in draft(table, columns={"store": "store"})[0].columns


def test_a_short_export_is_summed_by_day(draft, lines):
    result, _ = draft(lines[lines.time < "2026-01-26"][PLAIN])
    assert "day" in result.columns and "weekdays" in result.terms
    assert "short_export" in said(draft(lines[lines.time < "2026-01-26"][PLAIN], per="week")[0])
    assert "day" in draft(lines[PLAIN], per="day")[0].columns


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ({"margin": 40}, "such as 40%"),
        ({"move": "0%"}, "such as 10%"),
        ({"step": -1}, "above 0"),
        ({"columns": {"prodcut": "sku"}}, "Did you mean 'product'"),
        ({"columns": {"price": "prize"}}, "no column 'prize'"),
        ({"weights": "units"}, "Leave it out"),
    ],
)
def test_a_bad_flag(draft, lines, flags, says):
    with pytest.raises(fm.FirstmoverError, match=says):
        draft(lines[PLAIN], **flags)


def test_the_past_is_doubted_unless_it_was_random(draft, lines):
    assert tables(draft(lines[PLAIN])[0])["log"]["past"] == "observed"
    assert tables(draft(lines[PLAIN], past="random")[0])["log"]["past"] == "random"


def test_nothing_is_overwritten(lines, tmp_path):
    (tmp_path / "game.toml").write_text("mine")
    with pytest.raises(fm.ArgumentError, match="exists, so nothing was written"):
        fm.draft(lines[PLAIN], tmp_path, margin=0.4)
    assert (tmp_path / "game.toml").read_text() == "mine"


def test_a_gap_is_no_demand_for_a_slow_seller_and_an_outage_for_a_fast_one(draft, simulate):
    assert tables(draft(simulate(rate=1.5)[PLAIN])[0])["log"]["zeros"] == "infer"
    fast = simulate(rate=30)
    fast = fast[(fast.sku != "A-10") | ~fast.time.between("2026-02-02", "2026-02-16")]
    assert tables(draft(fast[PLAIN])[0])["log"]["zeros"] == "ignore"
