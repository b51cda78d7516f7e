"""The layout with a row for each option."""

import pytest

from firstmover.errors import LogError
from firstmover.game import Game

TRAVEL = Game(
    parameters={"slope": {"start": 0.1}},
    context={"fare_bus": {}, "income": {}, "runs_bus": {"default": 1}},
    actions={"fare_train": {"min": 1, "max": 9}},
    options=["train", "bus"],
    available={"bus": "runs_bus"},
    leader_cost={"train": "-fare_train"},
    follower_cost="slope * [fare_train, fare_bus] / income",
).spec
LONG = "id,alt,choice,fare,income\n1,train,1,5,30\n1,bus,0,2,30\n2,bus,1,3,40\n2,train,0,6,40\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (LONG, None),
        (LONG.replace("n,1,", "n,TRUE,").replace(",0,", ",no,"), None),
        (LONG.replace("id,alt,choice", "chid,mode,chosen"), None),
        (
            "id,alt,choice,fare,income\n1,train,train,5,30\n1,bus,train,2,30\n"
            "2,bus,bus,3,40\n2,train,bus,6,40\n",
            None,
        ),
        (
            LONG.replace("id,alt,choice,fare", "trip,mode,took,cost"),
            {"id": "trip", "alt": "mode", "chosen": "took", "fare": "cost"},
        ),
    ],
    ids=["xlogit", "words", "mlogit", "named choice", "mapped"],
)
def test_it_gives_what_the_usual_layout_gives(read, text, columns):
    log = read(text, TRAVEL, columns=columns)
    assert log.settings.tolist() == [[5, 6], [2, 3], [30, 40], [1, 1]]
    assert (log.responses.tolist(), log.counts.tolist()) == ([[[0, 1]]], [[1, 1]])


def test_counts_by_row(read):
    log = read(LONG.replace("choice", "count").replace("n,1,", "n,7,"), TRAVEL)
    assert log.counts.tolist() == [[7, 0], [0, 1]]


def test_an_option_without_a_row_was_not_available(read):
    log = read(LONG + "3,train,1,7,50\n", TRAVEL)
    assert log.settings[3].tolist() == [1, 1, 0]


def test_an_incomplete_row_takes_its_whole_situation_with_it(read):
    log = read(LONG.replace("1,bus,0,2", "1,bus,0,"), TRAVEL, skip_incomplete=True)
    assert log.settings[0].tolist() == [6]
    assert "skipped 2 incomplete rows of 4" in log.warnings[0].message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,bus,0", "1,bus,1", "id '1' has 2 chosen rows"),
        ("2,bus,1", "2,bus,0", "id '2' has 0 chosen rows"),
        ("1,bus,0", "1,bus,2", "1 for the option chosen"),
        ("1,bus", "1,train", "more than one row for 'train'"),
        ("2,train,0,6,40\n", "", "no row for 'train'"),
        ("2,30", "2,31", "different values of 'income'"),
        ("1,bus,0,2", "1,bus,0,", "line 3.*a number for 'fare_bus'"),
        ("id,", "trip,", "--column id=HEADER"),
    ],
)
def test_refusal(read, old, new, message):
    with pytest.raises(LogError, match=message):
        read(LONG.replace(old, new), TRAVEL)
