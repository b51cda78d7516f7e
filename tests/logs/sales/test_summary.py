"""Simulated order lines give the table that pandas makes from them."""

import io

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.logs import read_log
from firstmover.logs.read import open_log
from firstmover.logs.reading import instructions

GAME = """
[context]
store = { kind = "category" }
product = { kind = "category" }
week = { kind = "date" }
unit_cost = { default = 1 }
[parameters]
base = { start = 1, by = "product" }
slope = { start = -2 }
[leader]
profit = "(price - unit_cost) * units"
[leader.actions]
price = { min = 1, max = 9 }
[follower.responses.units]
distribution = "poisson"
mean = "exp(base + slope * log(price))"
"""
SPEC = fm.Game.parse(GAME).spec
KEYS = ["week", "store", "product"]


def simulated(count=900, days=42, seed=0):
    """Lines from Monday 5 January 2026 on, during opening hours."""
    rng = np.random.default_rng(seed)
    seconds = rng.integers(days, size=count) * 86400 + rng.integers(9 * 3600, 18 * 3600, count)
    return pd.DataFrame(
        {
            "store": rng.choice(["Århus", "Köln"], count),
            "product": rng.choice(["oat", "rye", "spelt"], count),
            "week": pd.Timestamp("2026-01-05") + pd.to_timedelta(np.sort(seconds), "s"),
            "price": rng.choice([2.49, 2.99, 3.49], count),
            "unit_cost": rng.choice([1.1, 1.3], count),
            "units": rng.integers(1, 5, count),
        }
    )


LINES = simulated()


def by_pandas(lines, period="W"):
    lines = lines.assign(week=lines.week.dt.to_period(period).dt.start_time)
    lines[["price", "unit_cost"]] = lines[["price", "unit_cost"]].mul(lines.units, axis=0)
    sums = lines.groupby(KEYS, as_index=False)[["price", "unit_cost", "units"]].sum()
    return sums.assign(price=sums.price / sums.units, unit_cost=sums.unit_cost / sums.units)


def frame(log, spec=SPEC):
    rows = pd.DataFrame(dict(zip(spec.setting_names, log.settings, strict=True)))
    for name, labels in log.labels.items():
        rows[name] = np.array(labels)[rows[name].astype(int)]
    rows["week"] = pd.to_datetime(log.times[log.rounds], unit="D")
    keys = [key for key in KEYS if key in rows]
    return rows.assign(units=log.responses[0, 0]).sort_values(keys, ignore_index=True)


def check(log, expected):
    found = frame(log)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9)


def codes(log):
    return [warning.code for warning in log.warnings]


def as_csv(lines, encoding="utf-8", **style):
    return io.BytesIO(lines.to_csv(index=False, **style).encode(encoding))


def saved(method):
    file = io.BytesIO()
    getattr(LINES, method)(file, index=False)
    return io.BytesIO(file.getvalue())


