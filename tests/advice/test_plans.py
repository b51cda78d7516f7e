"""Plans, their files, and `last`."""

import json

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.cli import main

NEAR_LAST = ["0.9 * last(price) <= price <= 1.1 * last(price)"]


def messages(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


def test_a_row_of_a_plan_is_what_next_gives_for_its_context(store_game, store_sales):
    played, frame = store_game(constraints=NEAR_LAST), store_sales(stores=5)
    advice = fm.advise(played, frame, each="store", policy="greedy")
    whole = fm.advise(played, frame, each="store")
    assert [x.best.action for x in whole.plan] == [x.best.action for x in advice.plan]
    last = frame.groupby("store").price.last()
    for row in advice.plan:
        single = fm.advise(played, frame, context=row.context, policy="greedy")
        assert (row.action, row.kind) == (single.actions[0], single.kind)
        assert row.best.expected_cost == pytest.approx(single.best.expected_cost)
        assert row.gain.last == single.gain.last == {"price": last[row.context["store"]]}
        assert (row.gain.low, row.gain.high) == pytest.approx((single.gain.low, single.gain.high))
        assert row.forecast["units"].to_dict() == pytest.approx(single.forecast["units"].to_dict())
        assert abs(row.action["price"] / row.gain.last["price"] - 1) <= 0.1 + 1e-9
    assert advice.actions == tuple(row.action for row in advice.plan)
    assert advice.gain.estimate == pytest.approx(sum(row.gain.estimate for row in advice.plan))
    assert "$" not in str(advice) and "Play next, in one round" in str(advice)


def test_a_plan_says_which_date_it_took_from_the_log(store_game, store_sales):
    frame = store_sales(stores=2).assign(
        day=lambda f: np.datetime64("2026-03-01") + f["round"].to_numpy()
    )
    index, day = "base - slope * price + 0.1 * (weekday(day) > 5)", {"day": {"kind": "date"}}
    played, unread = store_game(index=index, context=day), store_game(context=day)
    assert "day=2026-03-31" in messages(fm.advise(played, frame, each="store"), "latest_context")
    given = fm.advise(played, frame, each="store", context={"day": "2026-04-01"})
    assert not messages(given, "latest_context")
    assert not messages(fm.advise(unread, frame, each="store"), "latest_context")


@pytest.mark.parametrize("cap", [0.2, "0.2%"])
def test_a_cap_holds_in_each_row(store_game, store_sales, cap):
    frame, asked = store_sales(stores=30, weeks=6, spread=0.3), {"each": "store", "horizon": 1000}
    excesses = []
    for plan in (
        fm.advise(store_game(), frame, **asked, experiment_cap=x).plan for x in (1e9, cap)
    ):
        limits = [0.2 if cap == 0.2 else -0.002 * row.best.expected_cost for row in plan]
        costs = [row.experiment.cost if row.experiment else 0 for row in plan]
        excesses.append(max(np.divide(costs, limits)))
    assert 0 < excesses[1] < 1.05 < excesses[0]


def test_a_row_without_a_likelihood_is_named_by_its_label(store_game, store_sales):
    frame = store_sales(stores=2)
    frame.loc[40, "price"] = 2.0
    with pytest.raises(fm.LogError, match="price=2, store=s1"):
        fm.fit(store_game(index="base - slope * log(price - 2)"), frame)


def test_last(store_game, store_sales):
    played, frame, store = store_game(constraints=NEAR_LAST), store_sales(stores=3), {"store": "s1"}
    given = fm.solve(played, frame, context=store, last={"price": 7})
    assert (given.action, given.gain.last) == ({"price": 6.3}, {"price": 7})
    shuffled = frame.sample(frac=1, random_state=0)
    assert fm.solve(played, shuffled, context=store).gain.last == {"price": frame.price[59]}
    pending = [{"store": "s1", "price": 7}, {"store": "s2", "price": 3}]
    assert fm.advise(played, frame, context=store, pending=pending).actions[0] == {"price": 6.3}
    beyond = fm.inspect(played, frame, context=store, action={"price": 8})
    assert messages(beyond, "infeasible")


def test_a_new_level_gets_what_is_typical(store_game, store_sales):
    played = store_game(constraints=NEAR_LAST)
    frame = store_sales(stores=20).replace({"s3": "Glenview"})
    new, known = (fm.advise(played, frame, context={"store": x}) for x in ("Glenveiw", "glenview"))
    assert "Did you mean 'Glenview'" in messages(new, "new_level")
    assert not messages(known, "new_level")
    assert new.gain is None
    assert new.best.action["price"] == pytest.approx(2 + 1 / 0.55, abs=0.2)
    widths = [x.forecast["units"].high / x.forecast["units"].low for x in (new, known)]
    assert widths[0] > 2 * widths[1]


def test_theta_names_levels(store_game):
    theta = {"slope[A, B]": 0.25, "slope[c]": 1, "base": 5, "noise": 0.3}
    prices = [fm.solve(store_game(), theta=theta, context={"store": x}) for x in ("a, b", "C", "d")]
    assert [found.action["price"] for found in prices] == [6, 3, 4]
    assert prices[2].warnings[0].parameters == ("slope[d]",)
    assert "Expected profit per follower" in str(prices[0])


def test_other_context_is_given_or_default_or_the_latest(store_game, store_sales):
    frame = store_sales(stores=2).assign(cost=np.linspace(1, 2, 60), deal=1.0, rival=5.0)
    frame.loc[59, "cost"] = np.nan
    context = {"cost": {}, "deal": {"default": 0}, "rival": {}}
    played = store_game(context=context, profit="(price - cost - deal + 0 * rival) * units")
    plan = fm.advise(played, frame, each="store", context={"rival": 4}).plan
    assert [row.context for row in plan] == [
        {"store": "s0", "cost": frame.cost[29], "deal": 0, "rival": 4},
        {"store": "s1", "cost": frame.cost[58], "deal": 0, "rival": 4},
    ]
    table = [{"store": "S1", "deal": 1}, {"store": "new", "deal": 0}]
    with pytest.raises(fm.ArgumentError, match=r"cost and rival has no default.*store 'new'"):
        fm.advise(played, frame, contexts=table)
    advice = fm.advise(played, frame, contexts=table, context={"cost": 2, "rival": 1})
    assert [row.context["store"] for row in advice.plan] == ["s1", "new"]
    assert "'new'" in messages(advice, "new_level")


def test_a_row_with_no_allowed_action_spoils_no_other(store_game, store_sales):
    frame = store_sales(stores=3)
    frame.loc[29, "price"] = 1.0
    advice = fm.advise(store_game(constraints=NEAR_LAST), frame, each="store")
    assert [row.action is None for row in advice.plan] == [True, False, False]
    assert "store=s0" in messages(advice, "infeasible")
    assert advice.to_dict()["actions"][0] is None
    assert "none allowed" in str(advice)


def test_a_plan_for_a_game_without_levels(store_game, store_sales):
    shared = {"base": {"start": 5, "sd": 3}, "slope": {"start": 0.5, "sd": 0.5}}
    played = store_game(
        parameters=shared, context={"cost": {"default": 2}}, profit="(price - cost) * units"
    )
    frame = store_sales(stores=1, weeks=200)
    advice = fm.advise(played, frame, contexts=pd.DataFrame({"cost": [1.0, 3.0]}), policy="greedy")
    slope = advice.fit.parameters["slope"].estimate
    assert [x["price"] for x in advice.actions] == pytest.approx(
        np.array([1, 3]) + 1 / slope, abs=0.03
    )


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_the_file_of_a_plan(store_game, store_sales, tmp_path, capsys, name):
    log, text, out = tmp_path / "log.csv", tmp_path / "game.toml", tmp_path / name
    store_sales(stores=3).replace({"s0": "Café, 1", "s1": "=1+1"}).to_csv(log, index=False)
    text.write_text(store_game().spec.text)
    assert not main(["next", str(text), str(log), "--each", "store", "--out", str(out), "--json"])
    plan = json.loads(capsys.readouterr().out)["plan"]
    table = pd.read_csv(out) if name.endswith("csv") else pd.read_excel(out)
    assert list(table) == [
        *("store", "price", "kind", "best.price", "gain.estimate", "gain.low", "gain.high"),
        *("forecast.units.mean", "forecast.units.low", "forecast.units.high", "set_by"),
    ]
    assert list(table.store) == ["Café, 1", "'=1+1" if name.endswith("csv") else "=1+1", "s2"]
    assert list(table.price) == [row["action"]["price"] for row in plan]
    again = fm.advise(store_game(), log, contexts=out).plan
    assert [row.context for row in again] == [row["context"] for row in plan]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"each": "stor"}, "Did you mean 'store'"),
        ({"each": "store", "batch": 2}, "A plan is one round"),
        ({"each": "store", "context": {"store": "s1"}}, "both give store"),
        ({"each": "store", "contexts": [{"store": "s1"}]}, "not both"),
        ({"each": "store", "out": "plan.txt"}, "must end in .csv or .xlsx"),
        ({"context": {"store": "s1"}, "out": "plan.csv"}, "writes a plan"),
        ({"each": "store", "last": {"prize": 3}}, "Did you mean 'price'"),
    ],
)
def test_refusal(store_game, store_sales, asked, message):
    with pytest.raises(fm.ArgumentError, match=message):
        fm.advise(store_game(), store_sales(stores=2), **asked)


def test_a_plan_never_replaces_its_log(store_game, store_sales, tmp_path):
    store_sales(stores=2).to_csv(log := tmp_path / "log.csv", index=False)
    with pytest.raises(fm.ArgumentError, match="would replace"):
        fm.advise(store_game(), log, each="store", out=log)


def test_a_plan_for_more_levels_than_can_be_fitted_is_refused(store_game, store_sales):
    contexts = [{"store": f"new {number}"} for number in range(9999)]
    with pytest.raises(fm.ArgumentError, match="store would have 10,001 levels"):
        fm.advise(store_game(), store_sales(stores=2), contexts=contexts)
