"""Asking, telling and voiding."""

import io
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from firstmover import advice
from firstmover.errors import ArgumentError, FirstmoverError, LogError, StudyError
from firstmover.game import Game
from firstmover.study import Study, snapshot

GAMES = Path(__file__).parents[1] / "games"
PAST = [{"price": 30, "buy": 12, "leave": 8}, {"price": 60, "buy": 4, "leave": 16}]


def answers(study, *names):
    return [tuple(row[name] for name in names or ("choice", "count")) for row in study.export()]


@pytest.mark.parametrize(
    ("responses", "expected"),
    [
        ({"buy": 3, "leave": 17}, [("buy", 3), ("leave", 17)]),
        ({" Leave": "2"}, [("leave", 2)]),
        ({"choice": "BUY"}, [("buy", 1)]),
        ({"choice": "buy", "count": 4}, [("buy", 4)]),
        ("leave", [("leave", 1)]),
        (["buy", {"leave": 2}, {"choice": "buy"}], [("buy", 1), ("leave", 2), ("buy", 1)]),
        (
            pd.DataFrame({"who": ["Ann", "Bo"], "choice": ["buy", "leave"]}),
            [("buy", 1), ("leave", 1)],
        ),
        (io.StringIO("buy;leave\n1.200;3\n"), [("buy", 1200), ("leave", 3)]),
    ],
)
def test_the_forms_of_an_answer(study, responses, expected):
    (trial,) = study.ask()
    receipt = study.tell(trial.id, responses)
    assert answers(study) == expected
    assert set(answers(study, "round", "price")) == {(1, trial.action["price"])}
    assert (receipt.observations, receipt.pending) == (sum(n for _, n in expected), ())


def test_late_answers_take_their_place_in_the_order_of_play(study):
    trials = study.ask(batch=3)
    assert [trial.id for trial in trials] == [1, 2, 3]
    assert study.tell(3, "buy").pending == (1, 2)
    study.tell(1, "leave")
    study.tell(3, "leave", append=True)
    assert answers(study, "trial", "round", "choice") == [
        (1, 1, "leave"),
        (3, 2, "buy"),
        (3, 2, "leave"),
    ]


def test_an_action_played_otherwise_holds_for_appended_answers_too(study):
    study.ask()
    receipt = study.tell(1, "buy", action={"price": 465})
    assert [warning.code for warning in receipt.warnings] == ["outside_bounds"]
    study.tell(1, "leave", append=True)
    assert answers(study, "price") == [(465,), (465,)]


