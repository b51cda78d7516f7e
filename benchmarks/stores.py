"""python -m benchmarks.stores: what borrowing is worth in 300 simulated stores of 8 weeks."""

import numpy as np
import pandas as pd

import firstmover as fm
from benchmarks.cases import SEED

_COST, _LOWEST, _HIGHEST, _RUNS = 2.0, 2.5, 8.0, 10

GAME = {
    "context": {"store": {"kind": "category"}},
    "parameters": {
        "base": {"start": 5, "sd": 3, "by": "store"},
        "slope": {"start": 0.5, "sd": 0.5, "by": "store"},
        "noise": {"start": 0.5, "sd": 0.5, "min": 0},
    },
    "actions": {"price": {"min": _LOWEST, "max": _HIGHEST, "step": 0.05}},
    "responses": {
        "units": {
            "distribution": "lognormal",
            "mean_log": "base - slope * price",
            "sd_log": "noise",
        }
    },
    "leader_profit": f"(price - {_COST}) * units",
}


def sales(stores: int, weeks: int, spread: float, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A log, store by store, and the true slopes: about 0.55, with a log that has sd `spread`."""
    random = np.random.default_rng(seed)
    store, week = np.divmod(np.arange(stores * weeks), weeks)
    bases, slopes = random.normal(6.2, 0.5, stores), 0.55 * random.lognormal(0, spread, stores)
    price = random.uniform(3, 5, len(store)).round(2)
    units = random.lognormal(bases[store] - slopes[store] * price, 0.3)
    return pd.DataFrame({"store": store, "round": week + 1, "price": price, "units": units}), slopes


def regrets(spread: float, seed: int, stores: int = 300, weeks: int = 8) -> list[float]:
    """The mean share of a store's best profit that is lost: borrowing, each alone, one for all."""
    log, slopes = sales(stores, weeks, spread, seed)

    def best(slope: np.ndarray) -> np.ndarray:
        return (_COST + 1 / np.maximum(slope, 1e-9)).clip(_LOWEST, _HIGHEST)

    def profit(price: np.ndarray) -> np.ndarray:
        return (price - _COST) * np.exp(-slopes * price)

    plan = fm.advise(fm.Game(**GAME), log, each="store", policy="greedy").plan
    x, y = (column.to_numpy().reshape(stores, weeks) for column in (log.price, np.log(log.units)))
    x = x - x.mean(axis=1, keepdims=True)
    prices = (
        np.array([row.best.action["price"] for row in plan]),
        best(-(x * y).sum(axis=1) / (x * x).sum(axis=1)),
        best(-(x * y).sum() / (x * x).sum()),
    )
    return [float(np.mean(1 - profit(price) / profit(best(slopes)))) for price in prices]


if __name__ == "__main__":
    print(f"Percent of the best profit lost, over {_RUNS} simulated logs:")
    for spread in 0.1, 0.5:
        lost = 100 * np.array([regrets(spread, SEED + run) for run in range(_RUNS)])
        means, errors = lost.mean(axis=0), lost.std(axis=0, ddof=1) / _RUNS**0.5
        names = "borrowing", "each store alone", "one slope for all"
        cells = (f"{x} {m:.2f} ± {e:.2f}" for x, m, e in zip(names, means, errors, strict=True))
        print(f"  slopes that differ by {spread:.0%}: {', '.join(cells)}", flush=True)
