"""What a simulation returns, gathered block by block."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from textwrap import fill
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from firstmover.advice.results import paragraphs
from firstmover.game.spec import Words
from firstmover.numerics.points import Floats
from firstmover.results import Notice, Result, counted, number, table
from firstmover.simulation.loop import Played
from firstmover.simulation.setup import Setup

if TYPE_CHECKING:
    import pandas as pd

#: Quartiles by round come from this many paths, so that memory does not grow with the rest.
_PATHS_FOR_QUARTILES = 2000


@dataclass(frozen=True, repr=False)
class Regret(Result):
    """Over the paths, of the regret summed over rounds and followers. `se` is that of the mean."""

    mean: float
    se: float | None
    median: float
    p95: float

    def __str__(self) -> str:
        return f"{number(self.mean)} ± {number(self.se, 2)}"


@dataclass(frozen=True, repr=False)
class Outcome(Result):
    """How one policy did. The error and the coverage are those of the last round.

    They are None if followers answered by another game, whose parameters are not those estimated.
    """

    regret: Regret
    squared_error: float | None
    squared_error_se: float | None
    #: The share of paths whose 95% interval holds the truth; one with no interval is a miss.
    coverage: Mapping[str, float] | None

    def __str__(self) -> str:
        return f"regret {self.regret}, squared error {number(self.squared_error)}"


class Band(NamedTuple):
    """By round: the mean and its standard error, and the three quartiles."""

    mean: Floats
    se: Floats
    low: Floats
    median: Floats
    high: Floats


class Curves(NamedTuple):
    #: Summed up to each round.
    regret: Band
    squared_error: Band | None


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """What each policy cost, and how well it learned, on simulated followers."""

    policies: Mapping[str, Outcome]
    rounds: int
    paths: int
    followers: int
    warnings: tuple[Notice, ...]
    _curves: Mapping[str, Curves]
    _trace: "pd.DataFrame | None" = None
    _words: Words = field(default_factory=Words)
    _profit: bool = False
    #: How many levels were played in each round, and of which category.
    _levels: tuple[int, str] | None = None
    #: The game by which followers answered, if it was another.
    _truth: str | None = None
    _changing: bool = False

    @property
    def trace(self) -> "pd.DataFrame | None":
        """With `trace=True`: a row for each policy, path and round."""
        return self._trace

    def __str__(self) -> str:
        header = ("policy", "mean regret", "median", "95th pct", "squared error", "coverage")
        rows = [
            (
                name,
                str(outcome.regret),
                number(outcome.regret.median),
                number(outcome.regret.p95),
                number(outcome.squared_error, 3),
                f"{min(outcome.coverage.values()):.0%}" if outcome.coverage else "-",
            )
            for name, outcome in self.policies.items()
        ]
        legend = describe_regret(self)
        if self._truth is None:
            truth = f"that {self._words.round}'s truth" if self._changing else "the truth"
            legend += (
                f" Coverage is how often the last 95% interval held {truth}, for the parameter "
                "that did worst."
            )
        shown = 6 if self._truth is None else 4
        grid = table(header[:shown], [row[:shown] for row in rows])
        return paragraphs([fill(describe(self), 84), grid, fill(legend, 84)], self.warnings)


def describe(simulation: Simulation) -> str:
    """What was simulated."""
    words, followers = simulation._words, simulation.followers
    where = f"in each {words.round}"
    if simulation._levels:
        where += (
            f" for each of {counted(simulation._levels[0], 'level')} of {simulation._levels[1]}"
        )
    truth = f" Answers come from {simulation._truth}." if simulation._truth else ""
    return (
        f"Simulated: {counted(simulation.paths, 'path')} of "
        f"{counted(simulation.rounds, words.round)}, with {counted(followers, words.follower)} "
        f"{where}.{truth}"
    )


def describe_regret(simulation: Simulation) -> str:
    words = simulation._words
    best = f"each {words.round}'s best action" if simulation._changing else "the best action"
    money = f", in {words.money}" if words.money else ""
    if simulation._profit:
        return f"Regret is the total profit lost against always playing {best}{money}."
    return f"Regret is the total cost above that of always playing {best}{money}."


class Tally:
    """One policy's paths so far."""

    def __init__(self, setup: Setup) -> None:
        self.playing, self.comparable = setup.estimated, setup.comparable
        self.regret, self.error = _Running(), _Running()
        self.totals: list[Floats] = []
        self.covered = np.zeros(len(self.playing.names))
        self.unsettled = 0

    def add(self, played: Played) -> None:
        regret = played.regret.sum(axis=2).cumsum(axis=1)
        self.regret.add(regret)
        self.totals.append(regret[:, -1].copy())
        self.unsettled += int((~played.settled).sum())
        if self.comparable:
            errors = (played.estimates - played.truths)[..., self.playing.free]
            self.error.add((errors**2).sum(axis=-1))
            truths = played.truths[:, -1]
            self.covered += ((played.low[:, -1] <= truths) & (truths <= played.high[:, -1])).sum(0)

    def curves(self) -> Curves:
        return Curves(self.regret.band(), self.error.band() if self.comparable else None)

    def outcome(self) -> Outcome:
        totals, (band, error) = np.concatenate(self.totals), self.curves()
        several, (median, p95) = len(totals) > 1, np.quantile(totals, [0.5, 0.95]).tolist()
        regret = Regret(float(band.mean[-1]), float(band.se[-1]) if several else None, median, p95)
        if error is None:
            return Outcome(regret, None, None, None)
        shares = zip(self.playing.names, self.covered / len(totals), self.playing.free, strict=True)
        return Outcome(
            regret=regret,
            squared_error=float(error.mean[-1]),
            squared_error_se=float(error.se[-1]) if several else None,
            coverage={name: float(share) for name, share, free in shares if free},
        )


class _Running:
    """Means and variances by round, merged block by block (Chan, Golub and LeVeque)."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares = 0, np.zeros(1), np.zeros(1)
        self.sample: list[Floats] = []

    def add(self, values: Floats) -> None:
        if self.count < _PATHS_FOR_QUARTILES:
            self.sample.append(values)
        count, gap = self.count + len(values), values.mean(axis=0) - self.mean
        between = gap**2 * self.count / count
        self.squares = self.squares + len(values) * (values.var(axis=0) + between)
        self.count, self.mean = count, self.mean + gap * len(values) / count

    def band(self) -> Band:
        se = np.sqrt(self.squares / max(self.count - 1, 1) / self.count)
        # Paths that are all alike still differ by rounding.
        se = np.where(se < 1e-12 * abs(self.mean), 0.0, se)
        return Band(self.mean, se, *np.quantile(np.vstack(self.sample), [0.25, 0.5, 0.75], axis=0))
