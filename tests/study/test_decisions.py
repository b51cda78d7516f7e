"""`decide` and its answers, against simulated visitors."""

import math
import pickle
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import firstmover as fm
from firstmover.study import snapshot
from firstmover.study.study import freeze
from firstmover.study.visitors import desk
from firstmover.study.visitors.desk import Request

PAST = [{"price": 35, "buy": 30, "leave": 10}, {"price": 60, "buy": 11, "leave": 29}]
SHOP = """
[context]
segment = { kind = "category", default = "new" }
unit_cost = { default = 20 }
[parameters]
worth = { start = 3, sd = 2, by = "segment" }
slope = { start = 0.06, sd = 0.03, min = 0 }
[leader]
constraints = ["price >= 1.5 * unit_cost"]
[leader.actions]
price = { min = 10, max = 100, step = 0.5 }
[leader.cost]
buy = "unit_cost - price"
[follower]
options = ["buy", "leave"]
[follower.cost]
buy = "slope * price - worth"
leave = "0"
"""


def chance(price):
    return 1 / (1 + math.exp(0.08 * price - 4))


def visit(study, count, random, told=("buy", "leave")):
    """Serve a group of visitors in two commits, as the service does."""
    served = study._served()
    policy, keys = served.renew(), random.integers(2**62, size=count).tolist()
    served.commit(requests := [served.decision(policy, policy.offer(None), key) for key in keys])
    made = [request.outcome for request in requests]
    choices = ["buy" if random.random() < chance(x.action["price"]) else "leave" for x in made]
    pairs = zip(made, choices, strict=True)
    served.commit([Request(id=x.id, response=choice) for x, choice in pairs if choice in told])
    return made


@pytest.fixture
def shop(path, offer):
    return fm.Study.create(path, offer, PAST)


@pytest.mark.parametrize(
    "flags", [{}, {"holdout": "20%", "baseline": {"price": 46}}, {"policy": "uniform"}]
)
def test_each_action_comes_as_often_as_its_probability_says(path, offer, flags):
    policy = freeze(fm.Study.create(path, offer, PAST, **flags))
    made = [policy.choose(policy.offer(None), f"visitor {at}") for at in range(20_000)]
    seen = Counter((x["action"]["price"], x["probability"]) for x in made)
    assert len({price for price, _ in seen}) == len(seen) > 5
    expected = [20_000 * probability for _, probability in seen]
    assert stats.chisquare(list(seen.values()), expected).pvalue > 0.001


def test_a_key_keeps_its_action_across_processes_and_is_not_stored(shop, path):
    first = [shop.decide(key=f"ann{at}@example.org") for at in range(8)]
    other = fm.Study.open(path)
    again = [other.decide(key=f"ann{at}@example.org") for at in range(8)]
    assert [(x.action, x.version) for x in first] == [(x.action, x.version) for x in again]
    assert len({x.id for x in first + again}) == 16 and len({str(x.action) for x in first}) > 1
    assert b"example.org" not in path.read_bytes()


def test_an_answer_counts_once(shop, path, run):
    made = shop.decide()
    assert made.id in shop.status().pending
    for response in "buy", {"choice": "Buy"}, {"buy": 1, "leave": 0}:
        assert shop.tell(made.id, response).observations == 81
    with pytest.raises(fm.StudyError, match="already has the answer choice=buy"):
        shop.tell(made.id, "leave")
    run("study", "void", path, made.id, "--why", "a test order")
    assert (
        run("study", "tell", path, made.id, "--response", "choice=leave", "--json")["observations"]
        == 81
    )
    row = shop.export()[-1]
    assert (row["trial"], row["choice"], row["probability"]) == (made.id, "leave", made.probability)
    assert shop.history().events[2]["summary"] == "Made 1 decision, recorded 1 answer."


@pytest.mark.parametrize("response", ["stay", {"buy": 2}, {"buy": 1, "leave": 1}, {}, 3, None])
def test_anything_but_one_visitors_answer_is_refused(shop, response):
    with pytest.raises(fm.FirstmoverError):
        shop.tell(shop.decide().id, response)
    assert shop.status().observations == 80


@pytest.mark.parametrize("step", [", step = 0.5", ""])
def test_rules_and_the_cap_hold_in_every_context(path, step):
    game = fm.Game.parse(SHOP.replace(", step = 0.5", step))
    past = [row | {"segment": name} for row in PAST for name in ("new", "loyal")]
    study = fm.Study.create(path, game, past, experiment_cap="1%", trust_model=True)
    analysis, policy = fm.Analysis(game, past, trust_model=True), freeze(study)
    for context in {"segment": "loyal"}, {"segment": "unseen", "unit_cost": 44.4}:
        prices = [x["price"] for x in policy.offer(context).actions]
        assert min(prices) >= 1.5 * context.get("unit_cost", 20)
        rows = [
            context | {"price": x}
            for x in (*prices, *np.arange(67 if len(context) > 1 else 30, 100))
        ]
        if "unit_cost" not in context:
            costs = [row.expected_cost for row in analysis.predict(rows).rows]
            assert len(prices) > 1 and max(costs[: len(prices)]) <= 0.985 * min(costs)
    with pytest.raises(fm.GameError, match="no feasible action"):
        study.decide(context={"unit_cost": 90})


