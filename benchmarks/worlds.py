"""python -m benchmarks.worlds [PATHS] [GAME ...]: simulated followers who break the game.

It gives the regret of lookahead with and without doubt and, for one price, the warnings at
the end of each path and how often the forecasts held.
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import firstmover as fm
from benchmarks.cases import CASES, ROOT, SEED

ROUNDS, PATHS, FORECAST_PATHS = 80, 24, 6
DOUBTS = "changed", "extra_noise", "odd_rounds", "poor_fit"
POLICIES = ["lookahead", "lookahead:trust=1"]
#: By parameter: (paths, rounds).
Course = dict[str, NDArray[np.float64]]


class Market(NamedTuple):
    """A game of `CASES`, and the ways in which its followers can differ from it."""

    case: str
    followers: int
    #: Divided by a factor when followers become that many times as willing.
    sensitivity: tuple[str, ...]
    #: Raised by a shock, of which `unit` is about one logit or one answer's own noise.
    level: tuple[str, ...]
    unit: float
    #: A piece of the follower's cost, and the same with a step of `drop` at the action `edge`.
    step: tuple[str, str]
    edges: tuple[float, float]
    #: The action at which the game states its level, if that is not 0.
    centre: float = 0


_OFFER_STEP = "- worth", "- worth + drop * (price > edge)"
_MENU_STEP = "- appeal_3", "- appeal_3 + drop * (price_3 > edge)"
_SHELF_STEP = "- base", "- base + 0.35 * drop * (price > edge)"
_REBATE_STEP = "(inertia -", "(inertia + 5 * drop * (rebate < edge) -"
_APPEALS = "appeal_1", "appeal_2", "appeal_3"
MARKETS = {
    "offer": Market("offer", 100, ("slope",), ("worth",), 1, _OFFER_STEP, (35, 50)),
    "few": Market("offer", 5, ("slope",), ("worth",), 1, _OFFER_STEP, (35, 50)),
    "menu": Market("menu", 100, ("slope",), _APPEALS, 1, _MENU_STEP, (42, 52)),
    "shelf": Market("shelf", 10, ("slope",), ("base",), 0.35, _SHELF_STEP, (3.5, 4.5), centre=5),
    "rebate": Market("rebate", 20, ("inertia", "strain"), ("inertia",), -5, _REBATE_STEP, (5.5, 7)),
}


def right(market: Market, course: Course, random: np.random.Generator) -> None:
    """The game is right."""


def jump(market: Market, course: Course, random: np.random.Generator) -> None:
    """In one round near the middle, followers become 1.5 or 0.65 times as willing."""
    paths = len(course[market.level[0]])
    after = np.arange(ROUNDS) >= random.integers(25, 50, (paths, 1))
    _more_willing(market, course, np.where(after, random.choice([0.65, 1.5], (paths, 1)), 1.0))


def drift(market: Market, course: Course, random: np.random.Generator) -> None:
    """Their willingness wanders by 4% a round."""
    steps = 0.04 * random.normal(size=course[market.level[0]].shape)
    _more_willing(market, course, np.exp(steps.cumsum(axis=1)))


def shocks(market: Market, course: Course, random: np.random.Generator) -> None:
    """Each round's followers share a shock. Regret is against someone who sees it coming."""
    shock = 0.6 * market.unit * random.normal(size=course[market.level[0]].shape)
    for name in market.level:
        course[name] += shock


def outages(market: Market, course: Course, random: np.random.Generator) -> None:
    """In one round of twenty next to nobody takes part."""
    down = random.random(course[market.level[0]].shape) < 0.05
    for name in market.level:
        course[name] -= 15 * market.unit * down


def step(market: Market, course: Course, random: np.random.Generator) -> None:
    """The response has a step near the best action, which the game lacks."""
    paths = len(course[market.level[0]])
    for name, limits in ("edge", market.edges), ("drop", (0.7, 1.5)):
        course[name] = random.uniform(*limits, (paths, 1)).repeat(ROUNDS, axis=1)


WORLDS: list[Callable[..., None]] = [right, jump, drift, shocks, outages, step]


def _more_willing(market: Market, course: Course, factor: NDArray[np.float64]) -> None:
    for name in market.sensitivity:
        course[market.level[0]] += market.centre * course[name] * (1 - 1 / factor)
        course[name] /= factor


def arguments(market: Market, world: Callable[..., None], paths: int, seed: int) -> dict[str, Any]:
    """For `simulate`."""
    case, random = CASES[market.case], np.random.default_rng(seed)
    course = {
        name: (value * np.exp(0.25 * random.normal(size=(paths, 1)))).repeat(ROUNDS, axis=1)
        for name, value in case.truth.items()
    }
    world(market, course, random)
    path, round = np.indices((paths, ROUNDS)).reshape(2, -1)
    table = {"path": path, "round": round + 1} | {name: x.ravel() for name, x in course.items()}
    given = {"thetas": pd.DataFrame(table), "followers": market.followers, "seed": seed}
    if world is step:
        extra = "[parameters]\nedge = { start = 1 }\ndrop = { start = 1 }"
        text = (ROOT / case.file).read_text().replace(*market.step).replace("[parameters]", extra)
        given["truth"] = fm.Game.parse(text)
    return {**given, "rounds": ROUNDS, "paths": paths}


def warnings_and_forecasts(game: fm.Game, followers: int, trace: pd.DataFrame) -> str:
    actions, options = list(game.spec.actions.names), list(game.spec.options)
    logs = [path[["round", *actions, *options]] for _, path in trace.groupby("path")]
    codes = [{x.code for x in fm.fit(game, log).warnings}.intersection(DOUBTS) for log in logs]
    held = []
    for log in logs[:FORECAST_PATHS]:
        for done, row in enumerate(log.to_dict("records")[1:], 1):
            action = {name: row[name] for name in actions}
            forecast = fm.inspect(game, log[:done], action=action, followers=followers).forecast
            held += [x.low <= row[name] <= x.high for name, x in forecast.items()]
    counts = Counter(code for found in codes for code in found)
    warned = ", ".join(f"{code} {counts[code]}" for code in DOUBTS)
    return f"{sum(map(bool, codes))} warned ({warned}); {np.mean(held):.1%} of forecasts held"


def main(paths: int = PATHS, *names: str) -> None:
    print(f"Regret with doubt / with the model trusted (ratio), {paths} paths:")
    for name in names or MARKETS:
        market = MARKETS[name]
        game = CASES[market.case].game
        for world in WORLDS:
            given = arguments(market, world, paths, SEED)
            result = fm.simulate(game, policy=POLICIES, trace=True, **given)
            doubting, trusting = (result.policies[policy].regret for policy in POLICIES)
            line = f"{doubting} / {trusting} ({doubting.mean / trusting.mean:.2f})"
            if name in ("offer", "few"):
                trace = result.trace.query("policy == 'lookahead'")
                line += f"; {warnings_and_forecasts(game, market.followers, trace)}"
            print(f"  {name}, {world.__name__}: {line}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
