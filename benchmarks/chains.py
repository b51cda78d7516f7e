"""python -m benchmarks.chains [PATHS] [WORLD ...]: simulated chains whose past misleads.

A manager sets the prices of the first weeks, and knows things that the log lacks. Then `advise`
sets them, once with an observed past and once with a trusted one. The followers are written in
plain NumPy. Their arrays end in the axes (stores, products).
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import firstmover as fm
from benchmarks.by_hand import Floats
from benchmarks.cases import ROOT, SEED

STORES, PAST, WEEKS, PATHS = 16, 30, 16, 4
_DATES = pd.date_range("2025-01-06", periods=PAST + WEEKS, freq="7D").strftime("%Y-%m-%d")
_LOW, _HIGH, _TICK = 2, 10, 0.05
#: The sd of what moves a shelf's demand in one week, and is in no log.
_UNSEEN = 0.2


class World(NamedTuple):
    #: What the manager added to the log of a price, for each unit of that unseen demand.
    reaction: float = 0.0
    #: What an unlogged display added to demand. Each of the manager's offers came with one.
    display: float = 0.0
    #: The elasticities to the store's price index, and to the shelf's own price a week ago.
    cross: float = 0.0
    dip: float = 0.0
    #: The height of a yearly wave in demand, which the manager's prices followed.
    season: float = 0.0
    #: Whether visitors buy or leave. Otherwise the answer is a count of units.
    choices: bool = False


WORLDS = {
    "right": World(),
    "reacting": World(reaction=0.2),
    "displays": World(display=0.5),
    "substitutes": World(cross=2.5),
    "stockpiling": World(dip=1.2),
    "season": World(season=0.35),
    "all": World(0.1, 0.3, 1.5, 0.6, 0.2),
    "choices": World(choices=True),
    "choices_displays": World(display=0.5, choices=True),
}


class Sales:
    """Weekly units of three products, under a CES demand."""

    game, followers, each = "chain", 1, ["store", "product"]
    usual = np.array([3.5, 4.5, 6.0])

    def __init__(self, world: World, random: np.random.Generator) -> None:
        self.world, self.cost = world, 0.6 * self.usual
        self.base = random.normal(4, 0.4, (STORES, 1)) + random.normal(0, 0.25, (STORES, 3))
        # What a lasting rise of all prices does is alike in every world.
        lasting = -2.5 * random.lognormal(0, 0.2, 3) * random.lognormal(0, 0.1, (STORES, 1))
        self.own = lasting - world.cross - world.dip

    def mean(self, prices: Floats, last: Floats, lift: Floats | float) -> Floats:
        dearer, power = np.log(prices / self.usual), -1.5 - self.world.cross
        shares = special.softmax(self.base + np.log(self.usual), axis=1)
        index = np.log((shares * np.exp(power * dearer)).sum(axis=1, keepdims=True)) / power
        borrowed = self.world.dip * np.log(last / self.usual)
        return np.exp(self.base + self.own * dearer + self.world.cross * index + borrowed + lift)

    def answers(self, mean: Floats, random: np.random.Generator) -> dict[str, Floats]:
        return {"units": random.poisson(mean)}


class Choices:
    """Each store's visitors buy one product or leave, by a logit."""

    game, followers, each = "gyms", 200, ["store"]
    usual = np.array([5.0])

    def __init__(self, world: World, random: np.random.Generator) -> None:
        self.cost = np.array([2.5])
        self.appeal, self.slope = random.normal(-0.5, 0.4, (STORES, 1)), random.lognormal(-0.4, 0.3)

    def mean(self, prices: Floats, last: Floats, lift: Floats | float) -> Floats:
        return self.followers * special.expit(self.appeal - self.slope * (prices - 5) + lift)

    def answers(self, mean: Floats, random: np.random.Generator) -> dict[str, Floats]:
        buy = random.binomial(self.followers, mean / self.followers)
        return {"buy": buy, "leave": self.followers - buy}