def test_it_learns_and_its_export_gives_the_same_fit(path, offer):
    study, random = fm.Study.create(path, offer), np.random.default_rng(0)
    for count in 20, 40, 100, 300, 1000, 2000:
        made = visit(study, count, random)
    profit = np.mean([(x.action["price"] - 20) * chance(x.action["price"]) for x in made])
    assert profit > 0.98 * max((price - 20) * chance(price) for price in range(20, 100))
    log = snapshot(study).log
    assert (log.observations, log.round_count <= 64, log.rows < 2000) == (3460, True, True)
    ours, theirs = study.status().fit, fm.fit(offer, study.export())
    assert ours.parameters["slope"].estimate == pytest.approx(theirs.parameters["slope"].estimate)


def test_purchases_do_not_count_before_the_silence_beside_them(shop, monkeypatch):
    shop.update(expire="1h", unanswered="leave")
    made = visit(shop, 200, np.random.default_rng(0), told=["buy"])
    early = shop.status()
    assert early.fit.observations < 90 < early.observations
    later = time.time() + 3602
    monkeypatch.setattr(desk.time, "time", lambda: later)
    shop.renew()
    assert (shop.status().fit.observations, shop.status().pending) == (280, ())
    with pytest.raises(fm.StudyError, match="by expiring"):
        shop.tell(early.pending[0], "buy")
    assert made[0].version < shop.renew()


def test_purchases_alone_are_warned_of_and_prove_no_gain(path, offer):
    study = fm.Study.create(path, offer, PAST, holdout="30%", baseline={"price": 30})
    visit(study, 600, np.random.default_rng(0), told=["buy"])
    assert "unanswered_decisions" in [x.code for x in study.status().warnings]
    assert (study.impact().gain, study.impact().warnings[0].code) == (None, "unanswered_decisions")


def test_the_gain_of_each_visitor_is_measured_against_the_holdout(path, offer):
    study = fm.Study.create(path, offer, PAST, holdout="30%", baseline={"price": 80})
    made = visit(study, 3000, np.random.default_rng(0))
    assert {x.action["price"] for x in made if x.kind == "holdout"} == {80}
    prices = [x.action["price"] for x in made if x.kind != "holdout"]
    true, found = np.mean([(x - 20) * chance(x) for x in prices]) - 60 * chance(80), study.impact()
    assert found.verdict == "gained" and found.gain.low < true < found.gain.high
    assert found.promised == pytest.approx(true, rel=0.35)


def test_trials_and_decisions_are_not_compared_with_each_other(path, offer):
    study = fm.Study.create(path, offer, PAST, policy="greedy", holdout="50%")
    study.tell(study.ask()[0].id, {"buy": 40, "leave": 60})
    visit(study, 60, np.random.default_rng(0))
    found = study.impact()
    assert (found.advised + found.controls, found.warnings[0].code) == (60, "mixed_trials")


def test_an_observed_past_and_a_usual_price_are_served_from_another_process(path):
    game = fm.Game.parse(SHOP.replace("slope * price", "slope * (price - usual(price) + 47.5)"))
    study = fm.Study.create(path, game, PAST * 3, past="observed")
    for count in 50, 200, 800:
        made = visit(study, count, np.random.default_rng(count))
    assert np.mean([x.action["price"] for x in made]) == pytest.approx(46, abs=4)
    policy = freeze(study)
    copy = pickle.loads(pickle.dumps(policy))
    assert copy.offer({"unit_cost": 25}) == policy.offer({"unit_cost": 25})


def test_a_renewal_holds_up_no_decision(shop):
    first, served, gate = shop.decide(), shop._served(), threading.Event()
    served._freeze = lambda: gate.wait(30) and freeze(shop)
    shop.tell(first.id, "buy")
    assert served._renewing.locked() and shop.decide().version == first.version
    gate.set()
    assert shop.renew() == shop.decide().version > first.version


def test_a_changed_game_binds_the_very_next_decision(shop, path, offer):
    shop.decide()
    fm.Study.open(path).update(fm.Game.parse(offer.spec.text.replace("min = 10", "min = 90")))
    assert shop.decide().action["price"] >= 90


def test_threads_share_commits_and_lose_nothing(shop, path):
    def one(at):
        made = shop.decide(key=at)
        shop.tell(made.id, "buy" if at % 2 else "leave")
        return made.id

    with ThreadPoolExecutor(8) as pool:
        ids = list(pool.map(one, range(80)))
    rows = fm.Study.open(path).export()[4:]
    assert {x["trial"]: x["choice"] == "buy" for x in rows} == {
        x: at % 2 for at, x in enumerate(ids)
    }
    assert shop._served().ledger.last.number < 2 + 160


def test_counts_are_checked_like_a_logs(path):
    text = (
        SHOP.partition("[leader]")[0]
        + """
    [leader]
    profit = "(price - unit_cost) * units"
    [leader.actions]
    price = { min = 20, max = 100, step = 1 }
    [follower.responses.units]
    distribution = "poisson"
    mean = "exp(worth - slope * price)"
    """
    )
    study = fm.Study.create(path, fm.Game.parse(text))
    made = study.decide()
    for units in -1, 1.5:
        with pytest.raises(fm.LogError):
            study.tell(made.id, {"units": units})
    assert study.tell(made.id, {"units": 2}).observations == study.status().fit.observations == 1


def test_a_policy_that_cannot_decide_at_once_is_refused_by_name(shop):
    shop.update(policy="design")
    with pytest.raises(fm.ArgumentError, match="'design' cannot decide"):
        shop.decide()
