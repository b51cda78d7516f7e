"""From simulated exports to price lists, through the real choice of terms."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.cli import main


def shelves(cross=0.0, dip=0.0, season=0.0, weeks=16, stores=3, seed=0):
    """A weekly table of three products, whose elasticity is -3."""
    rng = np.random.default_rng(seed)
    usual = np.array([2.99, 3.99, 4.99])
    prices = np.round(usual + 0.3 * rng.integers(-1, 2, (weeks, stores, 3)), 2)
    x, wave = np.log(prices / usual), np.sin(np.arange(weeks) / 52 * 2 * np.pi)[:, None, None]
    logs = -3 * x + cross * x.mean(-1, keepdims=True) + dip * np.roll(x, 1, 0) + season * wave
    days = pd.date_range("2026-01-05", periods=weeks, freq="7D")
    index = pd.MultiIndex.from_product([days, range(stores), [*"abc"]])
    table = index.to_frame(index=False, name=["week", "store", "product"])
    return table.assign(price=prices.ravel(), units=rng.poisson(60 * np.exp(logs)).ravel())


@pytest.mark.parametrize(
    ("world", "terms"),
    [
        ({}, set()),
        ({"cross": 2}, {"cross"}),
        ({"dip": 1}, {"dip"}),
        ({"season": 0.5, "weeks": 40, "stores": 1}, {"spring", "winter"}),
    ],
)
def test_a_term_is_there_if_its_effect_is(world, terms):
    names = fm.draft(shelves(**world), margin=0.4).spec.parameters.names
    assert set(names) - {"base", "own", "dispersion"} == terms


@pytest.mark.parametrize("weekend", [1, 2])
def test_the_backtest_keeps_weekdays_only_if_they_differ(weekend):
    days = pd.date_range("2026-01-05", periods=21)
    means = 50 * np.where(days.day_of_week > 4, weekend, 1)
    table = {"date": days, "price": [2.49] * 21, "units": np.random.default_rng(0).poisson(means)}
    game = fm.draft(pd.DataFrame(table), margin=0.4)
    assert ("as no help in a backtest: weekdays" in game.spec.text) == (weekend == 1)


@pytest.mark.parametrize("kind", ["chain", "one product", "slow", "by weight"])
def test_two_commands_give_a_price_list(simulate, tmp_path, monkeypatch, capsys, kind):
    lines = simulate(rate=1.2 if kind == "slow" else 9)
    columns = ["time", "store", "name", "units", "price"]
    if kind == "one product":
        lines = lines[(lines.sku == "A-10") & (lines.store == "Ashford")]
    if kind == "by weight":
        lines["units"] = np.random.default_rng(0).gamma(4, 0.1, len(lines)).round(3)
    monkeypatch.chdir(tmp_path)
    lines[columns].to_csv("my sales.csv", index=False)
    assert main(["draft", "my sales.csv", "shop", "--margin", "40%", "--json"]) == 0
    command = json.loads(capsys.readouterr().out)["command"]
    assert main([*shlex.split(command)[1:], "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)["plan"]
    last = lines.groupby(["store", "name"]).price.last()
    assert len(plan) == len(last)
    for row in plan:
        price = row["action"]["price"]
        before = last[row["context"].get("store", "Ashford"), row["context"]["product"]]
        assert abs(price / before - 1) <= 0.1 + 1e-9 and round(100 * price) % 10 == 9


def test_next_week_s_export_is_told_as_it_comes(simulate, tmp_path):
    lines = simulate(weeks=11)[["time", "store", "name", "units", "price"]]
    postage = lines[::30].assign(name="Postage", units=1, price=4.9)
    export = pd.concat([lines, postage]).sort_values("time")
    past = export[export.time < "2026-03-16"]
    study = fm.Study.create(tmp_path / "shop.study", fm.draft(past, margin=0.4), past)
    study.ask(each=["store", "product"])
    study.tell(responses=export)
    assert sum(row["units"] for row in study.export()) == lines.units.sum()
