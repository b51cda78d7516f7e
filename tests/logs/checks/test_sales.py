"""Simulated logs that do not mean what they seem to, beside those like them that do."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.logs import read_log

FAULTS = Path(__file__).parents[2] / "faults"
SPEC = fm.Game.load(FAULTS / "subtotal-rows" / "game.toml").spec
CLEAN = pd.read_csv(FAULTS / "subtotal-rows" / "clean.csv")


def warnings(table, **flags):
    return {each.code: each.message for each in read_log(SPEC, table, **flags).warnings}


def counts(mean, stores=6, weeks=40, each=1, seed=0):
    days = pd.date_range("2026-01-05", periods=weeks, freq="7D")
    keys = pd.MultiIndex.from_product([days, range(stores), range(each)]).to_frame(index=False)
    table = pd.DataFrame({"week": keys[0], "store": "S" + keys[1].astype(str), "price": 5.0})
    return table.assign(units=np.random.default_rng(seed).poisson(mean, len(table)))


@pytest.mark.parametrize(
    ("table", "says"),
    [
        (pd.concat([CLEAN, CLEAN[-8:]]), "If exports overlap"),
        (pd.concat([CLEAN, CLEAN]), "If exports overlap"),
        (counts(1, each=3).assign(product=list("abc") * 240), "'product' tells them apart"),
        (counts(9, each=4).sample(frac=0.7, random_state=0).query("units > 0"), "lines of orders"),
    ],
)
def test_repeated_keys(table, says):
    assert says in warnings(table)["repeated_keys"]


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        (counts(1, each=5).sample(frac=0.7, random_state=0), {}),
        (counts(50, each=5), {}),
        (counts(2, each=3).assign(household=[1, 2, 3] * 240), {}),
        (counts(9, each=3).assign(who=list("abc") * 240), {"panel": "who"}),
        (counts(50).sample(frac=0.8, random_state=0), {}),
        (counts(1).sample(frac=0.8, random_state=0), {}),
        (counts(1).query("units > 0"), {"zeros": "ignore"}),
    ],
)
def test_rows_for_each_follower_and_gaps_that_are_no_zeros_get_no_warning(table, flags):
    assert not warnings(table, **flags)


@pytest.mark.parametrize("stores", [1, 6])
def test_absent_zeros(stores):
    assert "absent_zeros" in warnings(counts(1, stores).query("units > 0"))


def with_sums(label, stores, before=False):
    sums = CLEAN[CLEAN.store.isin(stores)].groupby("week", as_index=False).units.sum()
    table = pd.concat([CLEAN, sums.assign(store=label, price=6)])
    order = sorted(set(CLEAN.store))
    order.insert(order.index(stores[0]) if before else order.index(stores[-1]) + 1, label)
    return table.assign(place=table.store.map(order.index))


@pytest.mark.parametrize(
    "table",
    [
        with_sums("North", ["Alder", "Birch"]).sort_values(["week", "place"]),
        with_sums("North", ["Birch", "Cedar"], before=True).sort_values(["week", "place"]),
        with_sums("North", sorted(set(CLEAN.store))).sample(frac=1, random_state=0),
    ],
)
def test_a_label_that_sums_others_is_refused(table):
    with pytest.raises(fm.LogError, match=r"row of totals.*'North'.*Delete its 20 rows"):
        read_log(SPEC, table)


def test_small_counts_add_up_only_by_chance():
    for seed in range(40):
        assert not warnings(
            counts(seed / 10 + 0.1, stores=3, weeks=3 + seed % 7, seed=seed), zeros="ignore"
        )
