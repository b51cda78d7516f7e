"""Terms across rows and rounds, against statsmodels on columns made with pandas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Poisson

import firstmover as fm

KEYS = ["store", "product"]
TERMS = {
    "x": "log(price / usual(price))",
    "index": "sum(usual(price * units) * x, per = store) / sum(usual(price * units), per = store)",
    "cheapest": "min(price, per = [product, round])",
}
MEAN = (
    "exp(base + own * x + cross * index + dip * last(x, 2) + rival * cheapest"
    " + habit * log1p(last(units)))"
)


def game(mean=MEAN, **more):
    names = [name for name in ("own", "cross", "dip", "rival", "habit") if name in mean]
    return fm.Game(
        context={"store": {"kind": "category"}, "product": {"kind": "category"}},
        parameters={"base": {"start": 4, "sd": 3, "by": KEYS}}
        | {x: {"start": 0, "sd": 2} for x in names},
        terms=TERMS,
        actions={"price": {"min": 2, "max": 8, "step": 0.1}},
        responses={"units": {"distribution": "poisson", "mean": mean}},
        leader_profit="(price - 2) * units",
        **more,
    )


def by_hand(log):
    own, revenue = log.groupby(KEYS), log.price * log.units
    x, weight = (
        np.log(log.price / own.price.transform("mean")),
        revenue.groupby([log.store, log["product"]]).transform("mean"),
    )
    shop = [log["round"], log.store]
    return log.assign(
        x=x,
        index_=(weight * x).groupby(shop).transform("sum") / weight.groupby(shop).transform("sum"),
        before=x.groupby([log.store, log["product"]]).shift(2).fillna(x),
        cheapest=log.groupby(["round", "product"]).price.transform("min"),
        sold=np.log1p(own.units.shift(1).fillna(own.units.transform("mean"))),
        shelf=log.store + "," + log["product"],
    )


@pytest.fixture(scope="module")
def log():
    """Simulated, with a gap in the weeks and with products missing from some."""
    random = np.random.default_rng(0)
    weeks = [x for x in range(30) if x != 9]
    log = pd.MultiIndex.from_product(
        [weeks, list("NESW"), list("abc")], names=["round", *KEYS]
    ).to_frame(index=False)
    log = log[(random.random(len(log)) > 0.05) | (log["round"] == 29)].reset_index(drop=True)
    log["price"] = (4 * np.exp(0.12 * random.standard_normal(len(log)))).round(1)
    x = np.log(log.price / 4)
    index = x.groupby([log["round"], log.store]).transform("mean")
    return log.assign(
        units=random.poisson(np.exp(4.5 + 0.3 * (log["product"] == "a") - 3.5 * x + index))
    )


def test_a_fit_is_that_of_columns_made_by_hand(log):
    expected = smf.glm(
        "units ~ 0 + shelf + x + index_ + before + cheapest + sold", by_hand(log), family=Poisson()
    ).fit()
    found = fm.fit(game(), log.sample(frac=1, random_state=0)).parameters
    pairs = {
        "own": "x",
        "cross": "index_",
        "dip": "before",
        "rival": "cheapest",
        "habit": "sold",
        "base[S,b]": "shelf[S,b]",
    }
    for name, column in pairs.items():
        assert found[name].estimate == pytest.approx(expected.params[column], abs=1e-5)
        assert found[name].se == pytest.approx(expected.bse[column], rel=1e-4)


def test_a_prediction_derives_its_columns_as_the_log_does(log):
    past, coming = log[log["round"] < 29], log[log["round"] == 29]
    short = "exp(base + own * x + cross * index + dip * last(x, 2))"
    found = fm.predict(game(short), past, rows=coming, trust_model=True)
    columns = by_hand(past)
    usual = (
        past.assign(revenue=past.price * past.units)
        .groupby(KEYS)[["price", "revenue"]]
        .mean()
        .reset_index(drop=False)
    )
    rows = coming.merge(usual, on=KEYS, suffixes=("", "_usual")).merge(
        columns.groupby(KEYS).nth(-2)[[*KEYS, "x", "shelf"]].rename(columns={"x": "before"})
    )
    rows["x"] = np.log(rows.price / rows.price_usual)
    rows["index_"] = (rows.revenue * rows.x).groupby(rows.store).transform("sum") / rows.groupby(
        "store"
    ).revenue.transform("sum")
    expected = (
        smf.glm("units ~ 0 + shelf + x + index_ + before", columns, family=Poisson())
        .fit()
        .predict(rows)
    )
    assert [row.forecast["units"].mean for row in found.rows] == pytest.approx(
        list(expected), rel=0.04
    )
    with pytest.raises(fm.ArgumentError, match="rows 1 and 13 both have store=N, product=a"):
        fm.predict(game(short), past, rows=pd.concat([coming, coming]))


@pytest.mark.parametrize("column", ["price", "units"])
def test_usual_and_last_pass_over_a_slip(log, column):
    damaged, rows = log.copy(), log[log["round"] == 29]
    damaged.loc[len(log) - 1, column] *= 100
    clean, found = (
        [row.forecast["units"].mean for row in fm.predict(game(), x, rows=rows).rows]
        for x in (log, damaged)
    )
    assert found == pytest.approx(clean, rel=0.06)


def test_a_new_combination_is_like_its_nearest_kin(log):
    dear = log.assign(price=log.price * np.where(log["product"] == "c", 1.5, 1)).query(
        "store != 'W' or product != 'c'"
    )
    rows = pd.DataFrame({"store": "W", "product": list("abc"), "price": [4, 4, 6]})
    found = fm.predict(game("exp(base + own * x + cross * index)"), dear, rows=rows)
    assert found.rows[2].forecast["units"].mean == pytest.approx(np.exp(4.5), rel=0.15)
    assert "'W,c'" in next(x.message for x in found.warnings if x.code == "new_level")


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        ("exp(base + sum(own * x, per = store))", "cannot hold the parameter 'own'"),
        ("exp(base + own * sum(x, per = shop))", "'per' takes categories of the context"),
        ("exp(base + own * last(x, 0))", "k is a whole number"),
        ("exp(base + own * expected(units))", "only for the leader's constraints"),
    ],
)
def test_what_has_no_meaning_is_refused(mean, message):
    with pytest.raises(fm.GameError, match=message):
        game(mean)


def test_the_week_of_the_year_is_the_iso_week():
    from firstmover.game.calendar.dates import date_part

    days = pd.date_range("2019-12-20", "2027-01-10")
    numbers = (days - pd.Timestamp(0)).days.to_numpy(float)
    assert date_part("weekofyear", numbers).tolist() == days.isocalendar().week.tolist()
