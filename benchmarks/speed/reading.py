"""Read five million simulated order lines and sum them by week, beside pandas."""

import json
import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.speed.timing import agree, python, timed, verdict

LINES = 5_000_000
GAME = """
[log]
per = "week"
returns = "drop"
columns = { store = "Store", product = "SKU", week = "Time", price = "Price", units = "Quantity" }
[context]
store = { kind = "category" }
product = { kind = "category" }
week = { kind = "date" }
[parameters]
base = { start = 1, by = "product" }
slope = { start = -2 }
[leader]
profit = "(price - 1) * units"
[leader.actions]
price = { min = 1, max = 20 }
[follower.responses.units]
distribution = "poisson"
mean = "exp(base + slope * log(price))"
"""


def measure() -> Iterator[str]:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "lines.csv"
        python("-m", __name__, "write", path)
        ours, theirs = (json.loads(python("-m", __name__, who, path)) for who in ("ours", "pandas"))
    agree(ours["rows"] == theirs["rows"], "the number of rows")
    agree(np.allclose(ours["sums"], theirs["sums"], rtol=1e-9), "the units and the mean prices")
    for name, run in ("pandas", theirs), ("ours", ours):
        yield f"{name}: {run['seconds']:.1f} s in {run['gigabytes']:.1f} GB"
    yield f"times as long: {verdict(ours['seconds'] / theirs['seconds'], most=3)}"
    yield f"gigabytes: {verdict(ours['gigabytes'], most=4)}"


def write(path: str) -> None:
    """Write 52 weeks of orders of about three lines, for 500 products in 20 stores."""
    import pyarrow
    import pyarrow.csv

    rng = np.random.default_rng(0)
    orders = np.sort(rng.integers(LINES // 3, size=LINES))
    seconds = np.sort(rng.integers(364 * 86400, size=LINES // 3))[orders]
    products = rng.integers(500, size=LINES)
    columns = {
        "Order": orders + 100_000,
        "Time": np.datetime64("2025-01-06", "s") + seconds,
        "Store": pyarrow.array([f"Store {at}" for at in range(20)]).take(orders % 20),
        "SKU": pyarrow.array([f"P{at:05}" for at in range(500)]).take(products),
        "Description": pyarrow.array([f"Product {at}, 500 g" for at in range(500)]).take(products),
        "Quantity": np.where(rng.random(LINES) < 0.01, -1, rng.geometric(0.5, LINES)),
        "Price": np.round(1.99 + products % 15 + rng.integers(3, size=LINES) / 2, 2),
    }
    pyarrow.csv.write_csv(pyarrow.table(columns), path)


def with_pandas(path: str) -> tuple[int, list[float]]:
    lines = pd.read_csv(path, parse_dates=["Time"])
    lines = lines[lines["Quantity"] >= 0]
    week = (lines["Time"] - pd.Timestamp("2025-01-06")).dt.days // 7
    lines = lines.assign(week=week, revenue=lines["Price"] * lines["Quantity"])
    sums = lines.groupby(["week", "Store", "SKU"])[["Quantity", "revenue"]].sum()
    return len(sums), [float(sums["Quantity"].sum()), (sums["revenue"] / sums["Quantity"]).sum()]


def with_ours(path: str) -> tuple[int, list[float]]:
    from firstmover.game import Game
    from firstmover.logs import read_log

    log = read_log(Game.parse(GAME).spec, path)
    return log.rows, [log.responses.sum(), log.settings[0].sum()]


def main(who: str, path: str) -> None:
    if who == "write":
        return write(path)
    seconds, (rows, sums) = timed(lambda: (with_ours if who == "ours" else with_pandas)(path))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (2**30 if sys.platform == "darwin" else 2**20)
    return print(
        json.dumps({"seconds": seconds, "gigabytes": gigabytes, "rows": rows, "sums": sums})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
