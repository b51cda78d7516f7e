"""Any input gives the right numbers or one of our errors."""

import csv
import io
from pathlib import Path

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from firstmover.errors import LogError
from firstmover.game import Game
from firstmover.logs import csv_text, read_log

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
OFFER = Game.load(Path(__file__).parents[1] / "games" / "offer.toml").spec
answers = st.tuples(st.integers(-(10**9), 10**9), st.integers(0, 1), st.integers(0, 10**7))


def written(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


@seeded
@given(
    rows=st.lists(answers, min_size=1, max_size=6),
    decimals=st.integers(0, 4),
    marks=st.sampled_from(
        [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]
    ),
    money=st.sampled_from(["{}", "${}", "{} €", " {} "]),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Sales of 2024\r\n\r\n"]),
)
def test_a_log_in_any_locale_is_read_exactly_or_called_ambiguous(
    rows, decimals, marks, money, separator, encoding, title
):
    local = str.maketrans({",": marks[0], ".": marks[1]})
    prices = [units / 10**decimals for units, _, _ in rows]
    cells = [
        (
            money.format(f"{price:,.{decimals}f}".translate(local)),
            OFFER.options[option].title(),
            f"{count:,}".translate(local),
        )
        for price, (_, option, count) in zip(prices, rows, strict=True)
    ]
    data = (title + written([("Price", "Choice", "Count"), *cells], separator)).encode(encoding)
    # Without semicolons a bare 1.234 is taken as programs write it, so that locale must say so.
    told = "," if marks[0] == "." and separator != ";" else None
    try:
        log = read_log(OFFER, io.BytesIO(data), decimal=told)
    except LogError as error:
        assert "is ambiguous" in str(error)
        log = read_log(OFFER, io.BytesIO(data), decimal=marks[1])
    assert log.settings.tolist() == [prices]
    assert log.responses.tolist() == [[[option for _, option, _ in rows]]]
    assert log.counts.tolist() == [[count for _, _, count in rows]]


def assert_sound_or_refused(source, **flags):
    try:
        log = read_log(OFFER, source, **flags)
    except LogError as error:
        assert str(error).startswith("the log")
        return
    assert np.isfinite(log.settings).all()
    assert np.isin(log.responses, (0, 1)).all()
    assert ((log.counts >= 0) & (log.counts % 1 == 0)).all()
    assert set(log.rounds.tolist()) == set(range(log.round_count))


NAMES = ["price", "choice", "count", "round", "buy", "leave", "id", "alt", "chosen", ""]
CELLS = ["buy", "leave", "0", "1", "1", "2", "30", "1,234", "2.5", "-1", "", "NA", "Total", "yes"]


@seeded
@given(
    st.sampled_from(["price,choice\n", "price;buy;leave\n30;1;2\n", "sep=", ""]),
    st.lists(st.sampled_from([*NAMES, *CELLS, *',,,;\t"\n\n\r ']), max_size=25).map("".join),
    st.binary(max_size=8),
)
def test_any_bytes(start, text, noise):
    assert_sound_or_refused(io.BytesIO((start + text).encode()))
    assert_sound_or_refused(io.BytesIO((start + text).encode() + noise))


@seeded
@given(
    st.sampled_from(["price choice round", "price buy leave count", "id alt chosen price"]),
    st.lists(
        st.lists(
            st.sampled_from([*CELLS, None, True, 0, 1, 10**400, [1], b"1", 1j]) | st.floats(),
            min_size=4,
            max_size=4,
        ),
        max_size=5,
    ),
    st.booleans(),
)
def test_any_cells(header, rows, skip):
    dicts = [dict(zip(header.split(), row, strict=False)) for row in rows]
    assert_sound_or_refused(dicts, skip_incomplete=skip)


@seeded
@given(
    st.lists(
        st.text("=+-@'\",; \tab1", min_size=1, max_size=4).filter(str.strip),
        min_size=2,
        max_size=4,
        unique_by=str.strip,
    )
)
@example(["1", '" ,'])
def test_our_csv_text_is_no_formula_and_reads_back(options):
    spec = Game(
        actions={"x": {"min": 0, "max": 1}}, options=options, leader_cost=0, follower_cost="x"
    ).spec
    cells = [csv_text(option) for option in options]
    assert not any(cell.lstrip(" ").startswith(tuple("=+-@")) or cell[0] == "\t" for cell in cells)
    log = read_log(spec, io.StringIO(written([("x", "choice"), *((1, cell) for cell in cells)])))
    assert log.responses.tolist() == [[list(range(len(options)))]]
