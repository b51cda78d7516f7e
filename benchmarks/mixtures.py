"""python -m benchmarks.mixtures [regret | coverage] [COUNT]: simulated followers who differ."""

import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import firstmover as fm
from benchmarks.cases import SEED

ROUNDS, FOLLOWERS, PATHS = 80, 100, 100
PANELS, MEMBERS, ANSWERS = 500, 200, 10
_TYPED, _SPREAD = {"by": "follower.types"}, {"spread": {"start": 1, "sd": 2}}


def offer(worth: dict[str, Any], slope: dict[str, Any], types: int | None = None) -> fm.Game:
    return fm.Game(
        parameters={
            "worth": {"start": 2, "sd": 4, **worth},
            "slope": {"start": 0.02, "sd": 0.1, **slope},
        },
        actions={"price": {"min": 10, "max": 100, "step": 0.5}},
        options=["buy", "leave"],
        leader_profit={"buy": "price - 20"},
        follower_utility={"buy": "worth - slope * price", "leave": 0},
        types=types,
    )


def regret(paths: int = PATHS) -> None:
    """Many bargain hunters and a few loyal customers, so that profit mostly has two peaks."""
    random, two = np.random.default_rng(SEED), offer(_TYPED, _TYPED, 2)
    share = random.uniform(0.6, 0.85, paths)
    truths = {
        "worth[1]": 9.0,
        "slope[1]": 0.18 / random.uniform(0.6, 0.9, paths),
        "worth[2]": 9.0,
        "slope[2]": 0.18 / random.uniform(1.4, 1.9, paths),
        "types.share[1]": share,
        "types.share[2]": 1 - share,
    }
    given = {"thetas": pd.DataFrame(truths), "paths": paths, "seed": SEED}
    given |= {"rounds": ROUNDS, "followers": FOLLOWERS}
    ours = fm.simulate(two, policy="lookahead", **given).policies["lookahead"].regret
    print(f"Regret of lookahead on {paths} paths:\n  two types, with doubt: {ours}")
    rivals = {"with doubt": "lookahead", "trusted": "lookahead:trust=1"}
    outcomes = fm.simulate(offer({}, {}), policy=[*rivals.values()], truth=two, **given).policies
    for name, policy in rivals.items():
        theirs = outcomes[policy].regret
        print(f"  one type, {name}: {theirs}; two types have {ours.mean / theirs.mean:.2f} of that")


def coverage(panels: int = PANELS) -> None:
    print(f"How often 95% intervals hold, in {panels} panels of {MEMBERS} × {ANSWERS} answers:")
    for name, (game, truth, answers) in _populations():
        held, codes = Counter[str](), Counter[str]()
        for index in range(panels):
            random = np.random.default_rng([SEED, index])
            who = np.arange(MEMBERS).repeat(ANSWERS)
            log = pd.DataFrame({"who": who, "price": random.integers(20, 91, len(who))})
            first, z = random.random(MEMBERS)[who] < 0.65, random.normal(size=MEMBERS)[who]
            fit = fm.fit(game, log.assign(**answers(log.price, first, z, random)), panel="who")
            codes.update(notice.code for notice in fit.warnings)
            for parameter, value in truth.items():
                found = fit.parameters[parameter]
                held[parameter] += found.se is not None and found.low <= value <= found.high
        shares = ", ".join(f"{parameter} {count / panels:.1%}" for parameter, count in held.items())
        print(f"  {name}: {shares}. Warnings: {dict(codes) or 'none'}", flush=True)


def _populations() -> Iterator[tuple[str, tuple[fm.Game, dict[str, float], Any]]]:
    """Each with its game, its truth, and its answers to prices, given types and standard tastes."""

    def choices(utility: Any, random: np.random.Generator) -> dict[str, Any]:
        bought = random.random(len(utility)) < special.expit(utility)
        return {"choice": np.where(bought, "buy", "leave")}

    def of_types(price: Any, first: Any, z: Any, random: np.random.Generator) -> dict[str, Any]:
        return choices(np.where(first, 4 - 0.12 * price, 6 - 0.08 * price), random)

    def of_tastes(price: Any, first: Any, z: Any, random: np.random.Generator) -> dict[str, Any]:
        return choices(5 + 1.5 * z - 0.1 * price, random)

    def counts(price: Any, first: Any, z: Any, random: np.random.Generator) -> dict[str, Any]:
        return {"units": random.poisson(np.exp(2 + 0.5 * z - 0.03 * price))}

    truth = {"worth[1]": 4, "slope[1]": 0.12, "worth[2]": 6, "slope[2]": 0.08}
    yield (
        "choices of two types",
        (offer(_TYPED, _TYPED, 2), truth | {"types.share[1]": 0.65}, of_types),
    )
    truth = {"worth": 5, "slope": 0.1, "worth.spread": 1.5}
    yield "choices with a spread", (offer(_SPREAD, {}), truth, of_tastes)
    game = fm.Game(
        parameters={"base": {"start": 1, "sd": 3, **_SPREAD}, "slope": {"start": 0, "sd": 0.1}},
        actions={"price": {"min": 10, "max": 100}},
        responses={"units": {"distribution": "poisson", "mean": "exp(base - slope * price)"}},
        leader_profit="(price - 20) * units",
    )
    yield "counts with a spread", (game, {"base": 2, "slope": 0.03, "base.spread": 0.5}, counts)


if __name__ == "__main__":
    parts = {"regret": regret, "coverage": coverage}
    for part in sys.argv[1:2] or parts:
        parts[part](*map(int, sys.argv[2:]))
