"""Periods in which slow sellers sold nothing, and their prices. All sales are simulated."""

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.logs import read_log

GAME = fm.Game(
    context={name: {"kind": "category"} for name in ("store", "product")}
    | {"week": {"kind": "date"}, "offer": {"default": 0}},
    parameters={"base": {"start": 0, "sd": 3}, "own": {"start": -1, "sd": 3}},
    actions={"price": {"min": 1, "max": 9}},
    responses={"units": {"distribution": "poisson", "mean": "exp(base + own * log(price / 4))"}},
    leader_profit="(price - 2) * units",
)


def shelves(together):
    """Six shops, each a little dearer than the one before, sell five slow products."""
    random, weeks = np.random.default_rng(0), pd.date_range("2025-01-06", periods=60, freq="7D")
    index = pd.MultiIndex.from_product([weeks, list("abcdef"), list("vwxyz")])
    offer = random.random((60, 1 if together else 6, 5)) < 0.3
    price = 4 + 0.1 * np.arange(6)[:, None] - offer
    table = index.to_frame(index=False, name=["week", "store", "product"]).assign(
        price=price.ravel(), offer=np.broadcast_to(offer, price.shape).ravel() * 1
    )
    return table.assign(units=random.poisson(0.8 * (table.price / 4) ** -3))


def test_prices_that_move_together_are_recovered_and_so_is_their_effect():
    table = shelves(together=True)
    sold, whole = table[table.units > 0], fm.fit(GAME, table, trust_model=True).parameters["own"]
    fill, follow = (fm.fit(GAME, sold, zeros=x, trust_model=True) for x in ("fill", "infer"))
    assert follow.parameters["own"].estimate == pytest.approx(whole.estimate, abs=whole.se)
    assert fill.parameters["own"].estimate > whole.estimate + 5 * whole.se
    assert "--zeros infer" in str(fill) and "guessed_prices" not in str(follow)

    log = read_log(GAME.spec, sold, zeros="infer")
    read = dict(zip(GAME.spec.setting_names, log.settings, strict=True))
    shop = np.array(["abcdef".index(x) for x in log.labels["store"]])[read["store"].astype(int)]
    assert read["price"] == pytest.approx(4 + 0.1 * shop - read["offer"])
    assert read["offer"][log.rounds == 59].sum() == table.offer[-30:].sum()


def test_slow_sellers_do_not_all_start_and_end_with_a_sale_and_a_new_one_starts_late():
    table = shelves(together=True)
    table = table[(table["product"] != "z") | (table.week > "2025-08-01")]
    sold = table[table.units > 0]
    fill, infer = (read_log(GAME.spec, sold, zeros=x) for x in ("fill", "infer"))
    assert fill.responses[0, 0, fill.rounds == 59].min() > 0
    for week in 0, 59:
        truth = table[table.week == table.week.unique()[week]].units
        read = infer.responses[0, 0, infer.rounds == week]
        assert read.sum() == truth.sum() and len(truth) - 1 <= len(read) <= len(truth)


def test_prices_that_shops_keep_for_themselves_are_not_followed():
    table = shelves(together=False)
    table["price"] = 4 - table.groupby([table.index // 300, "store", "product"]).offer.transform(
        "first"
    )
    fill, follow = (read_log(GAME.spec, table[table.units > 0], zeros=x) for x in ("fill", "infer"))
    prices = ({tuple(x[1:4]): x[0] for x in log.settings.T} for log in (fill, follow))
    assert next(prices).items() <= next(prices).items()


@pytest.mark.parametrize(("flags", "written"), [({}, "infer"), ({"zeros": "fill"}, "fill")])
def test_a_draft_infers_them_unless_told_not_to(flags, written):
    table = shelves(together=True).drop(columns="offer")
    game = fm.draft(table[table.units > 0], margin=0.4, **flags)
    assert f'zeros = "{written}"' in game.spec.text
