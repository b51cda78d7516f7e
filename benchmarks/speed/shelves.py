"""Poisson sales on 10,000 simulated shelves over 52 weeks, beside pyfixest's `fepois`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyfixest

import firstmover as fm
from benchmarks.cases import SEED
from benchmarks.speed.timing import agree, timed, verdict

_SHELVES, _WEEKS, _REPEATS = 10_000, 52, 3
_GAME = {
    "context": {"shelf": {"kind": "category"}},
    "parameters": {
        "base": {"start": 3, "sd": 2, "by": "shelf"},
        "elasticity": {"start": -2, "sd": 1.5},
    },
    "actions": {"price": {"min": 3.99, "max": 8.99, "step": 0.1}},
    "responses": {
        "units": {"distribution": "poisson", "mean": "exp(base + elasticity * log(price / 6))"}
    },
    "leader_profit": "(price - 3.6) * units",
}


def measure() -> Iterator[str]:
    log = _sales()
    theirs, peer = timed(lambda: pyfixest.fepois("units ~ dearer | shelf", log, "iid"), _REPEATS)
    ours, fit = timed(lambda: fm.fit(fm.Game(**_GAME), log, trust_model=True), _REPEATS)
    found = fit.parameters["elasticity"]
    agree(abs(found.estimate - peer.coef()["dearer"]) < 0.01 * found.se, "the elasticity")
    # pyfixest corrects for the degrees of freedom that the shelves use up, which adds 1%.
    agree(abs(found.se / peer.se()["dearer"] - 1) < 0.02, "its standard error")
    yield f"fepois: {theirs:.2f} s"
    yield f"a trusted fit: {ours:.2f} s; times as long: {verdict(ours / theirs, most=1)}"
    ours, advice = timed(lambda: fm.advise(fm.Game(**_GAME), log, each="shelf"))
    best = 3.6 * found.estimate / (1 + found.estimate)
    agree(len(advice.plan) == _SHELVES, "the number of prices")
    agree(all(abs(x.best.action["price"] - best) < 0.1 for x in advice.plan), "the best prices")
    yield f"the price list: {ours:.1f} s; times as long: {verdict(ours / theirs, most=15)}"


def _sales() -> pd.DataFrame:
    random = np.random.default_rng(SEED)
    week, shelf = np.divmod(np.arange(_SHELVES * _WEEKS), _SHELVES)
    price = random.choice([4.99, 5.49, 5.99, 6.49, 6.99], len(shelf))
    dearer = np.log(price / 6)
    units = random.poisson(np.exp(random.normal(3, 0.7, _SHELVES)[shelf] - 2.5 * dearer))
    return pd.DataFrame(
        {"shelf": shelf, "round": week + 1, "price": price, "dearer": dearer, "units": units}
    )
