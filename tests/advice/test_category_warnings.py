"""The warnings of a category, on simulated chains whose products do or do not move each other."""

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

TEXT = """
[context]
store = { kind = "category" }
product = { kind = "category" }
[parameters]
base = { start = 4, sd = 2, by = ["store", "product"] }
own = { start = -2, sd = 1.5 }
dispersion = { start = 0.05, sd = 0.2, min = 0 }
[leader]
profit = "(price - 2.4) * units"
[leader.actions]
price = { min = 3, max = 6, step = 0.05 }
[follower.responses.units]
distribution = "negative_binomial"
mean = "exp(base + own * log(price / 4))"
dispersion = "dispersion"
"""


def sales(own=-2.5, cross=0.0, dip=0.0, seed=0, stores=10):
    random = np.random.default_rng(seed)
    x = 0.08 * random.standard_normal((30, stores, 3))
    index = 4 + own * x + cross * x.mean(2, keepdims=True) + dip * np.roll(x, 1, 0)
    index += 0.2 * random.standard_normal(x.shape) + 0.1 * random.standard_normal((30, 1, 1))
    log = pd.MultiIndex.from_product(
        [range(30), range(stores), list("abc")], names=["round", "store", "product"]
    )
    return log.to_frame(index=False).assign(
        price=4 * np.exp(x.ravel()), units=random.poisson(np.exp(index.ravel()))
    )


def told(result):
    return {notice.code: notice.message for notice in result.warnings}


@pytest.mark.parametrize(
    ("code", "world", "name"),
    [("spill_over", {"cross": 2}, "cross"), ("carry_over", {"dip": 1}, "dip")],
)
def test_an_effect_that_is_left_out_is_found_and_its_lines_mend_the_game(code, world, name):
    log = sales(**world)
    found = told(fm.fit(fm.Game.parse(TEXT), log))
    assert {"spill_over", "carry_over"} & found.keys() == {code}
    line, term = (
        found[code].split("[parameters] add ")[1].split(" inside the exp")[0].split(", and add ")
    )
    mended = TEXT.replace("[leader]", f"{line}\n[leader]").replace("exp(base", f"exp({term} + base")
    fit = fm.fit(fm.Game.parse(mended), log)
    assert code not in told(fit)
    assert fit.parameters[name].estimate == pytest.approx(world[name], abs=0.5)


def test_a_right_game_gets_neither():
    for seed in range(5):
        assert (
            not {"spill_over", "carry_over"}
            & told(fm.fit(fm.Game.parse(TEXT), sales(seed=seed))).keys()
        )


@pytest.mark.parametrize(("own", "warned"), [(-2.5, False), (-1.1, True)])
def test_a_bound_that_sets_the_prices_is_named(own, warned):
    found = told(fm.advise(fm.Game.parse(TEXT), sales(own, stores=3), each="store,product"))
    assert ("6 in 9 rows" in found.get("at_bound", "")) == warned


def test_rows_that_a_term_across_rows_lacks_are_counted():
    game = fm.Game.parse(TEXT.replace("exp(base", "exp(mean(log(price / 4), per = store) + base"))
    analysis = fm.Analysis(game, sales(cross=1, stores=3))
    assert (
        "lack 2 others"
        in told(analysis.solve(context={"store": 1, "product": "a"}))["partial_plan"]
    )
    assert "partial_plan" not in told(analysis.advise(each="product", context={"store": 1}))


def test_workers_give_the_same_plan():
    analysis = fm.Analysis(
        fm.Game.parse(TEXT), sales(stores=90).query("round < 4"), trust_model=True
    )
    assert (
        analysis.advise(each="store,product", workers=1).to_dict()
        == analysis.advise(each="store,product").to_dict()
    )