class Chain:
    """One path of a world. Its unseen demand is the same whoever sets the prices."""

    def __init__(self, world: World, path: int) -> None:
        random = self._random = np.random.default_rng([SEED, path])
        self.demand = demand = (Choices if world.choices else Sales)(world, random)
        shape = STORES, len(demand.usual)
        levels = random.normal(0, 0.1, shape[1]) + random.normal(0, 0.04, shape)
        self.regular = self.last = _on_ticks(demand.usual * np.exp(levels))
        self._waves = world.season * np.sin(2 * np.pi * np.arange(len(_DATES)) / 52)
        self._unseen = random.normal(0, _UNSEEN, (len(_DATES), *shape))
        self._weeks: list[pd.DataFrame] = []
        for week in range(PAST - 1):
            offer = random.random(shape) < (0 if world.reaction and not world.display else 0.2)
            moves = world.reaction * self._unseen[week] + 0.25 * self._waves[week] - 0.15 * offer
            prices = _on_ticks(self.regular * np.exp(moves + random.normal(0, 0.03, shape)))
            self._sell(prices, "manager", world.display * offer)
        self._sell(self.regular, "manager")

    def profit(self, prices: Floats, last: Floats, week: int) -> float:
        """Return the expected profit, over the unseen demand by Gauss–Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        units = self.demand.mean(prices, last, self._waves[week] + _UNSEEN * nodes[:, None, None])
        return float(weights @ ((prices - self.demand.cost) * units).sum((1, 2)) / weights.sum())

    def steady(self, prices: Floats) -> float:
        """Return a week's mean profit, if these prices were kept through all weeks of play."""
        return float(np.mean([self.profit(prices, prices, PAST + x) for x in range(WEEKS)]))

    def attainable(self) -> float:
        def loss(flat: Floats) -> float:
            prices = flat.reshape(self.regular.shape)
            return -self.profit(prices, prices, PAST)

        bounds = [(_LOW, _HIGH)] * self.regular.size
        best = optimize.minimize(loss, self.regular.ravel(), bounds=bounds).x
        return self.steady(_on_ticks(best.reshape(self.regular.shape)))

    def play(self, past: str) -> Iterator[tuple[fm.Advice, float]]:
        """Yield each week's advice, and what it truly earns."""
        game, demand = fm.Game.load(ROOT / f"benchmarks/games/{self.demand.game}.toml"), self.demand
        for week in range(PAST, PAST + WEEKS):
            advice = fm.advise(
                game,
                pd.concat(self._weeks, ignore_index=True),
                past=past,
                each=demand.each,
                context={"week": _DATES[week]},
                horizon=PAST + WEEKS - week,
                followers=demand.followers,
                seed=week,
            )
            prices = self.table(advice, [row.action for row in advice.plan])
            yield advice, self.profit(prices, self.last, week)
            self._sell(prices, "firstmover")

    def table(self, advice: fm.Advice, actions: list[dict[str, float]]) -> Floats:
        prices = np.full(self.regular.shape, np.nan)
        for row, action in zip(advice.plan, actions, strict=True):
            prices[int(row.context["store"]), int(row.context.get("product", 0))] = action["price"]
        return prices

    def _sell(self, prices: Floats, set_by: str, display: Floats | float = 0.0) -> None:
        week, (store, product) = len(self._weeks), np.indices(prices.shape)
        mean = self.demand.mean(prices, self.last, self._waves[week] + self._unseen[week] + display)
        columns = {"store": store, "product": product, "price": prices}
        columns |= {"unit_cost": self.demand.cost[product].round(2)}
        columns |= self.demand.answers(mean, self._random)
        frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        self._weeks.append(frame.assign(week=_DATES[week], set_by=set_by))
        self.last = prices


def _on_ticks(prices: Floats) -> Floats:
    return ((prices / _TICK).round() * _TICK).clip(_LOW, _HIGH).round(2)


def outcome(world: World, path: int, past: str) -> tuple[float, bool, bool]:
    """Return the percent lost, whether the first gain's interval held, and whether it warned."""
    chain = Chain(world, path)
    advices, profits = zip(*chain.play(past), strict=True)
    best = chain.table(advices[0], [row.best.action for row in advices[0].plan])
    gain = (chain.steady(best) - chain.steady(chain.regular)) / chain.demand.followers
    warned = any(x.code == "confounded" for advice in advices for x in advice.warnings)
    held = advices[0].gain.low - 1e-9 <= gain <= advices[0].gain.high + 1e-9
    return 100 * (1 - np.mean(profits) / chain.attainable()), held, warned


def main(paths: int = PATHS, *names: str) -> None:
    def lost(percents: Floats) -> str:
        return f"{np.mean(percents):.1f} ± {np.std(percents, ddof=1) / paths**0.5:.1f}"

    print(f"Percent of the best steady profit lost in {WEEKS} weeks, on {paths} paths:")
    for name in names or WORLDS:
        chains = [Chain(WORLDS[name], path) for path in range(paths)]
        kept = [100 * (1 - x.steady(x.regular) / x.attainable()) for x in chains]
        cells = [f"no change {lost(np.array(kept))}"]
        for past in "observed", "random":
            found = [outcome(WORLDS[name], path, past) for path in range(paths)]
            percents, held, warned = np.array(found).T
            cells.append(
                f"past={past} {lost(percents)} (first interval held on {held.sum():.0f}, "
                f"`confounded` on {warned.sum():.0f})"
            )
        print(f"  {name}: {'; '.join(cells)}", flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[2:]) - set(WORLDS):
        sys.exit(f"There is no world {', '.join(unknown)}. Choose from {', '.join(WORLDS)}.")
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
