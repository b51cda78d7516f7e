"""A function as a policy, and the trace."""

import pandas as pd
import pytest

import firstmover as fm

OFFER = {"theta": {"worth": 5, "slope": 0.1}, "followers": 20, "rounds": 4, "paths": 3}
PAPER = {"theta": {"q1": 20, "q2": 10, "q3": 30}, "followers": 3, "rounds": 4, "paths": 2}
SALES = [{"price": 30, "choice": "buy", "count": 4}, {"price": 60, "choice": "leave", "count": 3}]
AFTER = {"after": SALES, "followers": 5, "rounds": 3, "paths": 2}


@pytest.mark.parametrize(("name", "run"), [("offer", OFFER), ("paper", PAPER), ("offer", AFTER)])
def test_a_function_that_asks_for_advice_plays_as_that_policy_does(games, name, run):
    def mine(log, context, rounds_left):
        return fm.advise(games(name), log, policy="greedy", context=context).actions[0]

    trace = fm.simulate(games(name), policy=[mine, "greedy"], trace=True, **run).trace
    first, second = (trace[trace.policy == x].iloc[:, 1:] for x in ("mine", "greedy"))
    pd.testing.assert_frame_equal(first, second.set_axis(first.index), rtol=1e-3)


def test_a_function_sees_its_own_path_and_the_rounds_left(games):
    seen = []

    def rising(log, context, rounds_left):
        seen.append((log, context, rounds_left))
        return {"price": 20 + 10 * len(log)}

    trace = fm.simulate(games("offer"), policy=rising, trace=True, **OFFER).trace
    assert [left for *_, left in seen] == [4, 4, 4, 3, 3, 3, 2, 2, 2, 1, 1, 1]
    log, context, _ = seen[-1]
    assert context == {}
    assert list(log) == list(seen[0][0]) == ["round", "price", "buy", "leave"]
    assert log.to_numpy().tolist() == trace[trace.path == 2][:3][list(log)].to_numpy().tolist()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda *_: {"price": 50.2}, "round 1 of path 0, played price=50.2, which is outside"),
        (lambda *_: {"prize": 50}, "Did you mean 'price'"),
        (lambda *_: 50, "returned 50. Return a dict"),
        (lambda log: {"price": 50}, "must take the arguments"),
        ([lambda *_: {}, lambda *_: {}], "Two policies are called '<lambda>'"),
    ],
)
def test_a_function_that_breaks_the_rules(games, policy, message):
    with pytest.raises(fm.ArgumentError, match=message):
        fm.simulate(games("offer"), policy=policy, **OFFER)


def test_the_trace_in_memory_is_the_file_and_sums_to_the_regret(games, tmp_path):
    result = fm.simulate(games("offer"), policy="uniform", trace=True, **OFFER)
    in_file = fm.simulate(games("offer"), policy="uniform", trace=tmp_path / "trace.csv", **OFFER)
    pd.testing.assert_frame_equal(result.trace, pd.read_csv(tmp_path / "trace.csv"))
    assert result.trace.columns[-1] == "regret"
    assert result.trace.regret.sum() / 3 == pytest.approx(result.policies["uniform"].regret.mean)
    assert in_file.trace is None and result.to_dict() == in_file.to_dict()


def test_any_name_shows_in_a_legend_and_in_a_spreadsheet(games, tmp_path):
    def _prévu(log, context, rounds_left):
        return {"price": 40}

    result = fm.simulate(games("offer"), policy=_prévu, trace=tmp_path / "trace.csv", **OFFER)
    assert (tmp_path / "trace.csv").read_bytes().startswith(b"\xef\xbb\xbfpolicy,")
    legends = [key for figure in fm.figures(result).values() for key in figure.legends]
    assert legends and all(key.get_texts()[0].get_text() == "_prévu" for key in legends)


def test_a_trace_writes_through_a_symbolic_link(games, tmp_path):
    link, target = tmp_path / "latest.csv", tmp_path / "runs" / "first.csv"
    target.parent.mkdir()
    target.write_text("old")
    link.symlink_to(target)
    fm.simulate(games("offer"), policy="uniform", trace=link, **OFFER)
    assert link.is_symlink()
    assert len(pd.read_csv(target)) == 12


def test_a_users_own_regret_keeps_its_column():
    game = fm.Game(
        context={"regret": {"default": 7}},
        actions={"x": {"values": [0, 1]}},
        options=["a", "b"],
        follower_cost="0",
        leader_cost="regret * x / 2",
    )
    trace = fm.simulate(game, policy="fixed:x=1", rounds=1, paths=1, trace=True).trace
    assert (trace["regret"][0], trace["round.regret"][0]) == (7, 3.5)


def test_a_cap_of_nothing_leaves_no_room_to_explore(games):
    run = {**OFFER, "policy": "uniform", "rounds": 30}
    free, capped = (
        fm.simulate(games("offer"), experiment_cap=cap, **run).policies["uniform"].regret.mean
        for cap in (None, 0)
    )
    assert capped < free / 2


def test_a_fixed_action_is_approached_as_fast_as_the_last_one_allows(games):
    rule = '[leader]\nconstraints = ["abs(price - last(price)) <= 8"]\n[leader.actions]'
    game = fm.Game.parse(games("offer").spec.text.replace("[leader.actions]", rule))
    run = {"last": {"price": 30}, "rounds": 4, "paths": 2, "trace": True}
    run["theta"] = {"worth": 5, "slope": 0.1}
    trace = fm.simulate(game, policy="fixed:price=50", **run).trace
    assert list(trace.price) == [38, 46, 50, 50] * 2
    with pytest.raises(fm.ArgumentError, match="outside the bounds"):
        fm.simulate(game, policy="fixed:price=500", **run)
