"""What a simulation returns, gathered block by block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firstmover.advice.results import paragraphs
from firstmover.inference.diagnosis import Status
from firstmover.numerics.points import Floats
from firstmover.results import Notice, Result, counted, number, table
from firstmover.simulation.loop import Played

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
    """How one policy did. The error and the coverage are those of the last round."""

    regret: Regret
    squared_error: float
    squared_error_se: float | None
    #: The share of paths whose 95% interval holds the truth; one with no interval is a miss.
    coverage: Mapping[str, float]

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
    squared_error: Band


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """What each policy cost, and how well it learned, on simulated followers."""

    policies: Mapping[str, Outcome]
    rounds: int
    paths: int
    followers: int
    warnings: tuple[Notice, ...]
    _curves: Mapping[str, Curves]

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
        title = (
            f"Simulated: {counted(self.paths, 'path')} of {counted(self.rounds, 'round')}, "
            f"with {counted(self.followers, 'follower')} in each round."
        )
        legend = (
            "Regret is the total cost above that of always playing the best action. Coverage is\n"
            "how often the last 95% interval held the truth, for the parameter that did worst."
        )
        return paragraphs([title, table(header, rows), legend], self.warnings)


class Tally:
    """One policy's paths so far."""

    def __init__(self) -> None:
        self.regret, self.error = _Running(), _Running()
        self.totals: list[Floats] = []
        self.covered: Floats | float = 0.0
        self.unsettled = 0

    def add(self, played: Played) -> None:
        regret = played.regret.cumsum(axis=1)
        self.regret.add(regret)
        self.error.add(((played.estimates - played.truths[:, None]) ** 2).sum(axis=-1))
        self.totals.append(regret[:, -1].copy())
        inside = (played.low[:, -1] <= played.truths) & (played.truths <= played.high[:, -1])
        self.covered = self.covered + inside.sum(axis=0)
        self.unsettled += int((played.statuses != Status.OK).sum())

    def curves(self) -> Curves:
        return Curves(self.regret.band(), self.error.band())

    def outcome(self, parameters: Sequence[str]) -> Outcome:
        totals, (regret, error) = np.concatenate(self.totals), self.curves()
        regret_se, error_se = (
            float(b.se[-1]) if len(totals) > 1 else None for b in (regret, error)
        )
        median, p95 = np.quantile(totals, [0.5, 0.95]).tolist()
        shares = np.asarray(self.covered) / len(totals)
        return Outcome(
            regret=Regret(float(regret.mean[-1]), regret_se, median, p95),
            squared_error=float(error.mean[-1]),
            squared_error_se=error_se,
            coverage=dict(zip(parameters, shares.tolist(), strict=True)),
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
        return Band(self.mean, se, *np.quantile(np.vstack(self.sample), [0.25, 0.5, 0.75], axis=0))
