"""Categories, dates, `last(...)` and `each`, against regrets worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

SLOPES = {"North": 0.5, "=South": 0.4}


def shop(by=None, constraints=(), **context):
    """Mean sales are 100 exp(-slope × price) and the unit cost is 1: the best is 1 + 1 / slope."""
    return fm.Game(
        parameters={
            "base": {"start": 4, "sd": 2},
            "slope": {"start": 0.4, "sd": 0.3, **(by or {})},
        },
        context=context,
        actions={"price": {"min": 1, "max": 8}},
        constraints=list(constraints),
        responses={"units": {"distribution": "poisson", "mean": "exp(base - slope * price)"}},
        leader_profit="(price - 1) * units",
    )


def profit(price, slope=0.5):
    return (price - 1) * 100 * np.exp(-slope * price)


THETA = {"base": np.log(100), "slope": 0.5}
NEAR = ["abs(price - last(price)) <= 0.1 * last(price)"]


def test_regret_is_against_what_the_policys_own_last_action_allows():
    run = {"theta": THETA, "rounds": 6, "paths": 3, "trace": True}
    trace = fm.simulate(shop(constraints=NEAR), policy="uniform", last={"price": 6}, **run).trace
    last = trace.groupby("path").price.shift(fill_value=6)
    assert (abs(trace.price / last - 1) <= 0.1 + 1e-12).all()
    best = np.clip(3, 0.9 * last, 1.1 * last)
    np.testing.assert_allclose(trace.regret, profit(best) - profit(trace.price), atol=1e-6)


def test_each_category_has_its_own_last_action_and_labels_reach_the_trace(tmp_path):
    game = shop(constraints=NEAR, store={"kind": "category"}, day={"kind": "date"})
    days = ["2026-01-05", "2026-01-06"]
    log = pd.DataFrame({"store": list(SLOPES), "day": days, "price": [2, 7], "units": [37, 3]})
    contexts = pd.DataFrame({"store": ["north ", "=South"], "day": ["2 Feb 2026", "3 Feb 2026"]})
    run = {"after": log, "contexts": contexts, "rounds": 6, "paths": 2}
    fm.simulate(game, policy="uniform", trace=tmp_path / "trace.csv", **run)
    trace = pd.read_csv(tmp_path / "trace.csv")
    assert list(trace.store[:2]) == ["North", "'=South"]
    assert list(trace.day[:2]) == ["2026-02-02", "2026-02-03"]
    last = trace.groupby(["path", "store"]).price.shift()
    last = last.fillna(trace.store.map({"North": 2, "'=South": 7}))
    assert (abs(trace.price / last - 1) <= 0.1 + 1e-12).all()


def test_a_date_goes_on_at_the_logs_pace():
    days = ["2026-01-05", "2026-01-12", "2026-01-19", "2026-02-02"]
    log = pd.DataFrame({"day": days, "price": [2, 3, 4, 5], "units": [37, 22, 14, 8]})
    run = {"after": log, "rounds": 2, "paths": 1, "trace": True}
    trace = fm.simulate(shop(day={"kind": "date"}), policy="greedy", **run).trace
    assert list(trace.day) == ["2026-02-09", "2026-02-16"]


def test_each_plays_every_level_in_every_round():
    game, seen = shop(store={"kind": "category", "levels": list(SLOPES)}), []

    def local(log, context, rounds_left):
        seen.append(len(log))
        return {"price": {"North": 2, "=South": 5}[context["store"]]}

    run = {"theta": THETA, "each": "store", "rounds": 3, "paths": 1, "trace": True}
    result = fm.simulate(game, policy=[local, "greedy"], **run)
    assert seen == [0, 0, 2, 2, 4, 4]
    assert list(result.trace.store) == list(SLOPES) * 6
    expected = 3 * (2 * profit(3) - profit(2) - profit(5))
    assert result.policies["local"].regret.mean == pytest.approx(expected)
    rows = result.trace[result.trace.policy == "greedy"]
    fit = fm.fit(game, rows[["store", "price", "units"]])
    assert rows["slope.estimate"].iloc[-1] == pytest.approx(fit.parameters["slope"].estimate)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"each": "stor"}, "Did you mean 'store'"),
        ({"each": "store"}, "nothing names the levels"),
        ({"each": "store", "context": {"store": "A"}}, "Leave store out"),
        ({"context": {"store": "A"}, "last": {"prize": 2}}, "Did you mean 'price'"),
    ],
)
def test_bad_arguments(arguments, message):
    run = {"policy": "uniform", "theta": THETA, "rounds": 1, "paths": 1}
    with pytest.raises(fm.ArgumentError, match=message):
        fm.simulate(shop(store={"kind": "category"}), **run, **arguments)


BY_STORE = {"by": {"by": "store"}, "store": {"kind": "category"}}


def test_each_level_has_its_own_truth_and_its_own_estimates():
    game = shop(**BY_STORE)
    theta = {"base": np.log(100), **{f"slope[{name}]": x for name, x in SLOPES.items()}}
    run = {"each": "store", "rounds": 4, "paths": 2, "followers": 50, "trace": True}
    result = fm.simulate(game, policy="lookahead", theta=theta, **run)
    trace, slopes = result.trace, result.trace.store.map(SLOPES)
    lost = 50 * (profit(1 + 1 / slopes, slopes) - profit(trace.price, slopes))
    np.testing.assert_allclose(trace.regret, lost, atol=1e-6)
    np.testing.assert_allclose(trace["slope.estimate"][-2:], list(SLOPES.values()), atol=0.1)
    assert list(result.policies["lookahead"].coverage) == list(theta)
    table = pd.DataFrame([{"base": theta["base"], "slope": 0.5, "slope[=south]": 0.4}] * 2)
    listed = shop(by={"by": "store"}, store={"kind": "category", "levels": list(SLOPES)})
    again = fm.simulate(listed, policy="fixed:price=2", thetas=table, **run).trace
    np.testing.assert_allclose(
        again.regret, 50 * (profit(1 + 1 / slopes, slopes) - profit(2, slopes))
    )


def test_a_misspelt_level_does_not_get_the_value_of_all_others():
    run = {"policy": "uniform", "context": {"store": "North"}, "rounds": 1, "paths": 1}
    with pytest.raises(fm.ArgumentError, match=r"Did you mean 'slope\[North\]'"):
        fm.simulate(shop(**BY_STORE), theta={**THETA, "slope[Nroth]": 0.3}, **run)
    assert fm.simulate(shop(**BY_STORE), theta={**THETA, "slope[West]": 0.3}, **run).paths == 1


def test_a_round_of_each_is_the_plan_that_advise_gives():
    game, prices = shop(constraints=NEAR, **BY_STORE), np.tile([2.0, 3, 4, 5, 6], 2)
    stores = np.repeat(list(SLOPES), 5)
    units = np.rint(100 * np.exp(-np.repeat([0.5, 0.4], 5) * prices))
    log = pd.DataFrame(
        {"round": np.tile(range(5), 2), "store": stores, "price": prices, "units": units}
    )
    run = {"after": log, "rounds": 3, "paths": 1, "trace": True}
    for policy in "thompson", "lookahead":
        trace = fm.simulate(game, policy=policy, each="store", **run).trace
        plan = fm.advise(game, log, policy=policy, each="store", horizon=3, seed=trace.seed[0])
        assert [row["price"] for row in plan.actions] == list(trace.price[:2])
    elsewhere = fm.simulate(game, policy="greedy", context={"store": "West"}, **run)
    assert list(elsewhere.policies["greedy"].coverage) == ["base", "slope[West]"]


def test_a_label_or_date_that_nothing_reads_stays_empty(tmp_path):
    game = shop(store={"kind": "category"}, day={"kind": "date"})

    def advised(log, context, rounds_left):
        return fm.advise(game, log, policy="greedy", context=context).actions[0]

    fm.simulate(game, policy=advised, theta=THETA, rounds=2, paths=1, trace=tmp_path / "trace.csv")
    assert pd.read_csv(tmp_path / "trace.csv")[["store", "day"]].isna().all(axis=None)
