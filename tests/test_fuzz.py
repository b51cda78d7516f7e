"""Damaged logs, plans and `[log]` tables give a result or one of our errors, and never a crash.

Each case depends on its seed alone. `FIRSTMOVER_FUZZ_CASES=20000` makes the run longer.
"""

import io
import os
import random
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.game.log_table import CHECKS
from firstmover.logs import read_log

CASES = int(os.environ.get("FIRSTMOVER_FUZZ_CASES", 150))
FAULTS = Path(__file__).with_name("faults")
LOGS = sorted(path.parent.name for path in FAULTS.glob("*/log.csv"))
CELLS = [
    *("", " ", "NA", "0", "-1", "-0", "0.5", "1,234", "1e308", "1e-320", "9" * 30, "inf", "5%"),
    *(
        "2026-01-06",
        "2399-12-31",
        "1600-01-01",
        "03/02/2026",
        "2026-W53",
        "28.2025",
        "12:30",
        "Jan",
    ),
    *("2026-01-05/2026-01-11", "46027", "Total", "yes", "#REF!", "=A1", '"', "a\nb", "é", "²", "٣"),
    *("5.06E+12", "round", "count", "trial", "set_by", "price", "units", "forecast.units.mean"),
]
FLAGS = {
    "per": ["day", "week", "none"],
    "zeros": ["fill", "ignore"],
    "returns": ["drop", "net"],
    "partial_round": ["keep"],
    "revenue": ["price", "units", "nothing"],
    "cost": ["price", "units"],
    "prices": ["typical", "mean"],
    "exclude": [{"store": ["Alder", ""]}, {"price": [0]}, {"units": ["1"]}],
    "order": ["order", "store"],
    "min_rounds": [2, 50],
    "skip_incomplete": [True],
    "missing": [0, "Alder", -1],
    "decimal": [".", ","],
    "date_order": ["dmy", "ymd"],
    "encoding": ["cp1252", "utf-16", "hex"],
    "sheet": ["Sheet1"],
    "panel": ["store", "order", "round", "store+order"],
    "weights": ["price", "units"],
    "total": ["units", "Sessions"],
    "columns": [
        {"round": "day"},
        {"round": "week"},
        {"units": "price"},
        {"count": "units"},
        {"units": "1"},
        {"store": "store+order"},
    ],
}


@cache
def sample(folder):
    table = pd.read_csv(FAULTS / folder / "log.csv", dtype=str, header=None)
    text = (FAULTS / folder / "game.toml").read_text(encoding="utf-8")
    return text, fm.Game.parse(text).spec, table.to_numpy().tolist()


def flags(rng):
    keys = rng.sample(list(FLAGS)[:4], rng.randrange(4)) + rng.sample(list(FLAGS), rng.randrange(3))
    return {key: rng.choice(FLAGS[key]) for key in keys}


def damaged(rng, rows):
    """Cut, repeat and overwrite rows, columns and cells, and save the table in some format."""
    rows = [list(row) for row in rows[: rng.choice([2, 3, 9, 60])]]
    for _ in range(rng.randrange(4)):
        row, column, cell = rng.randrange(len(rows)), rng.randrange(len(rows[0])), rng.choice(CELLS)
        match rng.randrange(7):
            case 0:
                rows.insert(rng.randrange(len(rows)) + 1, list(rows[row]))
            case 1:
                rows = [x[:column] + x[column + 1 :] or [""] for x in rows]
            case 2:
                rows = [[*x, x[column] if at else cell] for at, x in enumerate(rows)]
            case 3:
                rows[1:] = [[*x[:column], cell, *x[column + 1 :]] for x in rows[1:]]
            case _:
                rows[row][column] = cell
    table, file, kind = pd.DataFrame(rows[1:], columns=rows[0]), io.BytesIO(), rng.randrange(12)
    if kind == 0:
        table.to_excel(file, index=False)
    elif kind < 4 and table.columns.is_unique:
        table = pd.read_csv(io.StringIO(table.to_csv(index=False)))
        if kind > 1:
            return table
        table.astype({x: str for x in table if table[x].dtype == object}).to_parquet(file)
    else:
        table.to_csv(file, index=False, sep=rng.choice(",;\t"))
    data = bytearray(file.getvalue())
    if rng.random() < 0.2:
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 500])] = rng.randbytes(rng.randrange(3))
    return io.BytesIO(data)


