"""Types and spreads beside parameters by level, against dummy variables and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import firstmover as fm

TYPED, SPREAD = {"by": "follower.types"}, {"spread": {"start": 1, "sd": 2}}
LIFT = {"start": 0, "sd": 2}


def sales(stores=3, spread=0.0):
    """Simulated. Followers go from store to store."""
    random, who = np.random.default_rng(0), np.arange(80).repeat(5)
    price, store = random.uniform(1, 5, 400), random.integers(stores, size=400)
    own = spread * random.normal(size=80) if spread else 3 * (random.random(80) < 0.3)
    v = 6 + own[who] + store % 3 - price + 0.5 * random.normal(size=400)
    dummies = {f"in_{index}": 1 * (store == index) for index in (1, 2)}
    return pd.DataFrame({"who": who, "store": store, "price": price, "v": v, **dummies})


def game(base, term, context, types=None, **more):
    noise = {"start": 1, "sd": 2, "min": 0}
    return fm.Game(
        context=context,
        parameters={"base": {"start": 5, "sd": 5, **base}, "slope": LIFT, "noise": noise, **more},
        actions={"price": {"min": 1, "max": 8, "step": 0.1}},
        responses={
            "v": {"distribution": "normal", "mean": f"base + {term} - slope * price", "sd": "noise"}
        },
        leader_profit="price * v",
        types=types,
    )


STORE = {"store": {"kind": "category"}}
BY_STORE = game(TYPED, "lift", STORE, 2, lift={**LIFT, "by": "store", "reference": "0"})


@pytest.mark.parametrize("options", [{}, {"panel": "who"}, {"panel": "who", "cluster": "town"}])
def test_levels_beside_types_are_dummy_variables(options):
    log = sales().assign(town=lambda x: x.who % 40)
    dummies = game(TYPED, "a * in_1 + b * in_2", {"in_1": {}, "in_2": {}}, 2, a=LIFT, b=LIFT)
    found, expected = (fm.fit(x, log, **options) for x in (BY_STORE, dummies))
    assert (found.status, found.warnings) == ("ok", ())
    assert (found.log_likelihood, found.bic) == pytest.approx(
        (expected.log_likelihood, expected.bic)
    )
    for name, x in expected.parameters.items():
        own = found.parameters[{"a": "lift[1]", "b": "lift[2]"}.get(name, name)]
        assert (own.estimate, own.se) == pytest.approx((x.estimate, x.se), rel=1e-3)


def test_types_are_found_among_many_levels():
    fit = fm.fit(BY_STORE, sales(stores=27), trust_model=True)
    first, second = (fit.parameters[f"base[{k}]"].estimate for k in (1, 2))
    assert (fit.status, second - first) == ("ok", pytest.approx(3, abs=0.2))


def test_a_spread_round_each_level_is_a_linear_mixed_model():
    log = sales(spread=1.0)
    fit = fm.fit(game({"by": "store", **SPREAD}, "0", STORE), log, panel="who")
    expected = smf.mixedlm("v ~ 0 + C(store) + price", log, groups="who").fit(reml=False)
    assert fit.log_likelihood == pytest.approx(expected.llf, abs=1e-3)
    found, name = fit.parameters["base[2]"], "C(store)[2]"
    assert (found.estimate, found.se) == pytest.approx(
        (expected.params[name], expected.bse[name]), rel=1e-3
    )


def test_a_plan_serves_the_whole_population_of_each_level():
    log = sales()
    fitted = {name: x.estimate for name, x in fm.fit(BY_STORE, log, panel="who").parameters.items()}
    mean = sum(fitted[f"base[{k}]"] * fitted[f"types.share[{k}]"] for k in (1, 2))
    for row in fm.advise(BY_STORE, log, panel="who", each="store").to_dict()["plan"]:
        best = (mean + fitted[f"lift[{row['context']['store']}]"]) / (2 * fitted["slope"])
        assert row["best"]["action"]["price"] == pytest.approx(best, abs=0.06)
    played = fm.simulate(
        BY_STORE, policy="greedy", after=log, panel="who", each="store", rounds=1, paths=2
    )
    assert played.policies["greedy"].regret.mean < 0.5


def test_a_panel_with_too_many_levels_is_refused():
    with pytest.raises(fm.LogError, match="limit of 200 parameters, and this log has 399"):
        fm.fit(BY_STORE, sales().assign(store=np.arange(400)), panel="who")
