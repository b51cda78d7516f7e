"""Columns that change what a log means: totals, shares, weights, codes, keys and availability."""

import csv
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

import firstmover as fm
from firstmover.errors import LogError
from firstmover.game import Game
from firstmover.logs import csv_text, read_log

FAULTS = Path("tests/faults")
OFFER = Game.load("tests/games/offer.toml").spec
TRIPS = Game.load(FAULTS / "trips.toml").spec


@pytest.mark.parametrize(
    "text",
    [
        "price,n,buy\n30,200,62%\n50,7,43 %",
        "price;n;buy\n30;200;62,0%\n50;7;42,9%",
        "price,n,buy\n30,200,0.62\n50,7,0.43",
        "price,n,Buy (%)\n30,200,62\n50,7,43",
        "price,n,leave\n30,200,76\n50,7,4",
        "price,n,buy,leave\n30,200,62%,38%\n50,7,43%,57%",
        "price,n,buy,leave\n30,200,124,76\n50,7,3,4",
        "id,alt,price,n,count\n1,buy,30,200,62%\n2,buy,50,7,43%",
        "id,alt,price,n,count\n1,buy,30,200,124\n1,leave,30,200,76\n2,buy,50,7,3\n2,leave,50,7,4",
    ],
)
def test_shares_and_the_rest_of_a_total(read, text):
    log = read(text, OFFER, total="n")
    assert (log.counts.tolist(), log.warnings) == ([[124, 3], [76, 4]], ())


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("price,n,buy\n30,20,21", "'n': expected a total of at least"),
        ("price,n,buy\n30,20,120%", "from 0% to 100%"),
        ("price,n,buy\n30,20,62%\n30,20,0.4", "line 3.*with %"),
        ("price,n,buy\n30,20,62.5", "shares as 62% or 0.62"),
        ("price,n,buy,leave\n30,200,62%,28%", "the total that the options add up to"),
        ("price,visits,buy\n30,20,2", "no column 'n' for --total"),
    ],
)
def test_totals_that_do_not_fit(read, text, says):
    with pytest.raises(LogError, match=says):
        read(text, OFFER, total="n")


def test_a_log_of_shares_points_to_the_flag():
    with pytest.raises(LogError, match="--total COLUMN"):
        read_log(OFFER, FAULTS / "visitors.csv")


def test_weights_have_a_mean_of_one_over_the_followers(read):
    log = read("price,choice,count,w\n30,buy,3,100\n30,leave,1,500", OFFER, weights="w")
    assert (log.weights.tolist(), log.observations) == ([0.5, 2.5], 4)
    with pytest.raises(LogError, match=r"line 2.*a weight of 0 or more"):
        read("price,choice,w\n30,buy,-9", OFFER, weights="w")


@pytest.mark.parametrize("missing", [[-1, "refused"], ("-1.0", "Refused")])
def test_codes_for_empty_cells(read, missing):
    text = "price,choice\n-1,buy\n30,REFUSED\n-1.00,buy\n1,leave\n"
    for source in (io.StringIO(text), pd.read_csv(io.StringIO(text))):
        log = read_log(OFFER, source, missing=missing, skip_incomplete=True)
        assert log.settings.tolist() == [[1]] and "skipped 3" in log.warnings[0].message


@pytest.mark.parametrize(
    ("header", "cells", "flag"),
    [
        ("Freq", "62 38 41 59", "--column count=Freq"),
        ("N respondents", "62 38 41 59", '--column count="N respondents"'),
        ("Szám", "62 38 41 59", "--column count=Szám"),
        ("WTFINL", "1.5 0.5 2 1", "--weights WTFINL"),
        ("sampleWeight", "15 5 20 10", "--weights sampleWeight"),
        ("Week", "1 1 2 2", "--column round=Week"),
        ("sold", "1/5/26 1/5/26 2/5/26 2/5/26", "--column round=sold"),
        ("buy_avail", "1 1 1 0", "--column avail_buy=buy_avail"),
        ("n", "1 2 3 4", None),
        ("weight", "1 1 1 1", None),
        ("time", "35 20 50 45", None),
        ("respondent_id", "62 38 41 59", None),
    ],
)
def test_an_ignored_column_that_matters_gets_its_flag(read, header, cells, flag):
    rows = zip(("30,buy", "30,leave", "50,buy", "50,leave"), cells.split(), strict=True)
    text = f"price,choice,{header}\n" + "".join(f"{row},{cell}\n" for row, cell in rows)
    found = [
        (notice.code, notice.message.split("with ")[-1]) for notice in read(text, OFFER).warnings
    ]
    assert found == ([("unread_column", f"{flag}.")] if flag else [])
    if flag:
        name = re.search(r"--column (\w+)=", flag)
        reading = {"columns": {name[1]: header}} if name else {"weights": header}
        assert not read(text, OFFER, date_order="dmy", **reading).warnings


