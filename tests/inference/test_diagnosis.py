"""What a fit says of a log that supports no estimate."""

import json

import numpy as np
import pytest
from scipy import special

import firstmover as fm


def counts(*rows):
    return [dict(zip(("price", "buy", "leave"), row, strict=True)) for row in rows]


def verdict(fit):
    note = next(note for note in fit.warnings if note.code == fit.status)
    assert fit.basis == "posterior_mode"
    assert {name for name, found in fit.parameters.items() if found.se is None} == {
        *note.parameters
    }
    json.dumps(fit.to_dict(), allow_nan=False)
    return fit.status, note.parameters, note.message


def test_no_answers_are_too_few(games):
    fit = fm.fit(games("offer"), [])
    assert verdict(fit)[:2] == ("too_few", ("worth", "slope"))
    assert fit.parameters["worth"].estimate == 2


def test_one_continuous_answer_is_too_few_and_two_are_not(games):
    log = [
        {"u_1": 10, "u_2": 50, "v_1": -0.9, "v_2": -54.6},
        {"u_1": 90, "u_2": 20, "v_1": -67.2, "v_2": -25.1},
    ]
    assert verdict(fm.fit(games("paper"), log[:1]))[0] == "too_few"
    assert fm.fit(games("paper"), log).status == "ok"


@pytest.mark.parametrize("price", [40, 4e-4, 4e10])
def test_one_price_cannot_tell_a_level_from_a_slope(games, price):
    status, names, message = verdict(fm.fit(games("offer"), counts((price, 30, 20))))
    assert (status, names) == ("unidentified", ("worth", "slope"))
    assert "vary price" in message


def test_rationality_cannot_be_told_from_the_scale_of_costs():
    game = fm.Game(
        parameters={name: {"start": 1} for name in ("care", "worth", "slope")},
        actions={"price": {"min": 1, "max": 9}},
        options=["buy", "leave"],
        rationality="care",
        follower_cost="[slope * price - worth, 0]",
        leader_cost="[-price, 0]",
    )
    status, names, message = verdict(fm.fit(game, counts((2, 40, 10), (4, 25, 25), (7, 5, 45))))
    assert (status, names) == ("unidentified", ("care", "worth", "slope"))
    assert "fix one" in message


@pytest.mark.parametrize("unit", [1, 1e-5, 1e9])
@pytest.mark.parametrize(
    "rows",
    [
        [(20, 5, 0), (30, 5, 0), (60, 0, 5)],
        [(20, 5, 0), (40, 3, 2), (60, 0, 5)],
        [(20, 5e6, 0), (40, 3e6, 2e6), (60, 0, 1)],
        [(20, 5, 0), (60, 5, 0)],
    ],
    ids=["complete", "quasi-complete", "quasi-complete in millions", "all buy"],
)
def test_separation(games, rows, unit):
    log = counts(*((price * unit, *rest) for price, *rest in rows))
    assert verdict(fm.fit(games("offer"), log))[:2] == ("separated", ("worth", "slope"))


@pytest.mark.parametrize(
    "rows",
    [
        [(20, 500, 0), (40, 500, 1), (41, 1, 500), (60, 0, 500)],
        [(20, 5, 1), (40, 3, 3), (60, 1, 5), (1e6, 0, 1)],
        [(20, 3, 1e7), (40, 1, 1e7)],
    ],
    ids=["a narrow overlap", "a far outlier", "rare sales"],
)
def test_near_separation_is_not_separation(games, rows):
    assert fm.fit(games("offer"), counts(*rows)).status == "ok"


def test_only_the_loose_parameters_lose_their_errors(games):
    random = np.random.default_rng(0)
    brands = ["dannon", "weight", "yoplait"]
    log = []
    for price, feature in zip(random.uniform(6, 12, 250), random.integers(0, 2, 250), strict=True):
        choice = brands[np.argmax(random.gumbel([4 - price / 2 + feature, 0, 0]))]
        log.append({"price_dannon": price, "feat_dannon": feature, "choice": choice})
    status, names, message = verdict(fm.fit(games("yogurt"), log))
    assert (status, names) == ("separated", ("like_hiland",))
    assert "nobody has chosen hiland" in message
    status, names, message = verdict(
        fm.fit(games("yogurt"), [{**row, "feat_dannon": 0} for row in log])
    )
    assert (status, "ad" in names, "care" in names) == ("unidentified", True, False)
    assert "vary feat_dannon" in message


