"""Categories, dates, levels, distributions and `last`, as the game's language has them."""

import datetime

import numpy as np
import pandas as pd
import pytest

from firstmover.cli.options import pairs
from firstmover.errors import ArgumentError, GameError
from firstmover.game import Game
from firstmover.game.calendar.dates import date_part
from firstmover.game.calendar.written_dates import calendar_day
from firstmover.game.labels import label_key, nearly_alike
from firstmover.game.values import Typed, by_name, codebook, vector

SHOP = """
[words]
money = "$"

[context]
store = { kind = "category" }
day = { kind = "date", default = 2026-03-02 }
stock = { default = 50 }

[parameters]
base = { start = 3, by = "store" }
season = { start = 0, by = "month(day)", reference = 1 }
slope = { start = -1 }

[leader]
profit = "(price - 1) * units"
constraints = ["price <= 1.1 * last(price)"]

[leader.actions]
price = { min = 1, max = 5 }
colour = { values = ["red", "blue"] }

[follower.responses.units]
distribution = "poisson"
mean = "exp(base + season + slope * price)"
ceiling = "stock"
"""
PROFIT = '"(price - 1) * units"'


def profit(expression, *, last=np.nan, **values):
    spec = Game.parse(SHOP.replace(PROFIT, f"'''{expression} '''")).spec
    action = {"price": 2, "colour": values.pop("colour", "red")}
    context = vector(spec.context, {"store": "x", **values}, "--context", "context")
    context = np.where(np.isnan(context), spec.context.default, context)
    setting = [*vector(spec.actions, action, "--action", "action"), *context, last]
    return -spec.formulas.leader_cost(np.array(setting), spec.parameters.start, np.ones(1))


def test_a_shop_is_read_whole():
    spec = Game.parse(SHOP).spec
    assert spec.kinds == ("number", "category", "category", "date", "number")
    assert spec.labels == {"colour": ("red", "blue"), "store": ()}
    assert (spec.closed, spec.remembered, spec.profit) == ({"colour"}, (0,), True)
    assert spec.words == ("$", "follower", "round")
    levels = [(part.name, part.factor.name, part.slots, part.reference) for part in spec.by_level]
    assert levels == [("base", "store", (0,), None), ("season", "month(day)", (1,), "1")]
    assert spec.follower_uses.tolist() == [True, False, True, True, True]


@pytest.mark.parametrize(
    ("expression", "values", "expected"),
    [
        ('store == "St #1 – in  (A"', {"store": "st\xa0#1 - IN (a "}, 1),
        ('"North" != store  # isn\'t', {"store": "South"}, 1),
        ("store == 7", {"store": 7.0}, 1),
        ("store == “Joe's”", {"store": "Joe’s"}, 1),
        ('sum(store == ["a", "b"])', {"store": "B"}, 1),
        ('3 * (colour == "blue")', {"colour": "Blue"}, 3),
        ("colour == store", {"colour": "blue", "store": "blue"}, 1),
        ("colour == store", {"colour": "red", "store": "green"}, 0),
        ('day - "2026-01-01"', {}, 60),
        ('day >= "2026-03-03"', {"day": datetime.date(2026, 3, 3)}, 1),
        ("year(day) + month(day) / 100 + weekday(day) / 1000", {}, 2026.031),
        ("last(price)", {}, 2),
        ("last(price)", {"last": 4.0}, 4),
    ],
)
def test_value(expression, values, expected):
    assert profit(expression, **values) == pytest.approx(expected)


def test_parts_of_dates_agree_with_pandas():
    dates = pd.date_range("1899-12-25", "2101-01-05", freq="17D")
    days = np.array([calendar_day(date) for date in dates])
    assert (date_part("year", days) == dates.year).all()
    assert (date_part("month", days) == dates.month).all()
    assert (date_part("weekday", days) == dates.day_of_week + 1).all()


def test_own_names_win_over_new_functions():
    text = SHOP.replace("[leader]", '[terms]\nlast = "last(price)"\nmonth = "month(day)"\n[leader]')
    spec = Game.parse(text.replace(PROFIT, '"last + month"')).spec
    setting = np.array([2, 0, 0, calendar_day("2026-03-02"), 50, 4])
    assert spec.formulas.leader_cost(setting, spec.parameters.start, np.ones(1)) == -7


def test_a_parameter_by_an_action_has_a_slot_for_each_level():
    text = SHOP.replace("slope =", 'lift = {start = 1, by = "colour", reference = "RED"}\nslope =')
    spec = Game.parse(text.replace(PROFIT, '"lift"')).spec
    assert spec.parameters.names == ("base", "season", "lift[red]", "lift[blue]", "slope")
    assert (spec.parameters.low[2], spec.parameters.high[2]) == (0, 0)
    settings = np.array([[2, code, 0, 0, 50, np.nan] for code in (0, 1)]).T
    theta = np.array([0, 0, 0, 7.0, 0])[:, None]
    assert spec.formulas.leader_cost(settings, theta, np.ones((1, 1))).tolist() == [0, -7]