FORMS = {
    "frame": lambda: LINES,
    "shuffled": lambda: LINES.sample(frac=1, random_state=0),
    "csv": lambda: as_csv(LINES),
    "german": lambda: as_csv(LINES, "cp1252", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "american": lambda: as_csv(LINES, "utf-16", sep="\t", date_format="%m/%d/%y %I:%M %p"),
    "zoned": lambda: as_csv(LINES, date_format="%Y-%m-%d %H:%M:%S +1300"),
    "days": lambda: as_csv(LINES, date_format="%d %b %Y"),
    "money": lambda: as_csv(LINES.assign(price=LINES.price.map("£{:.2f}".format))),
    "cases": lambda: LINES.assign(
        product=LINES["product"].where(LINES.index < 450, LINES["product"].str.upper())
    ),
    "xlsx": lambda: saved("to_excel"),
    "parquet": lambda: saved("to_parquet"),
}


@pytest.mark.parametrize("form", FORMS)
def test_weekly_sums_in_any_form(form):
    log = read_log(SPEC, FORMS[form](), per="week")
    check(log, by_pandas(LINES))
    assert not set(codes(log)) - {"guessed_encoding"}


@pytest.mark.parametrize("style", [None, "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%S.%fZ"])
def test_a_large_export_by_day(style):
    lines = simulated(40_000)
    check(read_log(SPEC, as_csv(lines, date_format=style), per="day"), by_pandas(lines, "D"))


def test_the_game_says_how_and_a_flag_overrides_it():
    table = '[log]\nper = "week"\nrevenue = "Net"\ncolumns = { units = "Qty", week = "Time" }'
    game = fm.Game.parse(GAME + table)
    export = LINES.assign(Net=LINES.price * LINES.units).drop(columns="price")
    export = export.rename(columns={"units": "Qty", "week": "Time"})
    check(read_log(game.spec, export), by_pandas(LINES))
    check(read_log(game.spec, export, per="day"), by_pandas(LINES, "D"))
    assert read_log(game.spec, export, per="none").rows == len(LINES)
    weekly = read_log(game.spec, by_pandas(LINES))
    check(weekly, by_pandas(LINES))
    assert set(codes(weekly)) == {"absent_column"}
    with pytest.raises(fm.LogError, match="no column 'Qty'"):
        read_log(game.spec, export.drop(columns="Qty"))


def test_the_mean_of_one_price_is_that_price():
    assert set(frame(read_log(SPEC, LINES.assign(price=2.99), per="week")).price) == {2.99}


def test_dates_that_are_already_weekly_are_kept():
    weekly = by_pandas(LINES, "W-WED")
    log = read_log(SPEC, weekly, per="week")
    check(log, weekly)
    assert not log.warnings


@pytest.mark.parametrize("style", [None, "%Y-%m-%d"])
def test_weeks_that_are_partly_there_are_left_out(style):
    cut = LINES[LINES.week.between("2026-01-07", "2026-02-14")]
    log = read_log(SPEC, as_csv(cut, date_format=style), per="week")
    check(log, by_pandas(LINES[LINES.week.between("2026-01-12", "2026-02-09")]))
    assert codes(log) == ["partial_round"] * 2 and "ends on 2026-02-13" in log.warnings[1].message
    check(read_log(SPEC, cut, per="week", partial_round="keep"), by_pandas(cut))


def test_a_day_that_ends_at_noon_is_left_out():
    lines = simulated(2000, days=20)
    log = read_log(SPEC, lines[lines.week < "2026-01-24 12:00"], per="day")
    check(log, by_pandas(lines[lines.week < "2026-01-24"], "D"))
    assert codes(log) == ["partial_round"]


def test_the_weeks_of_a_shop_that_closes_at_weekends_are_whole():
    lines = LINES[LINES.week.dt.day_of_week.between(1, 4)]
    check(read_log(SPEC, lines, per="week"), by_pandas(lines))


def test_returns():
    returned = LINES[::20].assign(units=-1, price=9.0)
    export = pd.concat([LINES, returned])
    with pytest.raises(fm.LogError, match=r"'units': expected a quantity.*--returns drop"):
        read_log(SPEC, export, per="week")
    dropped = read_log(SPEC, export, per="week", returns="drop")
    check(dropped, by_pandas(LINES))
    assert "left out 45 rows" in dropped.warnings[0].message
    net = by_pandas(LINES).assign(units=by_pandas(export).units)
    check(read_log(SPEC, export, per="week", returns="net"), net)
    takings = export.assign(net=export.price * export.units)
    check(read_log(SPEC, takings, per="week", returns="net", revenue="net"), net)


def rows(text):
    lines = [line.split() for line in text.strip().splitlines()]
    table = pd.DataFrame(lines, columns=["store", "product", "week", "price", "units"])
    return table.assign(week="2026-01-" + table.week)


def test_returns_beyond_the_sales_leave_none():
    table = rows("A oat 05 2 1\nA oat 05 2 -3\nA oat 06 2 -1\nA oat 07 2 4")
    log = read_log(SPEC, table, per="day", returns="net")
    assert frame(log).units.tolist() == [0, 4] and "returns_left_out" in codes(log)


def test_zeros_are_filled_between_sales_while_the_shop_is_open():
    table = rows("""
        A oat 05 2 1
        A rye 06 5 1
        A rye 07 5 2
        A oat 09 3 1
        A rye 10 6 1""")
    found = frame(read_log(SPEC, table, zeros="fill"))
    filled = found[found.units == 0]
    assert list(zip(filled["product"], filled.week.dt.day, filled.price, strict=True)) == [
        ("oat", 6, 2),
        ("oat", 7, 2),
        ("rye", 9, 5),
    ]


def test_a_busy_store_without_any_sale_was_closed():
    weekly = by_pandas(LINES)
    third = weekly.week == "2026-01-19"
    gone = third & ((weekly.store == "Köln") | (weekly["product"] == "oat"))
    found = frame(read_log(SPEC, weekly[~gone], zeros="fill"))
    assert found[found.units == 0][["store", "product"]].to_numpy().tolist() == [["Århus", "oat"]]


def test_a_lone_slow_seller_gets_its_zeros_but_not_on_its_day_off():
    days = pd.date_range("2026-01-05", periods=57)
    open_days = days[days.day_of_week < 6]
    units = np.random.default_rng(1).poisson(1, len(open_days))
    units[[0, -1]] = 1
    table = pd.DataFrame({"store": "A", "product": "oat", "week": open_days, "units": units})
    table = table.assign(price=2.0)
    check(read_log(SPEC, table[table.units > 0], per="day", zeros="fill"), table)


def test_revenue_gives_a_row_without_sales_its_last_price():
    table = rows("A oat 05 0 0\nA oat 06 6 3\nA oat 07 0 0\nA rye 07 7 2")
    log = read_log(SPEC, table.rename(columns={"price": "net"}), revenue="net")
    assert frame(log).price.tolist() == [2, 2, 3.5] and "skipped_rows" in codes(log)


def test_set_by_survives_where_a_period_agrees():
    table = rows("A oat 05 2 1\nA oat 05 2 1\nA oat 06 2 1\nA oat 06 2 1")
    table["set_by"] = ["random", "random", "random", "owner"]
    summed, _ = open_log(SPEC, table, instructions({"per": "day"}), "the log")
    (column,) = (column for column in summed.columns if column.header == "set_by")
    assert column.head(2) == ["random", None]


def test_clusters_are_carried_but_must_not_be_mixed():
    export = LINES.assign(region=LINES.store.str[0], till=LINES.index % 2)
    assert set(read_log(SPEC, export, per="week", cluster="region").cluster_labels) == {"Å", "K"}
    with pytest.raises(fm.LogError, match=r"column 'till'.*--cluster cannot use"):
        read_log(SPEC, export, per="week", cluster="till")


@pytest.mark.parametrize(
    ("table", "flags", "says"),
    [
        (LINES.drop(columns="week"), {}, "no column 'week', for the date of each sale"),
        (LINES[:30], {}, "only partly there.*--partial-round keep"),
        (LINES.assign(units=-1), {"returns": "drop"}, "only rows with a negative quantity"),
        (LINES.assign(units=0.3), {}, "the sum for the week of 2026-01-05.*not a whole number"),
        (LINES, {"revenue": "Sales"}, "no column 'Sales' for the revenue"),
        (LINES.assign(price=["2,4O", *LINES.price[1:]]), {}, r"row 1 .*'price'.*not '2,4O'"),
    ],
)
def test_refusal(table, flags, says):
    with pytest.raises(fm.LogError, match=says):
        read_log(SPEC, table, per="week", **flags)


def test_choices_are_not_summed(read):
    with pytest.raises(fm.LogError, match="--per is for quantities sold"):
        read("price,choice\n30,café", per="week")


def test_excluded_rows_are_counted_and_a_first_line_speaks_for_its_order():
    lines = simulated().assign(order=lambda x: np.arange(len(x)) // 3)
    status = np.where(lines.order % 10 == 4, "Void", "paid")
    export = lines.assign(status=np.where(lines.order.duplicated(), "", status))
    log = read_log(SPEC, export, per="week", order="order", exclude={"status": ["void"]})
    right = read_log(SPEC, lines[status == "paid"], per="week")
    assert log.responses.tolist() == right.responses.tolist()
    assert "left out 90 rows: 90 where 'status' is 'Void'" in log.warnings[0].message
    with pytest.raises(fm.LogError, match="leaves out all"):
        read_log(SPEC, export, exclude={"status": ["void", "paid", ""]})


def test_a_refund_with_a_positive_quantity_is_a_return():
    lines = simulated()
    refunds = lines[100:110].assign(price=-lines.price)
    log = read_log(SPEC, pd.concat([lines, refunds]), per="week", returns="net")
    assert log.responses.sum() == lines.units.sum() - refunds.units.sum()


def test_prices_that_fall_with_the_size_of_the_order():
    lines = simulated(3000)
    lines = lines.assign(price=np.where(lines.units > lines.units.median(), 3.5, 4.0))
    assert "order_size" in [x.code for x in read_log(SPEC, lines, per="week").warnings]
    log = read_log(SPEC, lines, per="week", prices="typical")
    assert set(log.settings[0]) == {4} and not log.warnings


def test_rare_labels_may_be_left_out():
    lines = simulated()
    export = pd.concat([lines, lines[300:301].assign(product="once")])
    log = read_log(SPEC, export, per="week", min_rounds=2)
    assert "once" not in log.labels["product"] and log.responses.sum() == lines.units.sum()
    assert "1 row whose labels sold in fewer than 2 rounds" in log.warnings[0].message
