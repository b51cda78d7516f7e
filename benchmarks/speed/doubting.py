"""What doubt costs in time: a fit of days of 48 half-hours, and `simulate` on the paper's game."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import signal

import firstmover as fm
from benchmarks.cases import CASES, ROOT, SEED
from benchmarks.speed.timing import agree, timed, verdict

_DAYS, _SLOTS, _HIGH = 330, 48, -0.03
_REPEATS, _PATHS = 5, 32


def measure() -> Iterator[str]:
    yield from _half_hours()
    yield from _simulation()


def _half_hours() -> Iterator[str]:
    log, seconds = days(), {False: [], True: []}
    for trust in [True, False] * _REPEATS:
        # A game keeps what doubt made of its latest log, so each fit gets a new one.
        game = fm.Game.load(ROOT / "benchmarks/games/half_hours.toml")
        took, fit = timed(lambda: fm.fit(game, log, trust_model=trust))  # noqa: B023
        seconds[trust].append(took)
    agree(fit.now["high"].low < _HIGH < fit.now["high"].high, "the effect of a high price")
    doubting, trusting = np.median(seconds[False]), np.median(seconds[True])
    yield f"a fit of {_DAYS} simulated days: {doubting:.2f} s with doubt, {trusting:.2f} s without"
    yield f"times as long: {verdict(doubting / trusting, most=5)}"


def days() -> pd.DataFrame:
    """Simulate mean household use. Its errors carry over between half-hours, and between days."""
    random, hours = np.random.default_rng(SEED), np.arange(_SLOTS) / 2
    dates = pd.date_range("2025-01-01", periods=_DAYS)
    normal = 0.18 + 0.25 * np.exp(-(((hours - 19) / 3) ** 2)) + 0.08 * np.sin(np.pi * hours / 24)
    prices = np.full((_DAYS, _SLOTS), 12)
    for day in np.flatnonzero(random.random(_DAYS) < 0.45):
        start = random.integers(_SLOTS - 6)
        prices[day, start : start + random.choice([6, 12, 24])] = random.choice([4, 67])
    warmth, dearer = random.normal(0, 2.5, _DAYS), np.log(prices / 12)
    daily = 0.04 * (dates.weekday >= 5) - 0.012 * warmth
    daily += signal.lfilter([0.02], [1, -0.6], random.normal(size=_DAYS))
    errors = signal.lfilter([0.035], [1, -0.85], random.normal(size=prices.shape))
    effect = _HIGH * dearer.clip(0) - 0.02 * dearer.clip(max=0)
    vectors = {
        "price": prices,
        "use": normal * np.exp(daily[:, None] + effect + errors),
        "normal_use": np.tile(normal, (_DAYS, 1)),
    }
    columns = {f"{name}_{i + 1}": x[:, i] for name, x in vectors.items() for i in range(_SLOTS)}
    return pd.DataFrame({"day": dates, "warmth": warmth, **columns})


def _simulation() -> Iterator[str]:
    case = CASES["paper"]
    (doubting, first), (trusting, second) = (
        timed(lambda x=x: fm.simulate(case.game, policy=x, **case.arguments(_PATHS, SEED)))
        for x in ("lookahead", "lookahead:trust=1")
    )
    one, other = (next(iter(result.policies.values())).regret for result in (first, second))
    agree(abs(one.mean - other.mean) < 4 * np.hypot(one.se, other.se), "regret in a right game")
    yield f"{_PATHS} paths of lookahead: {doubting:.1f} s with doubt, {trusting:.1f} s without"
    yield f"times as long: {verdict(doubting / trusting, most=2.5)}"
