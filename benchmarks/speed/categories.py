"""The `category` starter's game on large simulated logs: a plan beside its fit, and its growth."""

import json
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import firstmover as fm
from benchmarks.cases import ROOT, SEED
from benchmarks.speed.timing import agree, peak_megabytes, python, timed, verdict

_WEEKS = 52


def measure() -> Iterator[str]:
    runs = []
    for stores, products in (80, 12), (20, 500), (200, 500):
        runs.append(run := json.loads(python("-m", __name__, stores, products)))
        yield (
            f"{stores} stores × {products} products × {_WEEKS} weeks: fitted in {run['fit']:.1f} s "
            f"and priced in {run['plan']:.1f} s, in {run['megabytes']:.0f} MB"
        )
        if len(runs) == 1:
            yield f"  both, over the fit: {verdict(1 + run['plan'] / run['fit'], most=5)}"
    few, many = (run["fit"] + run["plan"] for run in runs[1:])
    yield f"10 times the stores, times as long: {verdict(many / few, most=12)}"
    yield f"and in GB: {verdict(runs[-1]['megabytes'] / 1024, most=8)}"


def _sales(stores: int, products: int) -> pd.DataFrame:
    random, shape = np.random.default_rng(SEED), (_WEEKS, stores, products)
    usual = random.uniform(4, 11, products)
    price = (usual * random.choice([0.8, 0.9, 1, 1, 1.1], shape)).round(1) - 0.01
    base = random.normal(3.5, 0.4, (stores, 1)) + random.normal(0, 0.5, products)
    dearer, weight = np.log(price / usual), np.exp(base) * usual
    index = np.log((weight * np.exp(-3 * dearer)).sum(axis=2) / weight.sum(axis=1)) / -3
    own = random.normal(-4, 0.3, products) * dearer + 0.4 * np.roll(dearer, 1, axis=0)
    mean = np.exp(base + own + 1.4 * index[..., None])
    week, store, product = np.indices(shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "week": pd.date_range("2025-01-06", periods=_WEEKS, freq="7D")[week],
            "store": store,
            "product": product,
            "price": price.ravel().round(2),
            "unit_cost": (usual * random.uniform(0.5, 0.7, products)).round(2)[product],
            "promo": (random.random(len(week)) < 0.1) * 1,
            "units": random.negative_binomial(30, 30 / (30 + mean)).ravel(),
        }
    )


def _run(stores: int, products: int) -> dict[str, float]:
    game = fm.Game.load(ROOT / "src/firstmover/starters/category/game.toml")
    log = _sales(stores, products)
    reading, analysis = timed(lambda: fm.Analysis(game, log))
    fitting, fit = timed(lambda: analysis.fit)
    planning, advice = timed(lambda: analysis.advise(each=["store", "product"], horizon=26))
    cross, units = fit.parameters["cross"], advice.totals["units"]
    agree(abs(cross.estimate - 1.4) < 0.05 + 4 * cross.se, "the effect of the price index")
    moved = [int(x.context["store"]) for x in advice.plan if x.action != x.gain.last]
    agree(0 < np.bincount(moved).max() <= 3, "the number of changes in a store")
    agree(units.planned >= 0.98 * units.kept * (1 - 1e-6), "the volume")
    return {"fit": reading + fitting, "plan": planning, "megabytes": peak_megabytes()}


if __name__ == "__main__":
    print(json.dumps(_run(*map(int, sys.argv[1:]))))
