"""Fit simulated choices (4 options, 5 parameters, with errors) from a DataFrame, beside xlogit."""

import json
import resource
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import ROOT
from benchmarks.speed.timing import agree, python, timed, verdict

BRANDS = ["dannon", "hiland", "weight", "yoplait"]


def measure() -> Iterator[str]:
    def child(who: str, rows: int) -> dict[str, Any]:
        return json.loads(python("-m", __name__, who, rows))

    cold, ours, theirs = (child(who, 10**6) for who in ("ours", "ours", "xlogit"))
    agree(abs(ours["log_likelihood"] - theirs["log_likelihood"]) < 0.05, "the log-likelihood")
    agree(abs(ours["care"] - theirs["care"]) < 0.1 * ours["se"], "the price coefficient")
    agree(abs(ours["se"] / theirs["se"] - 1) < 0.02, "its standard error")
    yield f"xlogit, 1,000,000 rows: {theirs['first']:.2f} s, {theirs['megabytes']:.0f} MB"
    yield f"ours, compiling: {cold['first']:.2f} s, {cold['megabytes']:.0f} MB"
    yield f"ours, code from disk: {ours['first']:.2f} s, {ours['megabytes']:.0f} MB"
    yield f"ours, code in memory: {ours['again']:.2f} s"
    for name, key in ("from disk", "first"), ("in memory", "again"):
        yield f"times faster, code {name}: {verdict(theirs['first'] / ours[key], least=5)}"
    yield f"share of its memory: {verdict(ours['megabytes'] / theirs['megabytes'], most=1)}"
    yield (
        f"one Newton step: {1e3 * ours['step']:.0f} ms, "
        f"{ours['step'] / ours['read']:.0f} times the {1e3 * ours['read']:.1f} ms to read it once"
    )
    for rows in 10**5, 10**7:
        # The first process compiles, which would add to its memory.
        child("ours", rows)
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
    from firstmover.inference.answers import pack_log
    from firstmover.logs import read_log
    from firstmover.numerics.compiled import run

    game = Game.load(ROOT / "tests/games/yogurt.toml")
    first, found = timed(lambda: fit(game, frame))
    megabytes = _peak_megabytes()
    again, _ = timed(lambda: fit(game, frame), 3 if len(frame) <= 10**6 else 1)
    answers = pack_log(read_log(game.spec, frame), merge=False)
    theta = np.array([estimate.estimate for estimate in found.parameters.values()])
    return {
        "first": first,
        "again": again,
        "megabytes": megabytes,
        "log_likelihood": found.log_likelihood,
        "care": found.parameters["care"].estimate,
        "se": found.parameters["care"].se,
        "step": timed(lambda: run(_one_step, game.spec, answers, theta), 3)[0],
        "read": timed(lambda: [part[..., : len(frame)].max() for part in answers[:3]], 5)[0],
    }


def _one_step(spec: Any, answers: Any, theta: Any) -> Any:
    from firstmover.followers import PLAIN, follower_of
    from firstmover.inference.likelihood import Likelihood

    return Likelihood(follower_of(spec), answers, len(theta)).slope(theta, PLAIN)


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
    first, _ = timed(lambda: model.fit(**inputs, varnames=names, alts=options, verbose=0))
    return {
        "first": first,
        "megabytes": _peak_megabytes(),
        "log_likelihood": model.loglikelihood,
        "care": -model.coeff_[0],
        "se": model.stderr[0],
    }


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    print(json.dumps({"ours": ours, "xlogit": xlogit}[sys.argv[1]](choices(int(sys.argv[2])))))
