"""What Chen et al. say of their experiments, each claim checked against our runs by a rule."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from textwrap import fill

import numpy as np
from scipy import stats

from firstmover.numerics.points import Floats
from firstmover.results import Result, number
from firstmover.simulation.experiments import BALANCE, FISHERS, TRUTH, Experiments, Runs, short_name

#: Reduces the first axis, which holds paths.
Statistic = Callable[[Floats], Floats]

_RESAMPLES = 1000
# How we read the paper's words: "much less" and "about the same".
_MUCH_LESS, _ALIKE = 0.5, 1.5
_CENTRED_ERRORS, _NORMAL_LEVEL = 3, 0.01


@dataclass(frozen=True, repr=False)
class Measure(Result):
    value: float
    se: float

    def __str__(self) -> str:
        return f"{number(self.value, 3)} ± {number(self.se, 2)}"


@dataclass(frozen=True, repr=False)
class Check(Result):
    """One case of a claim."""

    case: str
    found: str
    passed: bool

    def __str__(self) -> str:
        return f"{'yes' if self.passed else 'no':<3}  {self.case}: {self.found}"


@dataclass(frozen=True, repr=False)
class Claim(Result):
    claim: str
    verdict: str
    rule: str
    checks: tuple[Check, ...]

    def __str__(self) -> str:
        head = fill(f"{self.verdict.upper()}: {self.claim}", 96)
        rule = fill(f"Rule: {self.rule}", 96, initial_indent="  ", subsequent_indent="  ")
        return "\n".join([head, rule, *(f"    {check}" for check in self.checks)])


def measure(statistic: Statistic, values: Floats) -> Measure:
    value = float(statistic(values))
    # Centred first, so that a statistic that never moves has an error of exactly 0.
    return Measure(value, float((_resampled(statistic, values) - value).std(ddof=1)))


def mean(values: Floats) -> Floats:
    return np.asarray(values.mean(axis=0))


def median(values: Floats) -> Floats:
    return np.asarray(np.median(values, axis=0))


def variance(values: Floats) -> Floats:
    """Over paths, summed over any parameters."""
    return np.asarray(values.var(axis=0, ddof=1).sum())


def claims_of(experiments: Experiments) -> tuple[Claim, ...]:
    learning, playing = experiments.learning, experiments.playing
    balance, greedy = playing[BALANCE], playing["greedy"]
    first, *later = balance.checkpoints()
    early = sorted({max(first * quarter // 4, 1) for quarter in range(1, 5)})

    def distances(round: int) -> _Comparison:
        return _Comparison(median, balance.distances[:, round - 1], greedy.distances[:, round - 1])

    def variances(round: int, which: int | slice = slice(None)) -> _Comparison:
        return _Comparison(variance, *(r.errors[:, round - 1, which] for r in (balance, greedy)))

    baseline = learning["uniform"].scaled_errors()
    return (
        _claim(
            "Under Algorithm 1 the last estimates are centred on the truth.",
            f"each element of √T (θ̂ − θ) has a mean within {_CENTRED_ERRORS} standard errors of 0; "
            "the furthest is shown.",
            (_centred(name, errors) for name, errors in _fishers(learning)),
        ),
        _claim(
            "Under Algorithm 1 the last estimates look normal.",
            f"each element passes a Shapiro-Wilk test at {_NORMAL_LEVEL:.0%}; the worst is shown.",
            (_normal(name, errors) for name, errors in _fishers(learning)),
        ),
        _claim(
            "Under Algorithm 1 the estimates vary less than under uniform actions.",
            "the total variance of √T (θ̂ − θ) is below uniform's by 2 standard errors.",
            (
                _Comparison(variance, errors, baseline).lower(name)
                for name, errors in _fishers(learning)
            ),
        ),
        _claim(
            "Early on, the actions of Algorithm 2 are nearer the best action than greedy's.",
            "the median of ‖u − u*‖ / ‖u*‖ is below greedy's by 2 standard errors.",
            (distances(round).lower(f"round {round}") for round in early),
        ),
        _claim(
            "Later, the actions of Algorithm 2 are as near as greedy's.",
            f"the median of ‖u − u*‖ / ‖u*‖ is within a factor of {_ALIKE} of greedy's.",
            (distances(round).alike(f"round {round}") for round in later),
        ),
        _claim(
            f"At round {first}, the estimates of Algorithm 2 vary much less than greedy's.",
            f"the variance is at most {_MUCH_LESS} times greedy's, and below it by 2 standard "
            "errors.",
            (variances(first, index).lower(name, _MUCH_LESS) for index, name in enumerate(TRUTH)),
        ),
        _claim(
            "Later, the estimates of Algorithm 2 vary about as much as greedy's.",
            f"the total variance is within a factor of {_ALIKE} of greedy's.",
            (variances(round).alike(f"round {round}") for round in later),
        ),
    )


def _claim(claim: str, rule: str, cases: Iterator[Check]) -> Claim:
    checks = tuple(cases)
    passed = [check.passed for check in checks]
    verdict = "holds" if all(passed) else "partly" if any(passed) else "does not hold"
    return Claim(claim, verdict, rule, checks)


def _fishers(learning: Mapping[str, Runs]) -> Iterator[tuple[str, Floats]]:
    return (
        (short_name(name), learning[name].scaled_errors()) for name in FISHERS if name in learning
    )


def _centred(case: str, errors: Floats) -> Check:
    means = {name: measure(mean, column) for name, column in zip(TRUTH, errors.T, strict=True)}
    name = max(means, key=lambda name: abs(means[name].value) / means[name].se)
    passed = abs(means[name].value) <= _CENTRED_ERRORS * means[name].se
    return Check(case, f"{means[name]} for {name}", passed)


def _normal(case: str, errors: Floats) -> Check:
    p, name = min(zip((float(stats.shapiro(c).pvalue) for c in errors.T), TRUTH, strict=True))
    return Check(case, f"p = {number(p, 2)} for {name}", p >= _NORMAL_LEVEL)


class _Comparison:
    """A statistic under the paper's policy and under its baseline, on the same noise."""

    def __init__(self, statistic: Statistic, values: Floats, baseline: Floats) -> None:
        self.own, self.baseline = measure(statistic, values), measure(statistic, baseline)
        self.gap_se = (_resampled(statistic, values) - _resampled(statistic, baseline)).std(ddof=1)

    def lower(self, case: str, factor: float = 1.0) -> Check:
        own, baseline = self.own.value, self.baseline.value
        return self._check(case, own <= factor * baseline and baseline - own > 2 * self.gap_se)

    def alike(self, case: str) -> Check:
        least, most = sorted([self.own.value, self.baseline.value])
        return self._check(case, most <= _ALIKE * least)

    def _check(self, case: str, passed: bool) -> Check:
        return Check(case, f"{self.own} against {self.baseline}", bool(passed))


def _resampled(statistic: Statistic, values: Floats) -> Floats:
    """A bootstrap over paths. The fixed seed picks the same paths for every policy: they pair."""
    picks = np.random.default_rng(0).integers(len(values), size=(_RESAMPLES, len(values)))
    return np.array([statistic(values[pick]) for pick in picks])
