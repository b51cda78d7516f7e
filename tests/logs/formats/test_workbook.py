"""What a sheet says besides its values."""

import io

import pytest
from openpyxl import Workbook
from openpyxl.worksheet.filters import AutoFilter
from openpyxl.worksheet.table import Table

from firstmover import LogError


@pytest.fixture
def sheet():
    sheet = Workbook().active
    for row in ["price", "café", "walk away"], [30, 5, 6], [40, 3, 8], [50, 1, 9]:
        sheet.append(row)
    return sheet


def saved(sheet):
    file = io.BytesIO()
    sheet.parent.save(file)
    return file.getvalue()


def test_rows_hidden_by_hand_are_read_with_a_warning(read, sheet):
    sheet.row_dimensions[3].hidden = True
    log = read(saved(sheet))
    assert (log.rows, log.warnings[0].code) == (3, "hidden_rows")


def test_rows_that_the_filter_of_a_table_hides_are_left_out(read, sheet):
    table = Table(displayName="sales", ref="A1:C4", autoFilter=AutoFilter("A1:C4"))
    table.autoFilter.add_filter_column(0, ["30", "50"])
    sheet.add_table(table)
    sheet.row_dimensions[3].hidden = True
    assert read(saved(sheet)).settings[0].tolist() == [30, 50]
    sheet["B4"] = "x"
    with pytest.raises(LogError, match="row 4, column 'café'"):
        read(saved(sheet))


def test_a_merged_setting_is_shared_but_a_merged_answer_is_refused(read, sheet):
    sheet.merge_cells("A2:A3")
    assert read(saved(sheet)).settings[0].tolist() == [30, 30, 50]
    sheet.merge_cells("B3:B4")
    with pytest.raises(LogError, match="row 4, column 'café': this cell is merged"):
        read(saved(sheet))