def test_a_product_of_parameters_has_a_maximum_just_when_the_plain_slope_is_positive(games):
    random, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        bids, voters = (
            random.choice(np.arange(5, 250, 5), 3, replace=False),
            random.integers(30, 900),
        )
        accepted = random.binomial(voters, special.expit(0.5 - random.normal(0, 0.005) * bids))
        rows = list(zip(bids, accepted, voters - accepted, strict=True))
        slope = fm.fit(games("offer"), counts(*rows), trust_model=True).parameters["slope"]
        votes = [{"bid": b, "accept": a, "reject": r} for b, a, r in rows]
        fit = fm.fit(games("exxon_valdez"), votes, trust_model=True)
        care = fit.parameters["care"]
        verdicts.append(fit.status)
        if slope.estimate <= 0:
            assert (fit.status != "ok", fit.parameters["worth"].se) == (True, None), rows
        elif slope.estimate > 0.2 * slope.se:
            assert (care.estimate, care.se) == pytest.approx(
                (slope.estimate, slope.se), rel=1e-3
            ), rows
    assert min(verdicts.count("ok"), verdicts.count("separated")) > 100


@pytest.mark.parametrize(
    "rows", [[(130, 83, 41), (55, 83, 41)], [(10, 170, 90), (30, 140, 130), (60, 130, 0)]]
)
def test_the_far_end_of_a_valley_is_no_estimate(games, rows):
    log = [dict(zip(("bid", "accept", "reject"), row, strict=True)) for row in rows]
    assert verdict(fm.fit(games("exxon_valdez"), log))[:2] == ("separated", ("care", "worth"))


def test_answers_that_all_sit_on_a_bound_are_separated(games):
    log = [{"match_rate": rate, "participation": 1} for rate in (0, 1, 2, 3, 1, 2)]
    assert verdict(fm.fit(games("k401k"), log))[0] == "separated"


@pytest.mark.parametrize("rows", [[(20, 9, 1), (30, 1, 9)], [(20, 5, 0), (30, 0, 5)]])
def test_a_bound_holds_the_estimate_and_its_interval(games, rows):
    game = fm.Game.parse(games("offer").spec.text.replace("sd = 0.1", "sd = 0.1, max = 0.2"))
    fit = fm.fit(game, counts(*rows))
    slope = fit.parameters["slope"]
    assert (fit.status, slope.estimate, slope.high) == ("ok", 0.2, 0.2)
    assert fit.parameters["worth"].estimate == pytest.approx(5)
    assert [(note.code, note.parameters) for note in fit.warnings] == [("on_bound", ("slope",))]


def test_an_answer_that_the_game_cannot_explain_is_an_error():
    game = fm.Game.parse(
        '[parameters]\nslope = { start = 1, sd = 1 }\n[leader]\ncost = "[-price, 0]"\n'
        "[leader.actions]\nprice = { min = 1, max = 9 }\n"
        '[follower]\noptions = ["buy", "leave"]\ncost = "[slope * log(price), 0]"'
    )
    with pytest.raises(fm.LogError, match="price=-3"):
        fm.fit(game, counts((2, 4, 1), (-3, 2, 2)))


@pytest.mark.parametrize(("by", "rows"), [({}, 1), ({}, 2), ({"by": "shop"}, 3)])
def test_answers_that_can_be_matched_exactly_leave_the_forecast_unsure(by, rows):
    game = fm.Game(
        parameters={
            "base": {"start": 1, "sd": 3, **by},
            "slope": {"start": 0.1, "sd": 1},
            "noise": {"start": 1, "sd": 1, "min": 0},
        },
        context={"shop": {"kind": "category"}},
        actions={"price": {"min": 1, "max": 9}},
        responses={"y": {"distribution": "normal", "mean": "base - slope * price", "sd": "noise"}},
        leader_profit="price * y",
    )
    log = {"shop": list("aba")[:rows], "price": [3, 5, 4][:rows], "y": [2, 1.2, 1.9][:rows]}
    found = fm.inspect(game, log, action={"price": 3}, context={"shop": "a"})
    assert "too_few" in [notice.code for notice in found.warnings]
    assert found.forecast["y"].low < 1.5 and found.forecast["y"].high > 2.5
