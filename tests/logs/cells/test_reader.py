"""What a log's rows mean, and what is refused."""

from pathlib import Path

import pandas as pd
import pytest

from firstmover.errors import LogError
from firstmover.game import Game
from firstmover.logs import read_log

GAMES = Path(__file__).parents[2] / "games"
OFFER = Game.load(GAMES / "offer.toml").spec
SHARES = Game.load(GAMES / "k401k.toml").spec
STOCK = Game(
    parameters={"slope": {"start": 0.1}},
    context={"stocked": {}},
    actions={"price": {"min": 1, "max": 9}, "budget": {"min": 0, "max": 1}},
    options=["buy", "leave"],
    available={"buy": "stocked"},
    leader_cost="budget",
    follower_cost="[slope * price, 0]",
).spec


def test_counts_by_option(read):
    log = read("leave,price,buy\n17,30,3\n5,500,0\n", OFFER)
    assert log.settings.tolist() == [[30, 500]]
    assert log.responses[:, 0].tolist() == [[0, 0], [1, 1]]
    assert log.counts.tolist() == [[3, 0], [17, 5]]


@pytest.mark.parametrize(
    ("rows", "counts"), [("30,1,0,7\n40,0,1,2", [[7, 0], [0, 2]]), ("30,3,4,7", [[3], [4]])]
)
def test_a_count_beside_counts_by_option_is_a_weight_or_their_sum(read, rows, counts):
    assert read(f"price,buy,leave,count\n{rows}", OFFER).counts.tolist() == counts


def test_continuous_responses(read):
    log = read("participation,match_rate,count\n0.25,1,2\n1,7,1\n", SHARES)
    assert (log.responses.tolist(), log.counts.tolist()) == ([[[0.25, 1]]], [[2, 1]])


@pytest.mark.parametrize(
    ("labels", "rounds"),
    [
        ("1 1 5", [0, 0, 1]),
        ("10 9 10", [1, 0, 1]),
        ("2024-02-01 2024-01-15 2024-02-01", [1, 0, 1]),
        ("tue mon tue", [0, 1, 0]),
    ],
)
def test_rounds(read, labels, rounds):
    text = "round,price,choice\n" + "".join(f"{label},30,buy\n" for label in labels.split())
    assert read(text, OFFER).rounds.tolist() == rounds


def test_clusters(read):
    log = read("Region,price,choice\nNA,30,buy\nEU,30,buy\n NA ,30,buy\n", OFFER, cluster="region")
    assert (log.clusters.tolist(), log.cluster_labels) == ([0, 1, 0], ("NA", "EU"))
    with pytest.raises(LogError, match=r"for --cluster\. Did you mean 'region'"):
        read("region,price,choice\nNA,30,buy\n", OFFER, cluster="regio")


def test_absent_context_takes_its_default_with_a_warning(read):
    log = read("price,promos,choice\n30,1,café\n")
    assert log.settings.tolist() == [[30], [0]]
    (warning,) = log.warnings
    assert warning.code == "default_context"
    assert "promo=0. Did you mean 'promos'?" in warning.message


def test_a_column_can_be_mapped_to_a_name(read):
    columns = {"price": "Unit cost", "choice": "did"}
    log = read("price,Unit cost,Did\n1,30,buy\n", OFFER, columns=columns)
    assert log.settings.tolist() == [[30]]


def test_incomplete_rows_are_skipped_on_request_and_counted(read):
    text = "price,choice\n30,buy\n,buy\n40,\nn/a,leave\n\n50,leave\n"
    log = read(text, OFFER, skip_incomplete=True)
    assert (log.settings.tolist(), log.rounds.tolist()) == ([[30, 50]], [0, 1])
    assert "skipped 3 incomplete rows of 5: line 3" in log.warnings[0].message
    with pytest.raises(LogError, match="not 'thirty'"):
        read("price,choice\nthirty,buy\n", OFFER, skip_incomplete=True)


