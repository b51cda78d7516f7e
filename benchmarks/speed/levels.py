"""Simulated stores: fits beside statsmodels on dummy columns, a price list, and 10,000 stores."""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import firstmover as fm
from benchmarks.speed.timing import agree, peak_megabytes, python, timed, verdict
from benchmarks.stores import GAME, sales

_REPEATS = 3
_NEAR_LAST = ["0.85 * last(price) <= price <= 1.15 * last(price)"]


def measure() -> Iterator[str]:
    yield from _counts()
    yield from _weekly()
    yield _price_list()
    few, many = (json.loads(python("-m", __name__, stores)) for stores in (1000, 10_000))
    for stores, run in (1000, few), (10_000, many):
        yield (
            f"{stores:,} stores of 100 weeks, fitted and priced: {run['seconds']:.1f} s, in "
            f"{run['megabytes']:.0f} MB"
        )
    yield f"10,000 against 1,000: {verdict(many['seconds'] / few['seconds'], most=12)}"
    yield f"and in GB: {verdict(many['megabytes'] / 1024, most=4)}"


def _counts() -> Iterator[str]:
    """88 stores with a level each, one slope, and no time."""
    import statsmodels.api as sm

    log, random = sales(88, 63, 0, 0)[0].drop(columns="round"), np.random.default_rng(0)
    log["units"] = random.poisson(log.units)
    answer = {
        "distribution": "negative_binomial",
        "mean": "exp(base - slope * price)",
        "dispersion": "noise",
    }
    parameters = GAME["parameters"] | {"slope": {"start": 0.5, "sd": 0.5}}
    game = fm.Game(**GAME | {"parameters": parameters, "responses": {"units": answer}})

    def peer() -> tuple[float, float]:
        columns = np.column_stack([-log.price, pd.get_dummies(log.store, dtype=float)])
        # From its own start it diverges, so it gets one from least squares.
        start = np.append(np.linalg.lstsq(columns, np.log1p(log.units))[0], 0.1)
        found = sm.NegativeBinomial(log.units.to_numpy(), columns).fit(start, "newton", disp=0)
        return found.params[0], found.bse[0]

    yield from _compared("negative binomial, 88 stores", game, log, "slope", peer)


def _weekly() -> Iterator[str]:
    """83 stores with a level and a slope each."""
    import statsmodels.api as sm

    log = _shaken()

    def peer() -> tuple[float, float]:
        stores = pd.get_dummies(log.store, dtype=float).to_numpy()
        columns = np.hstack([-stores * log.price.to_numpy()[:, None], stores])
        found = sm.OLS(np.log(log.units.to_numpy()), columns).fit()
        # Its variance divides by the degrees of freedom, and the likelihood's by the rows.
        return found.params[0], found.bse[0] * np.sqrt(found.df_resid / len(log))

    yield from _compared("lognormal, 83 stores", fm.Game(**GAME), log, "slope[0]", peer)


def _shaken() -> pd.DataFrame:
    """With weekly shocks and stores that drift, so that doubt has work to do."""
    log, random = sales(83, 116, 0.2, 0)[0], np.random.default_rng(1)
    moves = random.normal(0, 0.25, 116) + random.normal(0, 0.02, (83, 116)).cumsum(axis=1)
    return log.assign(units=log.units * np.exp(moves.ravel()))


def _compared(
    title: str, game: fm.Game, log: pd.DataFrame, name: str, peer: Callable[[], tuple[float, float]]
) -> Iterator[str]:
    theirs, (estimate, error) = timed(peer, _REPEATS)
    for trust in False, True:
        ours, fit = timed(lambda trust=trust: fm.fit(game, log, trust_model=trust), _REPEATS)
        found = fit.parameters[name]
        agree(abs(found.estimate - estimate) < 1e-3 * error, f"the estimate of {name}")
        agree(abs(found.se / error - 1) < 1e-3, f"the standard error of {name}")
        yield (
            f"{title}, {'trusting' if trust else 'with doubt'}: {ours:.2f} s against "
            f"{theirs:.2f} s; times faster: {verdict(theirs / ours, least=1)}"
        )


def _price_list() -> str:
    """The whole process. The two take turns."""
    with tempfile.TemporaryDirectory() as folder:
        game, log, out = (Path(folder) / name for name in ("game.toml", "log.csv", "plan.csv"))
        game.write_text(fm.Game(**GAME, constraints=_NEAR_LAST).spec.text, encoding="utf-8")
        _shaken().to_csv(log, index=False)
        commands = [
            ("-m", "firstmover", "next", game, log, "--each", "store", "--out", out),
            ("-c", f"import pandas; pandas.read_csv({str(log)!r})"),
        ]
        times = [[timed(lambda x=x: python(*x))[0] for x in commands] for _ in range(_REPEATS)]
        moves = pd.read_csv(out).price / pd.read_csv(log).groupby("store").price.last()
    agree(len(moves) == 83 and (abs(moves - 1) <= 0.15 + 1e-9).all(), "prices near the last ones")
    ours, peer = np.median(times, axis=0)
    return (
        f"next --each on 83 stores: {ours:.2f} s against {peer:.2f} s to read the log with pandas, "
        f"or {ours / peer:.1f} times as long"
    )


if __name__ == "__main__":
    count = int(sys.argv[1])
    played, frame = fm.Game(**GAME, constraints=_NEAR_LAST), sales(count, 100, 0.2, 0)[0]
    fm.advise(played, frame[:500], each="store")
    seconds, advice = timed(lambda: fm.advise(played, frame, each="store"))
    agree(sum(row.action is not None for row in advice.plan) == count, "a price for every store")
    print(json.dumps({"seconds": seconds, "megabytes": peak_megabytes()}))