def test_a_voided_answer_stays_on_record_and_can_be_told_again(study):
    study.ask()
    study.tell(1, {"buy": 31})
    receipt = study.void(1, "typing mistake")
    assert (receipt.observations, receipt.pending, answers(study)) == (0, (), [])
    study.tell(1, {"buy": 13})
    assert answers(study) == [("buy", 13)]
    story = str(study.history())
    assert story.index("buy=31") < story.index("typing mistake") < story.index("buy=13")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.tell(1, "buy"), "already answered.*append=True"),
        (lambda s: s.tell(3, "buy"), "voided before its answer came"),
        (lambda s: s.tell(9, "buy"), "no trial 9. Pending: 2"),
        (lambda s: s.tell(True, "buy"), "no trial True"),
        (lambda s: s.tell("log-1", "buy"), "is an added log"),
        (lambda s: s.tell(2, "bye"), "Did you mean 'buy'"),
        (lambda s: s.tell(2, {"buy": 3, "leav": 17}), "Did you mean 'leave'"),
        (lambda s: s.tell(2, {"buy": -1}), "0 or more"),
        (lambda s: s.tell(2, {"buy": 0.5}), "whole number"),
        (lambda s: s.tell(2, {"buy": None}), "is empty"),
        (lambda s: s.tell(2, {"buy": 1, "Buy": 2}), "repeated"),
        (lambda s: s.tell(2, {"buy": 0, "leave": 0}), "counts no follower"),
        (lambda s: s.tell(2, []), "counts no follower"),
        (lambda s: s.tell(2, {"choice": "buy", "leave": 2}), "either a choice or counts"),
        (lambda s: s.tell(2, ["buy", "buy", 7]), "Expected a response such as choice=buy"),
        (lambda s: s.tell(2, ["buy", {"choice": None}]), "is empty"),
        (lambda s: s.tell(2, {"choice": "buy", "price": 5}), "action={'price': 5}"),
        (lambda s: s.tell(2, "absent.csv"), "cannot read it"),
        (lambda s: s.tell(2, "buy", action={"prize": 5}), "Did you mean 'price'"),
        (lambda s: s.tell(2, "buy", action={"price": float("nan")}), "finite number"),
        (lambda s: s.tell(2, "buy", action=5), "takes a dict"),
        (lambda s: s.ask(batch=0), "`batch` must be"),
        (lambda s: s.ask(context={"rain": 1}), "no context 'rain'"),
        (lambda s: s.void(3, "again"), "already void"),
        (lambda s: s.void(2, " "), "needs a reason"),
        (lambda s: s.update(), "Nothing to update"),
        (lambda s: s.update(horizon=0), "`horizon` must be"),
        (lambda s: s.update(horizon=5, policy="gready"), "gready"),
        (lambda s: s.add([{"price": 5, "choice": "buy"}, {"price": 5, "choice": "x"}]), "row 2"),
        (lambda s: s.add([]), "no answer to add"),
    ],
)
def test_a_refusal_changes_nothing(study, path, call, message):
    study.add(PAST)
    study.ask(batch=3)
    study.tell(1, "buy")
    study.void(3, "closed")
    before = path.read_bytes(), str(study.export())
    with pytest.raises(FirstmoverError, match=message):
        call(study)
    assert (path.read_bytes(), str(study.export())) == before


@pytest.fixture
def calls(monkeypatch):
    """The keywords of each call of `advise`."""
    calls, advise = [], advice.Analysis.advise

    def spy(analysis, **keywords):
        calls.append(keywords)
        return advise(analysis, **keywords)

    monkeypatch.setattr(advice.Analysis, "advise", spy)
    return calls


def test_an_ask_is_the_advice_on_the_studys_log_and_pending_trials(path, offer):
    settings = {"policy": "design", "followers": 20, "seed": 5}
    study = Study.create(path, offer, PAST[:1], horizon=9, **settings)
    (first,), (second,) = study.ask(), study.ask()
    expected = advice.advise(offer, PAST[:1], horizon=8, pending=[first.action], **settings)
    assert second.action == expected.actions[0]
    assert second.action != first.action


def test_the_horizon_counts_down_and_then_the_best_action_is_played(path, offer, calls):
    study = Study.create(path, offer, PAST, policy="uniform", horizon=3)
    best = advice.solve(offer, PAST).action
    assert study.ask().horizon == 2
    straddling, late = study.ask(batch=4), study.ask(batch=2)
    assert [(call["horizon"], call["batch"]) for call in calls] == [(3, 1), (2, 2), (1, 1)]
    assert [trial.action for trial in (*straddling[2:], *late)] == [best] * 4
    assert "past_horizon" in [warning.code for warning in late.advice.warnings]
    study.update(horizon=50, followers=7)
    assert (study.ask().horizon, calls[-1]["followers"]) == (49, 7)


def test_reopening_changes_no_advice(path, offer, tmp_path):
    kept = Study.create(path, offer, PAST, policy="thompson", seed=3)
    copy = shutil.copy(path, tmp_path / "copy.study")

    def play(study):
        for round in range(3):
            first, second = study().ask(batch=2)
            study().tell(second.id, {"buy": 3 + round, "leave": 9})
            if round == 1:
                study().void(first.id, "lost")
        return study().ask().to_dict()

    assert play(lambda: kept) == play(lambda: Study.open(copy, offer))