@pytest.mark.parametrize(
    ("text", "flags", "prices"),
    [
        ('price,choice\n"1,234",buy\n2.5,buy', {}, [1234, 2.5]),
        ('price,choice\n"1,234",buy\n"2,5",buy', {}, [1.234, 2.5]),
        ("price;tax;choice\n1,234;0,5;buy", {}, [1.234]),
        ("price;tax;choice\n1.234;0,5;buy", {}, [1234]),
        ('price,choice,count\n"1,234",buy,"2,500"', {}, [1234]),
        ("price,choice\n1.234,buy", {}, [1.234]),
        ('price,choice\n"1,234",buy', {"decimal": "."}, [1234]),
        ('price,choice\n"1,234",buy', {"decimal": ","}, [1.234]),
        ('price,choice\n"12,34,567",buy\n($5),buy\n−2,buy', {}, [1234567, -5, -2]),
    ],
)
def test_what_settles_a_decimal_mark(read, text, flags, prices):
    assert read(text, OFFER, **flags).settings.tolist() == [prices]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("price,choice\n30,buy\nabc,buy", r"line 3 \(data row 2\), column 'price': .*not 'abc'"),
        ("price,choice\ninf,buy", "expected a number, not 'inf'"),
        ("price,choice\n1_000,buy", "expected a number"),
        ("price,choice\n10²,buy", "expected a number"),
        ("price,choice\n5%,buy", "5% may be 5 or 0.05"),
        ("price,choice\n30,buy\nno,leave", "expected a number, not 'no'"),
        ("price,choice\n30,bye", r"an option \(buy, leave\), not 'bye'. Did you mean 'buy'"),
        ("price,choice\n,buy\n,buy", "is empty.*--skip-incomplete. 1 more row has faults"),
        ("price,choice,count\n30,buy,-1", "a whole number, 0 or more, not '-1'"),
        ("price,choice,count\n30,buy,1.5", "a whole number, 0 or more, not '1.5'"),
        ("price,buy,leave,count\n30,3,4,9", "'count' is 9, but the options' columns add up to 7"),
        ("prices,choice\n30,buy", "no column 'price'.*Did you mean 'prices'.*--column price="),
        ("price,answer\n30,buy", "no column 'choice'"),
        ("price,buy\n30,3", "no column 'leave'"),
        ("price,choice,Price\n30,buy,40", "repeated, as columns 1 and 3"),
        ("price,choice\n30,5,buy", "line 2: this row has 3 cells"),
        ('price,choice\n30,"buy\n40,leave\n', "line 2: a quote"),
        ('price,choice\n"1,234",buy\n30,buy', "line 2.*'1,234' is ambiguous.*--decimal"),
        ("price;choice\n1.234;buy", "'1.234' is ambiguous"),
        ("price;choice\n1,5;buy\n2.5;buy", "line 3.*different decimal marks"),
        ("price,choice\n$5,buy\n€6,buy", "different currencies"),
        ("price,buy,leave\n30,1,2\n40,3,4\nTotal,4,6", "line 4.*row of totals"),
        ("day,price,buy,leave\na,30,1,2\nb,40,3,4\nTotal,35,4,6", "line 4.*row of totals"),
        ("price,buy,leave\n30,1,2\n40,3,4\n50,1,1\n120,5,7", "line 5.*row of totals"),
    ],
)
def test_refusal(read, text, message):
    with pytest.raises(LogError, match=f"log.csv.*{message}"):
        read(text, OFFER)


def test_answers_that_add_up_by_chance_are_no_totals(read):
    assert read("price,buy,leave\n30,1,2\n40,3,4\n35,4,6", OFFER).rows == 3
    rows = [{"match_rate": 1, "participation": share} for share in [0] * 8 + [1, 1]]
    assert read_log(SHARES, rows).rows == 10


def test_a_bad_cell_in_a_frame_is_placed_by_its_index():
    table = pd.DataFrame({"price": [30, None], "choice": "buy"}, index=["may", "june"])
    with pytest.raises(LogError, match=r"row 2 \(index june\), column 'price': the cell is empty"):
        read_log(OFFER, table)


def test_a_response_outside_its_bounds_is_refused(read):
    with pytest.raises(LogError, match=r"a response from 0 to 1, not '1\.2'"):
        read("participation,match_rate\n1.2,1\n", SHARES)


def test_an_unavailable_option_needs_no_price_and_cannot_be_chosen(read):
    assert read("price,stocked,choice\n5,1,buy\n,0,leave\n", STOCK).rows == 2
    with pytest.raises(LogError, match=r"line 3.*'buy' was chosen.*not available at stocked=0"):
        read("price,stocked,choice\n5,1,buy\n5,0,buy\n", STOCK)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("20,buy\nprice,choice\n30,buy\n", "rows_above_header"),
        ("price,choice,note\n30,buy,x\n40,buy\n", "short_rows"),
    ],
)
def test_doubtful_rows_get_a_warning(read, text, code):
    assert [warning.code for warning in read(text, OFFER).warnings] == [code]