def test_a_python_function_compares_a_category_with_labels():
    spec = Game(
        context={"store": {"kind": "category", "default": "a"}},
        actions={"price": {"min": 0, "max": 1}},
        responses={"units": {"distribution": "poisson", "mean": lambda price: 1 + price}},
        leader_cost=lambda store: 3.0 * (store == "B") + (store != "a"),
    ).spec
    settings = np.array([[0.0, 0, 0], [0, 1, 2]])
    assert spec.labels["store"] == ("a", "B")
    costs = spec.formulas.leader_cost(settings, np.zeros((0, 1)), np.ones((1, 1)))
    assert costs.tolist() == [0, 4, 1]


def test_python_keywords_give_a_file_that_reads_back():
    game = Game(
        parameters={"slope": {"start": 1}},
        context={"day": {"kind": "date", "default": datetime.date(2026, 1, 2)}},
        actions={"price": {"min": 0, "max": 1}},
        responses={"use": {"size": 2}},
        leader_profit="price * use_1",
        follower_utility="-use_1**2 - slope * price * use_1",
        follower_constraints=["sum(use) == 30"],
        words={"round": "week"},
    )
    spec = Game.parse(game.spec.text).spec
    assert (spec.words.round, spec.context.default[0], spec.gaussian) == ("week", 20455, True)
    setting, use = np.array([0.5, 0]), np.array([2.0, 28])
    assert spec.formulas.follower_cost(setting, np.ones(1), use) == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (PROFIT, '"store * units"', "'store' is a category, not a number"),
        (PROFIT, '"store"', "'store' is a category, not a number"),
        (PROFIT, "\"colour < 'red'\"", "Compare it with == or !="),
        (PROFIT, "\"colour == 'bleu'\"", "not a level of 'colour'. Did you mean 'blue'"),
        (PROFIT, "\"day - '1/2/2026'\"", "could be 2026-01-02 or 2026-02-01"),
        (PROFIT, '"month(stock)"', "month takes a date"),
        (PROFIT, '"last(slope)"', "cannot hold the parameter 'slope'"),
        (PROFIT, f"{PROFIT}\ncost = 0", "only one of them"),
        ('by = "store"', 'by = "stor"', "Did you mean 'store'"),
        ('by = "store"', 'by = "stock"', 'Declare it with kind = "category"'),
        ('by = "store"', 'by = "day"', r'Write by = "month\(day\)"'),
        ('by = "store"', 'by = ["store", "day"]', "'day' is a date"),
        ('by = "store"', "reference = 1", "only a parameter with 'by'"),
        ("reference = 1", "reference = 13", "from 1 to 12"),
        ('kind = "category"', 'kind = "categorical"', "Did you mean 'category'"),
        ('kind = "category"', 'levels = ["a", "A "]', "listed twice"),
        ('kind = "category"', 'levels = ["a"], default = "b"', "default: 'b' is not a level"),
        ("2026-03-02", '"March"', "is not a date"),
        ('"poisson"', '"poison"', "Did you mean 'poisson'"),
        ('"poisson"', '"negative_binomial"', "'dispersion' is missing"),
        ('ceiling = "stock"', "max = 5", "write 'ceiling'"),
        ('ceiling = "stock"', 'ceiling = "slope"', "the parameter 'slope' cannot be used"),
        ('ceiling = "stock"', "ceiling = 1\nfloor = 2", "'floor' must be below"),
        ('"exp(base + season + slope * price)"', '"slope"', "not a finite number above 0"),
        ('distribution = "poisson"', "", "belongs to a distribution"),
        ("[leader]", "[follower]\ncost = 0\n[leader]", "already say how followers answer"),
        ("[leader]", '[follower]\nconstraints = ["units == 3"]\n[leader]', "only for a Gaussian"),
        ("[leader]", '[follower]\nparameter_constraints = ["base >= 0"]\n[leader]', "each level"),
        ('money = "$"', 'currency = "$"', "unknown key 'currency'"),
    ],
)
def test_refusal(old, new, message):
    assert old in SHOP
    with pytest.raises(GameError, match=f"^shop.toml.*{message}"):
        Game.parse(SHOP.replace(old, new), "shop.toml")


def test_labels_keep_their_first_spelling():
    context = Game.parse(SHOP).spec.context
    book = codebook(context, labels={"store": ["007", "Glenview"]})
    given = {"store": Typed(" glenview"), "day": Typed("2026/1/5"), "stock": Typed("3")}
    values = vector(context, given, "--context", "context", book)
    assert by_name(context, values, book) == {"store": "Glenview", "day": "2026-01-05", "stock": 3}
    assert vector(context, {"store": 7}, "--context", "context", book)[0] == 2
    with pytest.raises(ArgumentError, match="day must be a date"):
        vector(context, {"day": "soon"}, "--context", "context")


def test_spellings():
    assert label_key("Oak\xa0Park ") == label_key("OAK PARK") != label_key("OakPark")
    assert nearly_alike("Glenveiw", ["Skokie", "Glenview"]) == "Glenview"
    assert nearly_alike("Store 12", ["Store 13", "Store 21"]) is None


def test_a_comma_in_a_label_does_not_split_a_flag():
    text = "a=1,base[ALBANY,NY - X]=2,shop=ALBANY,NY,b[x=1,y]=3"
    expected = {"a": "1", "base[ALBANY,NY - X]": "2", "shop": "ALBANY,NY", "b[x=1,y]": "3"}
    assert pairs("--theta", text) == expected
