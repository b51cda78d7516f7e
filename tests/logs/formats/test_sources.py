"""Every way of saving a log gives what the clean file gives."""

import gzip
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from firstmover.errors import ArgumentError, LogError
from firstmover.logs import read_log, read_table

CLEAN = "price,promo,choice,count\n1250.5,1,café,1200\n12.25,0,walk away,3\n30,0,café,17\n"
GERMAN = "price;promo;choice;count\n1.250,5;1;café;1.200\n12,25;0;walk away;3\n30;0;café;17\n"
HEADER, *ROWS = CLEAN.splitlines()


def frame():
    return pd.read_csv(io.StringIO(CLEAN))


def assert_clean(log):
    assert log.settings.tolist() == [[1250.5, 12.25, 30], [1, 0, 0]]
    assert log.responses.tolist() == [[[0, 1, 0]]]
    assert log.counts.tolist() == [[1200, 3, 17]]
    assert (log.rounds.tolist(), log.observations, log.warnings) == ([0, 1, 2], 1220, ())


def prices(*cells):
    lines = (f'"{cell}",{row.partition(",")[2]}' for cell, row in zip(cells, ROWS, strict=True))
    return "\n".join([HEADER, *lines])


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.encode("cp1252"),
    "mac": CLEAN.encode("mac_roman"),
    "stray byte": b"Sales \xa9\n" + CLEAN.encode(),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "sep line": f"sep=;\n{GERMAN}",
    "title": f"Sales, spring\nExported by Ann\n\n{CLEAN}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "repeated header": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "index": frame().to_csv(),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "case": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " , "),
    "underscore": CLEAN.replace("walk away", "Walk_Away"),
    "quotes": frame().to_csv(index=False, quoting=1),
    "spaces round quotes": frame().to_csv(index=False, quoting=1).replace(",", " , "),
    "dollars": prices("$1,250.50", "$12.25", "$30"),
    "euros": prices("1\xa0250,50 €", "12,25 €", "30 €").encode("cp1252"),
    "francs": prices("CHF 1'250.50", "CHF 12.25", "CHF 30"),
    "exponents": prices("1.2505E+03", "1225e-2", "+30."),
    "yes and no": CLEAN.replace(",1,", ",Yes,").replace(",0,", ",no,"),
    "true and false": CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",FALSE,"),
    "thousands in counts": CLEAN.replace("1200", '"1,200"'),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_file(read, form):
    assert_clean(read(SAVED[form]))


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table,
        lambda table: table.astype(str),
        lambda table: table.astype(object),
        lambda table: table.convert_dtypes(),
        lambda table: table.astype({"choice": "category", "promo": bool}),
        lambda table: table.set_index("price"),
        lambda table: table.to_dict("records"),
        lambda table: iter(table.to_dict("records")),
        lambda table: table.to_dict("list"),
        lambda table: io.StringIO(CLEAN),
    ],
)
def test_python_object(shop, convert):
    assert_clean(read_log(shop, convert(frame())))