def test_advice_is_computed_with_the_file_unlocked(study, path, monkeypatch):
    advise, numbers = advice.Analysis.advise, []

    def writing(*given, **keywords):
        with closing(sqlite3.connect(path, timeout=0)) as database:
            database.execute("BEGIN EXCLUSIVE")
            numbers.extend(database.execute("SELECT max(number) FROM events"))
        return advise(*given, **keywords)

    monkeypatch.setattr(advice.Analysis, "advise", writing)
    study.ask()
    assert numbers == [(1,)]


def test_an_ask_that_another_overtakes_starts_again(study, path, offer, calls, monkeypatch):
    advise, rival = advice.Analysis.advise, Study.open(path, offer)

    def overtaken(*given, **keywords):
        monkeypatch.setattr(advice.Analysis, "advise", advise)
        rival.ask()
        return advise(*given, **keywords)

    monkeypatch.setattr(advice.Analysis, "advise", overtaken)
    assert study.ask()[0].id == 2
    assert [len(call["pending"]) for call in calls] == [0, 0, 1]


def test_context_is_kept_for_each_trial(path, offer, calls):
    text = offer.spec.text.replace('- worth"', '- worth - rain - sale"')
    study = Study.create(
        path, Game.parse(f"{text}[context]\nrain = {{}}\nsale.default = 0"), policy="uniform"
    )
    assert study.status().best is None
    with pytest.raises(ArgumentError, match="rain"):
        study.ask()
    (first,), _ = study.ask(context={"rain": 1}), study.ask(context={"rain": 2, "sale": 1})
    assert calls[-1]["pending"] == ({**first.action, "rain": 1, "sale": 0},)
    study.tell(2, "buy", context={"rain": 3})
    study.tell(1, [{"choice": "buy"}, {"choice": "leave", "sale": 1}])
    assert answers(study, "rain", "sale") == [(1, 0), (1, 1), (3, 1)]
    status = study.status()
    assert (
        status.best.action == advice.solve(study.game, study.export(), context={"rain": 3}).action
    )
    assert "rain=3" in status.warnings[0].message


def test_continuous_answers(path):
    study = Study.create(path, GAMES / "paper.toml", policy="uniform")
    study.ask()
    for wrong, message in [({"v_1": 1}, "'v_2'"), ({"v": [1e200, 0]}, "no finite cost")]:
        with pytest.raises(LogError, match=message):
            study.tell(1, wrong)
    with pytest.raises(ArgumentError, match="'v' has 2 elements"):
        study.tell(1, {"v": [1, 2, 3]})
    study.tell(1, [{"v": [0.1, -1 / 3]}, {"v_1": "1e-7", "v_2": 4}], action={"u": [20, 30]})
    expected = [(20, 0.1, -1 / 3), (20, 1e-7, 4)]
    assert answers(Study.open(path), "u_1", "v_1", "v_2") == expected
    assert snapshot(path).log.responses.tolist() == [[[0.1, 1e-7], [-1 / 3, 4]]]


def test_a_game_of_functions_is_handed_in_again(path):
    def game(options=("buy", "leave"), **more):
        return Game(
            parameters={"slope": {"start": 0.02}},
            actions={"price": {"min": 10, "max": 100}},
            options=options,
            leader_cost=lambda price: [20 - price, 0],
            follower_cost=lambda price, slope: [slope * price - 2, 0],
            **more,
        )

    mine = game()
    first = Study.create(path, mine, PAST)
    assert first.game is mine
    with pytest.raises(StudyError, match=r"Study\.open\(path, game\)"):
        Study.open(path)
    with pytest.raises(StudyError, match="options are buy, leave, but this game's are buy, go"):
        Study.open(path, game(["buy", "go"]))
    with pytest.raises(StudyError, match="'buy' was chosen and is not available"):
        Study.open(path, game(available={"buy": "price < 50"}))
    second = Study.open(path, mine)
    second.update(game(name="Changed"))
    assert (second.game.name, len(second.export())) == ("Changed", 4)
    with pytest.raises(StudyError, match="hand the game in"):
        first.export()