@pytest.mark.parametrize("key", ["obsID", "id+question"])
def test_availability_keys_and_a_column_named_as_a_role(key):
    frame = pd.read_csv(FAULTS / "trips.csv")
    log = read_log(TRIPS, FAULTS / "trips.csv", columns={"id": key}, cluster="id", panel="id")
    np.testing.assert_array_equal(log.available.T.ravel(), frame["avail"])
    assert len(log.cluster_labels) == len(log.panel_labels) == 12


def test_an_option_that_was_not_on_offer(read):
    text = "id,alt,fare,av,choice\n1,train,5,yes,1\n1,bus,2,yes,0\n1,car,,no,\n"
    assert read(text, TRIPS).available.tolist() == [[True], [True], [False]]
    with pytest.raises(LogError, match="'train' was chosen, but is marked as not on offer"):
        read(text.replace("5,yes", "5,no"), TRIPS)


def test_unusual_spaces_make_no_new_cluster(read):
    text = "price,choice,town\n1,buy,Oak Park\n1,buy,Oak\xa0Park\n1,buy,Oak  Park\u202f\n"
    assert read(text, OFFER, cluster="town").cluster_labels == ("Oak Park",)


@pytest.mark.parametrize(
    "last", ["1,Total,120,60,90", "Total,,120,60,90", "1,,,60,90", ",Total,,60,90"]
)
def test_a_row_of_totals_among_clusters(read, last):
    text = f"round,town,price,buy,leave\n1,A,30,30,20\n1,B,40,20,30\n1,C,50,10,40\n{last}"
    with pytest.raises(LogError, match=r"line 5[^:]*: this looks like a row of totals"):
        read(text, OFFER, cluster="town")


def test_parquet_with_long_ids_and_columns_that_pandas_refuses(read):
    file = io.BytesIO()
    columns = {"price": [1, 2, 3], "choice": ["buy"] * 3, "who": [2**53, 2**53 + 1, None]}
    clock = pyarrow.array([1, 2, 3], pyarrow.time64("ns"))
    pyarrow.parquet.write_table(pyarrow.table(columns | {"clock": clock}), file)
    log = read(file.getvalue(), OFFER, cluster="who", skip_incomplete=True)
    assert log.cluster_labels == (str(2**53), str(2**53 + 1))


@pytest.mark.parametrize("empty", [pd.NA, pd.NaT, np.nan, None])
@pytest.mark.parametrize("name", ["price", "choice", "town", "round"])
def test_every_kind_of_empty_value_in_dicts(name, empty):
    row = {"price": 30, "choice": "buy", "town": "A", "round": 1}
    assert (
        read_log(OFFER, [row, row | {name: empty}], cluster="town", skip_incomplete=True).rows == 1
    )


def with_cell(xml):
    """A workbook whose cell B3, the count of buyers, is this XML."""
    plain, changed = io.BytesIO(), io.BytesIO()
    pd.DataFrame({"price": [30, 40], "buy": [5, 777], "leave": [5, 5]}).to_excel(plain, index=False)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'<c r="B3".*?</c>', xml, old.read(name)))
    return changed.getvalue()


def test_a_formula_that_was_never_calculated_is_named(read):
    with pytest.raises(LogError, match=r"cell [A-C]\d has a formula.*Open the workbook.*save it"):
        read_log(OFFER, FAULTS / "formulas.xlsx", skip_incomplete=True)
    for stored in (b"<v/>", b"<v>0</v>"):
        with pytest.raises(LogError, match="cell B3 has a formula"):
            read(with_cell(b'<c r="B3"><f>B2+1</f>%s</c>' % stored), OFFER)
    assert read(with_cell(b'<c r="B3"><f>B2+1</f><v>6</v></c>'), OFFER).counts[0, 1] == 6
    with pytest.raises(LogError, match="the cell is empty"):
        read(with_cell(b'<c r="B3" t="str"><f>""</f><v></v></c>'), OFFER)


@pytest.mark.parametrize("text", ["a;=1+1", "a; @b;-2", "a\t+1", "a\n=1", 'a;"=1'])
def test_no_part_of_our_text_is_a_formula_however_it_is_split(text):
    file = io.StringIO()
    csv.writer(file).writerows([("price", "choice", "town"), (1, "buy", csv_text(text))])
    parts = re.split("[;\t\n]", file.getvalue())
    assert not any(part.lstrip('" ').startswith(tuple("=+-@")) for part in parts)
    log = read_log(OFFER, io.StringIO(file.getvalue()), cluster="town")
    assert log.cluster_labels == (" ".join(text.split()),)


def test_fractions_under_a_percent_sign_are_read_as_fractions_with_a_warning(games):
    log = {"price": [30, 60], "buy %": [0.8, 0.3], "visitors": [200, 200]}
    fit = fm.fit(games("offer"), log, total="visitors")
    counted = fm.fit(games("offer"), {"price": [30, 60], "buy": [160, 60], "leave": [40, 140]})
    assert fit.parameters == counted.parameters
    assert [notice.code for notice in fit.warnings] == ["ambiguous_shares"]
