"""Adding logs, changing the game, and exporting."""

import io
from pathlib import Path

import numpy as np
import pytest

from firstmover.errors import ArgumentError, FirstmoverError, GameError, LogError, StudyError
from firstmover.game import Game
from firstmover.logs import read_log
from firstmover.study import Study, snapshot

GAMES = Path(__file__).parents[1] / "games"
PAST = [{"price": 30, "buy": 12, "leave": 8}, {"price": 60, "buy": 4, "leave": 16}]
LONG = "price,choice\n" + "".join(f"{price},buy\n" for price in range(20, 40))


def edited(game, *pairs, more=""):
    text = game.spec.text
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return Game.parse(text + more, "new.toml")


def saved(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_the_same_log_is_noticed_however_it_was_saved(study, tmp_path):
    assert study.add(saved(tmp_path, "may.csv", LONG)).id == "log-1"
    for log in (tmp_path / "may.csv", saved(tmp_path, "copy.csv", LONG.replace(",", ";"))):
        with pytest.raises(StudyError, match=r"already added, as log-1 \(from .*may.csv\)"):
            study.add(log)
    assert study.add(tmp_path / "may.csv", again=True).observations == 40
    with pytest.raises(StudyError, match="just the answers that this study has"):
        study.add(study.export())


def test_a_log_that_has_grown_gets_a_warning_and_the_old_one_can_be_voided(study):
    study.add(io.StringIO(LONG))
    (warning,) = study.add(io.StringIO(LONG + "90,leave\n")).warnings
    assert warning.code == "repeated_rows"
    assert study.void("log-1", "superseded").observations == 21


def test_two_days_may_have_the_same_few_answers(study, tmp_path):
    study.add(saved(tmp_path, "1.csv", "day,price,choice\n1,30,buy\n"))
    assert study.add(saved(tmp_path, "2.csv", "day,price,choice\n2,30,buy\n")).observations == 2
    with pytest.raises(StudyError, match="already added"):
        study.add(tmp_path / "1.csv")


def test_a_voided_log_can_be_added_again(study):
    study.add(PAST)
    study.void("log-1", "wrong shop")
    assert (study.add(PAST).id, snapshot(study).log.observations) == ("log-2", 40)


@pytest.mark.parametrize(
    "arguments",
    [
        {"log": [{"price": "x", "choice": "buy"}]},
        {"log": PAST, "cluster": "household"},
        {"cluster": "choice"},
        {"policy": "gready"},
        {"horizon": 1.5},
        {"followers": 0},
        {"seed": -1},
    ],
)
def test_a_refused_start_leaves_no_file(path, offer, arguments):
    with pytest.raises(FirstmoverError):
        Study.create(path, offer, **arguments)
    assert not list(path.parent.iterdir())


def test_a_game_that_cannot_be_played_is_refused(study, offer, tmp_path):
    closed = edited(
        offer, ("[leader.actions]", '[leader]\nconstraints = ["price <= 5"]\n[leader.actions]')
    )
    with pytest.raises(GameError):
        Study.create(tmp_path / "other.study", closed)
    with pytest.raises(GameError):
        study.update(closed)


def test_an_update_keeps_the_history_by_name_and_reaches_other_holders(study, path, offer):
    study.add(PAST)
    other, before = Study.open(path), list(study.export())
    study.update(edited(offer, ("max = 100", "max = 50"), ('"buy", "leave"', '"leave", "buy"')))
    for holder in (study, other, Study.open(path)):
        assert holder.game.spec.actions.high.tolist() == [50]
        assert list(holder.export()) == before
        assert snapshot(holder).log.responses.tolist() == [[[1, 0, 1, 0]]]
    with pytest.raises(StudyError, match="not the game that the study holds"):
        Study.open(path, edited(study.game, ("max = 50", "max = 60")))


def test_new_context_takes_the_default_of_its_day(study, path, offer):
    study.add(PAST)
    study.ask()
    cost = ('- worth"', '- worth - sale"')
    receipt = study.update(edited(offer, cost, more="[context]\nsale.default = 1"))
    assert [warning.code for warning in receipt.warnings] == ["default_context"]
    study.update(edited(offer, cost, more="[context]\nsale.default = 2"))
    study.tell(1, "buy")
    assert [row["sale"] for row in Study.open(path).export()] == [1] * 5


@pytest.mark.parametrize(
    ("pairs", "more", "message"),
    [
        ([("price", "fee")], "", "log-1 has no value for 'fee'"),
        ([("leave", "go")], "", "'leave' was chosen in log-1"),
        ([('- worth"', '- worth - rain"')], "[context]\nrain = {}", "no value for 'rain'"),
        ([('"leave"]', '"leave", "wait"]')], 'wait = "0"', "new option 'wait'"),
        ([], '[follower.available]\nbuy = "price < 50"', "'buy' was chosen and is not available"),
        ([("* price", "* log(price - 40)")], "", "no finite cost at price=30"),
    ],
)
def test_a_game_that_the_history_does_not_fit(study, path, offer, pairs, more, message):
    study.add(PAST)
    before = path.read_bytes()
    with pytest.raises(StudyError, match=f"does not fit new.toml: .*{message}"):
        study.update(edited(offer, *pairs, more=more), horizon=5)
    assert (path.read_bytes(), study.game) == (before, offer)


def test_a_pending_trial_must_fit_too(study, offer):
    study.ask()
    renamed = edited(offer, ("price", "fee"))
    with pytest.raises(StudyError, match="trial 1, which is pending, has no 'fee'"):
        study.update(renamed)
    study.void(1, "never played")
    study.update(renamed)
    assert study.game is renamed


def test_responses_must_fit_narrower_bounds(path, offer):
    game = Game.load(GAMES / "k401k.toml")
    study = Study.create(path, game, [{"match_rate": 1, "participation": 0.9}])
    with pytest.raises(StudyError, match=r"participation=0\.9 is outside 0 to 0\.5"):
        study.update(edited(game, ("min = 0, max = 1 ", "min = 0, max = 0.5 ")))
    with pytest.raises(StudyError, match="does not fit"):
        study.update(offer)
    with pytest.raises(LogError, match="from 0 to 1"):
        study.add([{"match_rate": 1, "participation": 2}])
    with pytest.raises(ArgumentError, match="`cluster`"):
        Study.create(path.with_name("other"), game, cluster="participation")


@pytest.mark.parametrize(
    ("cluster", "clusters"),
    [("=home", [0, 1, 0, 1, 2]), ("Round", [0, 0, 1, 2, 3]), ("price", [0, 1, 0, 1, 2])],
)
def test_an_export_reads_back_as_the_studys_log(path, offer, cluster, clusters):
    columns = {"round": [7, 7, 9], "price": [30, 1 / 3, 30], "=home": ["@a", "b,c", "@a"]}
    log = columns | {"choice": ["buy", "leave", "buy"]}
    study = Study.create(path, offer, log, policy="uniform", cluster=cluster)
    study.ask(batch=2)
    home = {"=home": "b,c"} if cluster == "=home" else {}
    study.tell(1, {"choice": "buy"} | home, action={"price": 1 / 3})
    study.tell(2, {"leave": 4}, action={"price": 55})
    own = snapshot(study).log
    assert own.clusters.tolist() == clusters
    for export in (study.export(), io.StringIO(str(study.export()))):
        read = read_log(offer.spec, export, cluster=cluster)
        for part in ("settings", "responses", "counts", "rounds", "clusters"):
            np.testing.assert_array_equal(getattr(read, part), getattr(own, part))


def test_exported_names_stay_text_in_a_spreadsheet(path):
    options = ["=1+1", "-10%"]
    game = Game(
        parameters={"a": {"start": 0}},
        actions={"x": {"min": -1, "max": 1}},
        options=options,
        leader_cost=0,
        follower_cost="[a * x, 0]",
    )
    text = str(Study.create(path, game, {"x": [-1, 0.5], "choice": options}).export())
    assert text.splitlines()[1:] == ["log-1,1,-1,'=1+1,1", "log-1,2,0.5,'-10%,1"]
    assert read_log(game.spec, io.StringIO(text)).responses.tolist() == [[[0, 1]]]
