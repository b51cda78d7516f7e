"""Fits with levels, against statsmodels and SciPy on a column for each level."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import firstmover as fm

SHARED_SLOPE = {"slope": {"start": 0.5, "sd": 0.5}}


def columns(frame, factor="store", name="base", times=1.0):
    dummies = pd.get_dummies(frame[factor], dtype=float).mul(times, axis=0)
    return dummies.rename(columns=lambda label: f"{name}[{label}]")


def own_slopes(frame):
    return columns(frame).join(columns(frame, name="slope", times=-frame.price))


def assert_agree(fit, estimates, errors):
    assert fit.status == "ok"
    for name in estimates.index:
        assert fit.parameters[name].estimate == pytest.approx(
            estimates[name], abs=1e-3 * errors[name]
        )
        assert fit.parameters[name].se == pytest.approx(errors[name], rel=1e-3)


def notice(result, code):
    return next((found for found in result.warnings if found.code == code), None)


@pytest.mark.parametrize("errors", ["plain", "robust", "clustered"])
def test_poisson(store_game, store_sales, errors):
    frame = store_sales("negative_binomial")
    kinds = {
        "plain": ({}, {}),
        "robust": ({"robust": True}, {"cov_type": "HC0"}),
        "clustered": (
            {"cluster": "week"},
            {
                "cov_type": "cluster",
                "cov_kwds": {"groups": frame["round"], "use_correction": False},
            },
        ),
    }
    ours, theirs = kinds[errors]
    peer = sm.GLM(frame.units, own_slopes(frame), sm.families.Poisson()).fit(**theirs)
    fit = fm.fit(store_game("poisson"), frame.assign(week=frame["round"]), trust_model=True, **ours)
    assert_agree(fit, peer.params, peer.bse)
    assert (fit.log_likelihood, fit.errors) == (pytest.approx(peer.llf), errors)


def test_survey_weights_give_the_sandwich(store_game, store_sales):
    frame = store_sales("poisson").assign(w=np.random.default_rng(1).uniform(0.2, 3, 360))
    design = columns(frame).assign(slope=-frame.price)
    peer = sm.GLM(frame.units, design, sm.families.Poisson(), var_weights=frame.w).fit(
        cov_type="HC0"
    )
    fit = fm.fit(
        store_game("poisson", parameters=SHARED_SLOPE), frame, weights="w", trust_model=True
    )
    assert_agree(fit, peer.params, peer.bse)


def test_negative_binomial_from_a_far_first_guess(store_game, store_sales):
    frame = store_sales(
        "negative_binomial", change=lambda f: (f.store == "s1") * 6.0 - (f.store == "s2") * 2
    )
    design = columns(frame).assign(slope=-frame.price)
    start = np.append(sm.OLS(np.log1p(frame.units), design).fit().params, 0.1)
    peer = sm.NegativeBinomial(frame.units, design).fit(start, method="newton", disp=False)
    far = SHARED_SLOPE | {"base": {"start": 0, "by": "store"}}
    fit = fm.fit(store_game("negative_binomial", parameters=far), frame, trust_model=True)
    assert_agree(fit, *(x.rename({"alpha": "noise"}) for x in (peer.params, peer.bse)))


def test_crossed_factors_with_a_reference(store_game, store_sales):
    frame = store_sales("poisson", weeks=40)
    frame["day"] = pd.Timestamp("2025-01-06") + pd.to_timedelta(7 * frame.pop("round"), unit="D")
    frame["month"], frame["colour"] = (
        frame.day.dt.month,
        np.resize(["red", "blue", "tan"], len(frame)),
    )
    crossed = SHARED_SLOPE | {
        "season": {"start": 0, "by": "month(day)", "reference": 2},
        "look": {"start": 0, "by": "colour", "reference": "red"},
    }
    played = store_game(
        "poisson",
        "base + season + look - slope * price",
        crossed,
        context={"day": {"kind": "date"}},
        actions={"colour": {"values": ["red", "blue", "tan"]}},
    )
    design = columns(frame).join(
        [columns(frame, "month", "season"), columns(frame, "colour", "look")]
    )
    design = design.drop(columns=["season[2]", "look[red]"]).assign(slope=-frame.price)
    peer = sm.GLM(frame.units, design, sm.families.Poisson()).fit()
    fit = fm.fit(played, frame)
    assert_agree(fit, peer.params, peer.bse)
    assert fit.parameters["season[2]"].fixed
    assert fit.parameters["look[red]"].estimate == 0

    december = {"store": "s0", "day": "2025-12-01"}
    advice = fm.advise(played, frame, context=december)
    assert "month(day) '12'" in notice(advice, "new_level").message
    assert advice.actions[0]["colour"] in ("red", "blue", "tan")
    seen = fm.inspect(
        played, frame, context=december | {"day": "2025-02-03"}, action=advice.actions[0]
    )
    assert seen.parameters == ("base[s0]", "slope", "look[blue]", "look[tan]")


def test_crossed_factors_without_a_reference_are_named(store_game, store_sales):
    frame = store_sales().assign(shelf=np.resize(["top", "low"], 360))
    extra = {"height": {"start": 0, "sd": 1, "by": "shelf"}}
    played = store_game(
        index="base + height - slope * price",
        parameters=extra,
        context={"shelf": {"kind": "category"}},
    )
    fit = fm.fit(played, frame)
    assert fit.status == "unidentified"
    assert set(notice(fit, "unidentified").parameters) == {"base", "height"}
    assert "'reference'" in notice(fit, "unidentified").message


def test_a_constant_for_each_label_of_the_long_layout():
    random, brands = np.random.default_rng(0), np.array(["a", "b", "c", "d"])
    shown = np.array([random.permutation(4)[:2] for _ in range(600)])
    price = random.uniform(1, 3, shown.shape)
    utility = np.array([0, 1, -0.5, 0.3])[shown] - price + random.gumbel(size=shown.shape)
    first = utility[:, 0] > utility[:, 1]
    played = fm.Game(
        context={"brand": {"kind": "category", "size": 2}},
        parameters={"liking": {"start": 0, "by": "brand", "reference": "a"}, "slope": {"start": 1}},
        actions={"price": {"min": 1, "max": 3, "size": 2}},
        options=["left", "right"],
        leader_profit="price",
        follower_utility="liking - slope * price",
    )
    frame = pd.DataFrame(
        {"choice": np.where(first, "left", "right")}
        | {f"brand_{i + 1}": brands[shown[:, i]] for i in (0, 1)}
        | {f"price_{i + 1}": price[:, i] for i in (0, 1)}
    )
    design = columns(frame, "brand_1", "liking") - columns(frame, "brand_2", "liking")
    design = design.drop(columns="liking[a]").assign(slope=price[:, 1] - price[:, 0])
    peer = sm.Logit(first, design).fit(disp=False)
    assert_agree(fm.fit(played, frame), peer.params, peer.bse)
    advice = fm.advise(played, frame, context={"brand": ["b", "b"]})
    assert advice.forecast["left"].mean == pytest.approx(0.5, abs=0.05)


def test_a_shelf_that_sells_out(store_game, store_sales):
    frame = store_sales("poisson", stores=3)
    frame["stock"] = frame.groupby("store").units.transform("median").round()
    frame["units"] = frame.units.clip(upper=frame.stock)
    design = columns(frame).assign(slope=-frame.price)

    def loss(theta):
        law = stats.poisson(np.exp(design @ theta))
        return -np.where(
            frame.units < frame.stock, law.logpmf(frame.units), law.logsf(frame.stock - 1)
        ).sum()

    peer = optimize.minimize(loss, sm.OLS(np.log(frame.units), design).fit().params)
    played = store_game(
        "poisson", parameters=SHARED_SLOPE, context={"stock": {}}, limits={"ceiling": "stock"}
    )
    fit = fm.fit(played, frame)
    assert fit.log_likelihood == pytest.approx(-peer.fun, abs=1e-5)
    assert [fit.parameters[name].estimate for name in design] == pytest.approx(peer.x, abs=1e-3)


def test_bounds_hold_some_levels(store_game, store_sales):
    frame = store_sales("normal", spread=0.5)
    bounded = {"slope": {"start": 0.5, "by": "store", "min": 0.45, "max": 0.7}}
    design = own_slopes(frame)
    limits = np.repeat([[-np.inf, 0.45], [np.inf, 0.7]], 12, axis=1)
    peer = optimize.lsq_linear(design, frame.units, limits, method="bvls").x
    fit = fm.fit(store_game("normal", parameters=bounded), frame)
    assert [fit.parameters[name].estimate for name in design] == pytest.approx(peer, abs=1e-5)
    assert (
        len(notice(fit, "on_bound").parameters) == np.isclose(peer[:, None], [0.45, 0.7]).sum() > 2
    )


def test_a_constraint_on_shared_parameters(store_game, store_sales):
    frame = store_sales("normal").assign(deal=np.resize([0, 1, 0], 360))
    shared = {"slope": {"start": 0.1}, "lift": {"start": 0}}
    played = store_game(
        "normal",
        "base - slope * price + lift * deal",
        shared,
        context={"deal": {}},
        parameter_constraints=["slope + lift <= 0.3"],
    )
    design = columns(frame).assign(slope=-frame.price - frame.deal)
    peer = sm.OLS(frame.units - 0.3 * frame.deal, design).fit()
    fit = fm.fit(played, frame, trust_model=True)
    assert fit.parameters["slope"].estimate == pytest.approx(peer.params["slope"], abs=1e-5)
    assert "binds" in notice(fit, "on_bound").message


def test_thin_levels_spoil_nothing_else(store_game, store_sales):
    frame = store_sales("poisson")
    thin = pd.DataFrame(
        {
            "store": ["one row", "one price", "one price", "no sales", "no sales"],
            "round": [1, 1, 2, 1, 2],
            "price": [4, 4, 4, 3, 5],
            "units": [50, 40, 44, 0, 0],
        }
    )
    peer = sm.GLM(frame.units, own_slopes(frame), sm.families.Poisson()).fit()
    fit = fm.fit(store_game("poisson"), pd.concat([frame, thin]))
    assert_agree(fit, peer.params, peer.bse)
    expected = {f"{name}[{store}]" for name in ("base", "slope") for store in thin.store}
    assert {name for name, found in fit.parameters.items() if found.se is None} == expected
    assert set(notice(fit, "thin_levels").parameters) == expected
    assert 0.3 < fit.parameters["slope[one row]"].estimate < 0.8


def test_a_level_with_its_own_noise_and_one_row(store_game, store_sales):
    frame = store_sales("normal", stores=4).iloc[:91]
    own = SHARED_SLOPE | {"noise": {"start": 0.5, "sd": 0.5, "min": 0, "by": "store"}}
    fit, without = (
        fm.fit(store_game("normal", parameters=own), rows) for rows in (frame, frame[:90])
    )
    assert fit.status == "ok"
    assert fit.parameters["noise[s3]"].se is None
    assert 0.1 < fit.parameters["noise[s3]"].estimate < 0.8
    assert fit.parameters["slope"].estimate == pytest.approx(
        without.parameters["slope"].estimate, abs=1e-5
    )


def test_one_week_of_data_still_gives_advice(store_game, store_sales):
    advice = fm.advise(
        store_game(), store_sales(stores=200, weeks=1), each="store", policy="greedy"
    )
    assert advice.fit.status == "too_few"
    assert np.median([row.action["price"] for row in advice.plan]) == pytest.approx(3.8, abs=0.5)


def test_a_misspelt_label_is_named_with_its_place(store_game, store_sales):
    frame = store_sales(stores=3).replace({"s0": "Glenview", "s1": "Skokie", "s2": "Oak Park"})
    frame.loc[7, "store"], frame.loc[70, "store"] = "Glenveiw", "OAK\xa0PARK "
    fit = fm.fit(store_game(parameters=SHARED_SLOPE), frame)
    message = notice(fit, "thin_levels").message
    assert "'Glenveiw' (1 row, first in round 8) is spelt nearly like 'Glenview'" in message
    assert len(fit.parameters) == 6


def test_many_levels_are_summed_up_in_text(store_game, store_sales):
    fit = fm.fit(store_game(), store_sales(stores=300, weeks=12), trust_model=True)
    assert len(str(fit).splitlines()) < 12
    assert len(fit.to_dict()["parameters"]) == 601


def test_too_many_levels_are_refused(store_game, store_sales):
    with pytest.raises(fm.LogError, match="store has 10,001 levels, past the limit"):
        fm.fit(store_game(), store_sales(stores=10_001, weeks=1))


def test_the_interval_of_a_short_panel_allows_for_what_the_levels_absorb(store_game, store_sales):
    frame = store_sales(stores=150, weeks=2, spread=0)
    fit = fm.fit(
        store_game(parameters={"slope": {"start": 0.5, "sd": 0.5}}), frame, trust_model=True
    )
    design = pd.get_dummies(frame.store, dtype=float).assign(slope=-frame.price)
    expected = sm.OLS(np.log(frame.units), design).fit().conf_int().loc["slope"]
    slope = fit.parameters["slope"]
    assert [slope.low, slope.high] == pytest.approx(list(expected), abs=0.003)
    assert "short_levels" in [notice.code for notice in fit.warnings]