def test_standard_input(shop, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert_clean(read_log(shop, "-"))


def test_parquet(read):
    assert_clean(read(frame().to_parquet()))


def workbook(**sheets):
    data = io.BytesIO()
    with pd.ExcelWriter(data, engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return data.getvalue()


def test_a_workbook_is_read_from_the_sheet_that_holds_the_log(read):
    assert_clean(read(workbook(Notes=pd.DataFrame({"remark": ["hello"]}), Sales=frame())))


def test_two_likely_sheets_need_a_flag(read):
    data = workbook(May=frame().head(1), June=frame())
    with pytest.raises(LogError, match=r"'May', 'June'.*--sheet"):
        read(data)
    with pytest.raises(LogError, match="Did you mean 'June'"):
        read(data, sheet="Jun")
    assert_clean(read(data, sheet="june"))


def test_a_bad_cell_in_a_workbook_is_placed(read):
    with pytest.raises(LogError, match="sheet 'May', row 5, column 'choice'"):
        read(workbook(May=frame().replace("walk away", "tea")))


@pytest.mark.parametrize("text", [CLEAN, GERMAN], ids=["plain", "decimal commas"])
def test_a_large_file_reads_as_a_small_one(read, text):
    header, _, body = text.partition("\n")
    large = f"{header}\n{body * 40_000}"
    log, small = read(large), read(text)
    for part in ("settings", "responses", "counts"):
        np.testing.assert_array_equal(getattr(log, part), np.tile(getattr(small, part), 40_000))
    with pytest.raises(LogError, match=r"line 120003 \(data row 120002\), column 'price'"):
        read(large + body.replace("12.25", "x").replace("12,25", "x"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04 cut short", "not an xlsx workbook, or it is damaged"),
        (b"PAR1\0 cut short", "Parquet file is damaged"),
        (b"\x1f\x8b cut short", "gzip file is damaged"),
        (b"\xd0\xcf\x11\xe0", "old .xls workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"just some words", "found no header"),
    ],
)
def test_a_file_that_is_no_table(read, data, message):
    with pytest.raises(LogError, match=f"log.csv: .*{message}"):
        read(data)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"encoding": "klingon"}, "not a text encoding"),
        ({"decimal": ";"}, "--decimal must be"),
        ({"sheet": "May"}, "--sheet is for xlsx"),
        ({"columns": {"prise": "Cost"}}, "Did you mean 'price'"),
        ({"columns": ["price"]}, "must map"),
        ({"cluster": 3}, "name of a column"),
    ],
)
def test_a_bad_flag(read, flags, message):
    with pytest.raises(ArgumentError, match=message):
        read(CLEAN, **flags)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("absent.csv", "absent.csv: cannot read it"),
        (42, "not a int"),
        ([[30, "café"]], "row 1: expected a dict"),
        ({"price": 30, "choice": "café"}, "put the dict in a list"),
    ],
)
def test_an_object_that_is_no_table(shop, given, message):
    with pytest.raises(LogError, match=message):
        read_log(shop, given)


def test_an_empty_log(shop, read):
    for log in (read_log(shop, None), read_log(shop, []), read_log(shop, pd.DataFrame())):
        assert (log.rows, log.round_count, log.settings.shape, log.warnings) == (0, 0, (2, 0), ())
    assert (read(HEADER).rows, read(HEADER).warnings) == (0, ())
    assert [warning.code for warning in read("").warnings] == ["empty_log"]


def test_a_plain_table_of_numbers():
    found = read_table(io.StringIO("A;b;note\n1,5;2;x\n"), ["a", "b", "c"], required=["a"])
    assert {name: column.tolist() for name, column in found.items()} == {"a": [1.5], "b": [2]}
    with pytest.raises(LogError, match="no column 'c'"):
        read_table([{"a": 1}], ["a", "c"])
    with pytest.raises(LogError, match="no rows"):
        read_table([], ["a"])


def test_a_small_csv_needs_no_heavy_library():
    code = (
        "import sys; from firstmover.game import Game; from firstmover.logs import read_log; "
        "log = read_log(Game.load(sys.argv[1]).spec, '-'); "
        "print(log.rows, {'jax', 'pandas', 'pyarrow'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, Path(__file__).parents[2] / "games" / "offer.toml"]
    printed = subprocess.check_output(command, input="price,choice\n30,buy\n", text=True)
    assert printed.strip() == "1 set()"


def test_a_large_file_with_cells_of_several_lines_keeps_its_line_numbers(read):
    text = "Sales\nprice,choice,note\n" + '30,café,"two\nlines"\n' * 120_000
    assert read(text).rows == 120_000
    with pytest.raises(LogError, match=r"line 240003 \(data row 120001\)"):
        read(text + "3O,café,\n")


def test_a_header_with_a_wrapped_cell(read):
    log = read('promo,"Note\nby staff",price,choice\n1,,30,café\n')
    assert log.settings.tolist() == [[30], [1]]
