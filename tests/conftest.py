"""What tests of several packages share: games from files, and simulated stores."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

RESPONSES = {
    "lognormal": {"mean_log": "index", "sd_log": "noise"},
    "normal": {"mean": "index", "sd": "noise"},
    "poisson": {"mean": "exp(index)"},
    "negative_binomial": {"mean": "exp(index)", "dispersion": "noise"},
}


def _store_game(distribution="lognormal", index="base - slope * price", parameters=(), **more):
    unknown = {
        "base": {"start": 5, "sd": 3, "by": "store"},
        "slope": {"start": 0.5, "sd": 0.5, "by": "store"},
        "noise": None if distribution == "poisson" else {"start": 0.5, "sd": 0.5, "min": 0},
    }
    answer = {"distribution": distribution, **RESPONSES[distribution], **more.pop("limits", {})}
    return fm.Game(
        context={"store": {"kind": "category"}, **more.pop("context", {})},
        parameters=unknown | dict(parameters),
        terms={"index": index},
        actions={"price": {"min": 2.5, "max": 8, "step": 0.05}, **more.pop("actions", {})},
        responses={"units": answer},
        leader_profit=more.pop("profit", "(price - 2) * units"),
        **more,
    )


def _store_sales(distribution="lognormal", stores=12, weeks=30, seed=0, spread=0.1, change=None):
    """`change(frame)` is added to log sales. The truth is in the columns true_base, true_slope."""
    random = np.random.default_rng(seed)
    store, week = np.divmod(np.arange(stores * weeks), weeks)
    frame = pd.DataFrame(
        {
            "store": [f"s{index}" for index in store],
            "round": week + 1,
            "price": random.uniform(3, 5, len(store)).round(2),
            "true_base": random.normal(6.2, 0.5, stores)[store],
            "true_slope": 0.55 * np.exp(random.normal(0, spread, stores))[store],
        }
    )
    index = frame.true_base - frame.true_slope * frame.price + (change(frame) if change else 0)
    if distribution in ("normal", "lognormal"):
        index = index + random.normal(0, 0.3, len(frame))
        return frame.assign(units=np.exp(index) if distribution == "lognormal" else index)
    mixing = random.gamma(10, 0.1, len(frame)) if distribution == "negative_binomial" else 1
    return frame.assign(units=random.poisson(np.exp(index) * mixing))


@pytest.fixture(scope="session")
def games():
    """`games("offer")` is the game in tests/games/offer.toml."""
    return cache(lambda name: fm.Game.load(Path(__file__).parent / "games" / f"{name}.toml"))


@pytest.fixture
def store_game():
    """`store_game(distribution)` is a game with a base and a slope for each store."""
    return _store_game


@pytest.fixture
def store_sales():
    """`store_sales(distribution)` is a simulated log for `store_game`."""
    return _store_sales
