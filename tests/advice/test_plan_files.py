"""A plan replaces an earlier plan, and nothing that anybody typed."""

import pandas as pd
import pytest
from openpyxl import load_workbook

from firstmover import ArgumentError
from firstmover.advice.plan_files import plan_path, write_plan
from firstmover.logs.formats.sources import open_table
from firstmover.logs.tables.table import Vocabulary

PLAN = {
    "store": ["A", "B"],
    "price": [2.0, 3.0],
    "kind": ["best"] * 2,
    "forecast.units.mean": [9.0, 4.0],
}


@pytest.fixture(params=["csv", "xlsx"])
def out(request, tmp_path):
    return tmp_path / f"plan.{request.param}"


def save(columns, out):
    table = pd.DataFrame(columns)
    table.to_csv(out, sep=";") if out.suffix == ".csv" else table.to_excel(out)
    return out.read_bytes()


@pytest.mark.parametrize(
    "earlier",
    [
        PLAN,
        PLAN | {"trial": [1, 2], "units": None},
        {"x": [1], "kind": ["best"], "forecast.y.mean": [2]},
    ],
)
def test_a_plan_without_answers_is_replaced(out, earlier):
    before = save(earlier, out)
    write_plan(out, PLAN)
    assert out.read_bytes() != before and list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize(
    ("earlier", "says"),
    [
        (PLAN | {"Units": [None, 0]}, "the answers in its column 'Units' would be lost"),
        ({"sold": [5, 6]} | PLAN, "typed in its column 'sold' would be lost"),
        ({"store": ["A"], "price": [2], "units": [7]}, "a table that is not a plan"),
    ],
)
def test_nothing_else_is(out, earlier, says):
    before = save(earlier, out)
    with pytest.raises(ArgumentError, match=says):
        write_plan(out, PLAN)
    assert out.read_bytes() == before and list(out.parent.iterdir()) == [out]


def test_another_sheet_is_not_lost(tmp_path):
    write_plan(out := tmp_path / "plan.xlsx", PLAN)
    book = load_workbook(out)
    book.create_sheet("sales").append([1])
    book.save(out)
    with pytest.raises(ArgumentError, match="its sheet 'sales' would be lost"):
        plan_path(out)


def test_a_workbook_holds_any_label(tmp_path):
    labels = ["a\uffffb", "c\x01d"]
    write_plan(out := tmp_path / "plan.xlsx", PLAN | {"store": labels})
    assert list(open_table(out, Vocabulary(["store"]), "").columns[0].head(2)) == labels
