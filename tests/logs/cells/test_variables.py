"""Logs with labels, dates and counts, as a retailer exports them."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest

from firstmover.errors import LogError
from firstmover.game import Game
from firstmover.logs import read_contexts, read_log

SALES = """
[context]
store = { kind = "category" }
day = { kind = "date" }
stock = { default = 5000 }
[parameters]
base = { start = 3, by = "store" }
[leader]
profit = "price * units"
[leader.actions]
price = { min = 1, max = 9 }
[follower.responses.units]
distribution = "poisson"
mean = "exp(base - price)"
ceiling = "stock"
"""
SPEC = Game.parse(SALES).spec
CLOSED = Game.parse(SALES.replace('"category"', '"category", levels = ["Oak Park", "Lake"]')).spec
AMOUNTS = Game.parse(
    SALES.replace('"poisson"\nmean', '"lognormal"\nsd_log = 1\nfloor = 0\nmean_log')
).spec
HEAD = "store,day,price,units,stock\n"
FRAME = pd.DataFrame(
    {
        "Store": ["Zürich", "Oak Park", "Zürich"],
        "Day": pd.to_datetime(["2026-02-03", "2026-02-03", "2026-01-15"]),
        "Price": [2.5, 3.0, 3.25],
        "Units": [1200, 0, 7],
        "Stock": [1200, 50, 50],
    }
)


def saved(method, **options):
    file = io.BytesIO()
    getattr(FRAME, method)(file, **options)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.astype({"Store": "category"}).set_index("Day"),
        FRAME.assign(Day=FRAME["Day"].dt.tz_localize("Asia/Tokyo")),
        FRAME.assign(Day=[46056, 46056, 46037]),
        FRAME.assign(Store=["Zürich", " Oak\xa0Park ", "ZÜRICH"]),
        FRAME.to_dict("records"),
        {name: column.to_numpy() for name, column in FRAME.items()},
        saved("to_excel"),
        saved("to_parquet"),
        saved("to_csv", sep=";", decimal=",", date_format="%d.%m.%Y", encoding="cp1252"),
        saved("to_csv", sep="\t", date_format="%m/%d/%y %I:%M %p", encoding="utf-16"),
        saved("to_csv", date_format="%a %d %b %Y", encoding="mac_roman"),
        io.StringIO(
            f'{HEAD}Zürich,3 Feb 2026,$2.50,"1,200",1200\nOak Park,2026-02-03,$3,0,50\n{HEAD}'
            "zürich ,15/01/2026,$3.25,7,50"
        ),
    ],
)
def test_every_spelling_reads_the_same(source):
    log = read_log(SPEC, source)
    assert log.settings[:3].tolist() == [[2.5, 3, 3.25], [0, 1, 0], [20487, 20487, 20468]]
    assert log.responses.tolist() == [[[1200, 0, 7]]]
    assert log.labels == {"store": ("Zürich", "Oak Park")}
    assert (log.rounds.tolist(), log.times.tolist(), log.warnings) == (
        [1, 1, 0],
        [20468, 20487],
        (),
    )


@pytest.mark.parametrize(
    ("spec", "row", "says"),
    [
        (SPEC, "Lake,2026-01-02,2,-3,9", "'units': -3 is negative.*returns"),
        (SPEC, "Lake,2026-01-02,2,2.5,9", "'units': 2.5 is not a whole number.*lognormal"),
        (SPEC, "Lake,2026-01-02,2,12,9", "'units': 12 is above the game's ceiling for this row, 9"),
        (AMOUNTS, "Lake,2026-01-02,2,0,9", "'units': 0 is impossible.*counts.*negative_binomial"),
        (CLOSED, "Oak Prak,2026-01-02,2,1,9", "'store'.*Did you mean 'Oak Park'"),
        (SPEC, ",2026-01-02,2,1,9", "'store': the cell is empty; expected a label"),
        (SPEC, "#REF!,2026-01-02,2,1,9", "'store'.*Correct the formula"),
        (SPEC, "Lake,03/02/2026,2,1,9", "'day'.*--date-order dmy or --date-order mdy"),
        (SPEC, "Lake,31/02/2026,2,1,9", "'day': expected a date"),
        (SPEC, "Lake,15 Jan,2,1,9", "'day'.*with its year"),
        (SPEC, "Lake,,2,1,9", "'day': the cell is empty"),
    ],
)
def test_a_bad_row_is_named_with_its_remedy(read, spec, row, says):
    with pytest.raises(LogError, match=f"line 3.*{says}"):
        read(f"{HEAD}Lake,2026-01-01,2,1,9\n{row}\n", spec)


def test_declared_levels_keep_their_order_and_skipped_rows_add_none(read):
    text = f"{HEAD}Elm,2026-01-01,2,,9\nlake,2026-01-01,2,1,9\n"
    assert read(text, CLOSED, skip_incomplete=True).settings[1].tolist() == [1]
    log = read(text, SPEC, skip_incomplete=True)
    assert (log.labels, log.settings[1].tolist()) == ({"store": ("lake",)}, [0])


def test_a_column_can_be_a_variable_and_group_the_rows_too():
    frame = FRAME.assign(Store=["A", "B", "a"])
    log = read_log(SPEC, frame, columns={"round": "day"}, cluster="store", panel="store+day")
    assert (log.clusters.tolist(), log.cluster_labels) == ([0, 1, 0], ("A", "B"))
    assert (log.panels.tolist(), log.rounds.tolist()) == ([0, 1, 2], [1, 1, 0])


def test_contexts_continue_the_labels_of_a_log():
    rows = [{"Shop": "New", "day": "3/2/26"}, {"Shop": "lake", "day": date(2026, 1, 15)}]
    values, labels = read_contexts(
        SPEC, rows, {"store": ["Elm", "Lake"]}, columns={"store": "Shop"}, date_order="dmy"
    )
    assert {name: line.tolist() for name, line in values.items()} == {
        "store": [2, 1],
        "day": [20487, 20468],
    }
    assert labels == {"store": ("Elm", "Lake", "New")}


@pytest.mark.parametrize(
    "follower",
    [
        'cost = "sum((use - k * price) ** 2)"\nconstraints = ["sum(use) == 30"]\n'
        "responses.use = { size = 3 }",
        'responses.use = { size = 3, distribution = "dirichlet", share = "exp([k, price, 0])", '
        "precision = 9, total = 30 }",
    ],
)
def test_a_fixed_total_may_be_missed_only_by_rounding(read, follower):
    spec = Game.parse(
        'parameters.k = { start = 1 }\nleader.cost = "use_1"\n'
        f"leader.actions.price = {{ min = 0, max = 1 }}\n[follower]\n{follower}"
    ).spec
    text = "price,use_1,use_2,use_3\n1,10.01,9.33,10.67\n1,10,10,{}\n"
    np.testing.assert_allclose(read(text.format(9.99), spec).responses[0].sum(0), [30.01, 29.99])
    with pytest.raises(LogError, match=r"line 3.*29\.9, .*should be 30.*more than rounding"):
        read(text.format(9.9), spec)


@pytest.mark.parametrize(
    ("encoding", "stores"),
    [
        ("cp1250", ["Łódź", "Kraków"]),
        ("cp1250", ["Plzeň", "Třebíč"]),
        ("cp1250", ["Gdańsk", "Wrocław"]),
        ("cp1251", ["Москва", "Тверь"]),
        ("cp1251", ["Уфа", "Омск"]),
        ("cp932", ["東京", "大阪"]),
        ("cp932", ["渋谷店", "なんば"]),
        ("cp949", ["신선한 식빵", "저지방 우유", "원두 커피"]),
        ("cp1252", ["São Paulo", "Brasília"]),
        ("cp1254", ["İzmir", "Eskişehir"]),
    ],
)
def test_short_labels_in_a_code_page(read, encoding, stores):
    text = HEAD + "".join(f"{store},2026-01-01,2,1,9\n" for store in stores)
    assert read(text.encode(encoding), SPEC).labels["store"] == tuple(stores)


@pytest.mark.parametrize(("encoding", "store"), [("cp1250", "Plzeň"), ("cp949", "서울")])
def test_letters_that_fit_two_code_pages_get_a_warning(read, encoding, store):
    data = f"{HEAD}{store},2026-01-01,2,1,9\n".encode(encoding)
    (warning,) = read(data, SPEC).warnings
    assert warning.code == "guessed_encoding" and "--encoding" in warning.message
    log = read(data, SPEC, encoding=encoding)
    assert (log.labels["store"], log.warnings) == ((store,), ())
