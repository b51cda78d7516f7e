"""Fit simulated choices (4 options, 5 parameters, with errors) from a DataFrame, beside xlogit."""

import json
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import ROOT
from benchmarks.speed.timing import agree, peak_megabytes, python, timed, verdict

BRANDS = ["dannon", "hiland", "weight", "yoplait"]


def measure() -> Iterator[str]:
    def child(who: str, rows: int) -> dict[str, Any]:
        return json.loads(python("-m", __name__, who, rows))

    ours, theirs = (child(who, 10**6) for who in ("ours", "xlogit"))
    agree(abs(ours["log_likelihood"] - theirs["log_likelihood"]) < 0.05, "the log-likelihood")
    agree(abs(ours["care"] - theirs["care"]) < 0.1 * ours["se"], "the price coefficient")
    agree(abs(ours["se"] / theirs["se"] - 1) < 0.02, "its standard error")
    for name, run in ("xlogit", theirs), ("ours", ours):
        yield (
            f"{name}, 1,000,000 rows: {run['first']:.2f} s on a first run, then "
            f"{run['again']:.2f} s, in {run['megabytes']:.0f} MB"
        )
    for name, key, least in ("on a first run", "first", 1), ("in memory", "again", 10):
        yield f"times faster {name}: {verdict(theirs[key] / ours[key], least=least)}"
    yield f"share of its memory: {verdict(ours['megabytes'] / theirs['megabytes'], most=1)}"
    yield (
        f"one Newton step: {1e3 * ours['step']:.0f} ms, "
        f"{ours['step'] / ours['read']:.0f} times the {1e3 * ours['read']:.1f} ms to read it once"
    )
    for rows in 10**5, 10**7:
        other = child("ours", rows)
        time, memory = (other[key] / ours[key] for key in ("again", "megabytes"))
        yield (
            f"{rows:,} rows: {other['again']:.2f} s and {other['megabytes']:.0f} MB, or "
            f"{time:.2f} and {memory:.2f} times those of 1,000,000"
        )


def choices(rows: int) -> pd.DataFrame:
    random, columns = np.random.default_rng(0), {}
    best, choice = np.full(rows, -np.inf), np.zeros(rows, dtype=np.int8)
    for index, (brand, like) in enumerate(zip(BRANDS, [0, -4, -1.5, 2], strict=True)):
        price = columns[f"price_{brand}"] = random.uniform(5, 12, rows)
        feature = columns[f"feat_{brand}"] = (random.random(rows) < 0.1) * 1.0
        utility = 0.4 * (like + 1.3 * feature - price) + random.gumbel(size=rows)
        choice[utility > best], best = index, np.maximum(best, utility)
    return pd.DataFrame({**columns, "choice": pd.Index(BRANDS)[choice]}, copy=False)


def ours(frame: pd.DataFrame) -> dict[str, Any]:
    from firstmover import Game, fit
    from firstmover.logs import read_log
    from firstmover.models.answers import answers_of
    from firstmover.models.independent import Independent

    game = Game.load(ROOT / "tests/games/yogurt.toml")
    first, found = timed(lambda: fit(game, frame))
    megabytes = peak_megabytes()
    again, _ = timed(lambda: fit(game, frame), 3 if len(frame) <= 10**6 else 1)
    log = read_log(game.spec, frame)
    model, arrays = (
        Independent(answers_of(game.spec, log)),
        (log.settings, log.responses, log.counts),
    )
    theta = np.array([estimate.estimate for estimate in found.parameters.values()])
    return {
        "first": first,
        "again": again,
        "megabytes": megabytes,
        "log_likelihood": found.log_likelihood,
        "care": found.parameters["care"].estimate,
        "se": found.parameters["care"].se,
        "step": timed(lambda: model.at(theta[None], np.zeros(1, int)), 3)[0],
        "read": timed(lambda: [part.max() for part in arrays], 5)[0],
    }


def xlogit(frame: pd.DataFrame) -> dict[str, Any]:
    from xlogit import MultinomialLogit

    # Its long layout is built off the clock.
    rows, model = len(frame), MultinomialLogit()
    options = np.tile(np.arange(4), rows)
    stacked = [
        frame[[f"{kind}_{b}" for b in BRANDS]].to_numpy().ravel() for kind in ("price", "feat")
    ]
    inputs = {
        "X": np.column_stack([*stacked, *(options == index for index in (1, 2, 3))]),
        "y": options == np.repeat(pd.Index(BRANDS).get_indexer(frame["choice"]), 4),
        "ids": np.repeat(np.arange(rows), 4),
    }
    del stacked
    names = ["price", "feat", *BRANDS[1:]]
    first, again = (
        timed(lambda: model.fit(**inputs, varnames=names, alts=options, verbose=0))[0] for _ in "12"
    )
    return {
        "first": first,
        "again": again,
        "megabytes": peak_megabytes(),
        "log_likelihood": model.loglikelihood,
        "care": -model.coeff_[0],
        "se": model.stderr[0],
    }


if __name__ == "__main__":
    print(json.dumps({"ours": ours, "xlogit": xlogit}[sys.argv[1]](choices(int(sys.argv[2])))))