def survivors(case):
    """Run every seed, and count those that gave a result."""
    count = 0
    for seed in range(CASES):
        try:
            with suppress(fm.FirstmoverError):
                case(random.Random(seed))
                count += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    return count


def check(spec, log):
    assert np.isfinite(log.responses).all() and np.isfinite(log.settings[spec.follower_uses]).all()
    assert log.times is None or (np.diff(log.times) >= 0).all()


def a_log(rng):
    _, spec, rows = sample(rng.choice(LOGS))
    cluster = rng.choice([None] * 6 + ["store", "order", "round"])
    check(spec, read_log(spec, damaged(rng, rows), cluster=cluster, **flags(rng)))


def a_log_table(rng):
    def value(given):
        if isinstance(given, dict):
            return "{" + ", ".join(f"{key} = {value(x)}" for key, x in given.items()) + "}"
        return f"'''{given}'''" if isinstance(given, str) else str(given).lower()

    text, _, rows = sample(rng.choice(LOGS))
    odd = [*CELLS, 3, -1.5, True, [], [[]], [1, 2], {}, {"price": []}, {"x": {}}, float("nan")]
    table = flags(rng) | {
        key: rng.choice(odd) for key in rng.sample(list(CHECKS), rng.randrange(2))
    }
    spec = fm.Game.parse(
        text + "[log]\n" + "\n".join(f"{k} = {value(x)}" for k, x in table.items())
    ).spec
    check(spec, read_log(spec, damaged(rng, rows)))


def an_export(rng):
    rows = sample(rng.choice(["order-lines", "sold-by-weight", "zero-days-absent"]))[2]
    export = damaged(rng, rows)
    game = fm.draft(export, margin=0.4, **flags(rng) if rng.random() < 0.3 else {})
    if isinstance(export, io.BytesIO):
        export.seek(0)
    try:
        check(game.spec, read_log(game.spec, export))
    except fm.LogError as error:
        raise AssertionError("a draft must read its own export") from error


def plans(folder):
    """Return a case that tells or adds a damaged table to a study with a plan pending."""
    text, _, rows = sample("order-lines")
    path, out, lines = (
        folder / "shop.study",
        folder / "plan.csv",
        pd.DataFrame(rows[1:], columns=rows[0]),
    )
    start = {"policy": "greedy", "trust_model": True, "per": "day"}
    fm.Study.create(path, fm.Game.parse(text), lines[:40], **start).ask(each="store", out=out)
    plan, asked = pd.read_csv(out, dtype=str).assign(units="7"), path.read_bytes()
    tables = [[list(plan), *plan.to_numpy().tolist()], rows, [rows[0], *rows[41:]]]

    def case(rng):
        path.write_bytes(asked)
        study, table, how = fm.Study.open(path), damaged(rng, rng.choice(tables)), flags(rng)
        try:
            match rng.randrange(4):
                case 0:
                    study.add(table, **how)
                case 1:
                    study.tell(1, table, **how)
                case _:
                    study.tell(responses=table, **how)
        except fm.FirstmoverError:
            assert path.read_bytes() == asked
            raise
        assert len(fm.Study.open(path).export())

    return case


@pytest.mark.parametrize("case", [a_log, a_log_table, an_export])
def test_logs(case, monkeypatch):
    # The choice of terms sees only checked rows, and would take most of the time.
    monkeypatch.setattr("firstmover.drafting.steps.chosen", lambda terms, _: terms)
    assert 0 < survivors(case) < CASES


def test_plans(tmp_path):
    assert 0 < survivors(plans(tmp_path)) < CASES
