"""`solve` for a mix of 60 patrol routes, beside SciPy's SLSQP on the same cost written by hand."""

import tomllib
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

import firstmover as fm
from benchmarks.by_hand import Floats
from benchmarks.cases import ROOT
from benchmarks.speed.timing import agree, timed, verdict

_THETA = {"w1": -9.85, "w2": 0.37, "w3": 0.15}
_REPEATS = 3


def measure() -> Iterator[str]:
    text = (ROOT / "benchmarks/games/routes.toml").read_text(encoding="utf-8")
    known = {name: np.array(x, float) for name, x in tomllib.loads(text)["constants"].items()}
    appeal = _THETA["w2"] * known["reward"] + _THETA["w3"] * known["penalty"]
    size = known["routes"].shape[1]

    def cost(mix: Floats) -> float:
        cover = known["routes"] @ mix
        losses = (1 - cover) * known["loss"] - cover * known["caught"]
        return special.softmax(_THETA["w1"] * cover + appeal) @ losses

    def peer() -> optimize.OptimizeResult:
        whole = optimize.LinearConstraint(np.ones(size), 1, 1)
        start, bounds = np.full(size, 1 / size), [(0, 1)] * size
        return optimize.minimize(
            cost, start, method="SLSQP", bounds=bounds, constraints=whole, tol=1e-10
        )

    theirs, found = timed(peer, _REPEATS)
    ours, solution = timed(lambda: fm.solve(fm.Game.parse(text), theta=_THETA), _REPEATS)
    least = cost(np.array(list(solution.action.values())))
    agree(found.success and least <= found.fun + 1e-5 * abs(found.fun), "the least cost")
    yield f"ours {ours:.2f} s, for a cost of {least:.7g}; SLSQP {theirs:.2f} s, for {found.fun:.7g}"
    yield f"times as long: {verdict(ours / theirs, most=10)}"
