"""Simulate Algorithm 2 on the paper's game, 1,000 paths of 100 rounds, beside SciPy."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import by_hand
from benchmarks.speed.timing import agree, python, timed, verdict

_COMMAND = (
    "-m firstmover simulate tests/games/paper.toml --theta q1=20,q2=10,q3=30 --rounds 100 "
    "--policy balance:criterion=E,mu0=4e7,eta=2,alpha=1e3 --json"
)
_REPLAYED = 3


def measure() -> Iterator[str]:
    seconds, _ = timed(lambda: python(*_COMMAND.split(), "--paths", 1000))
    with tempfile.TemporaryDirectory() as folder:
        python(*_COMMAND.split(), "--paths", _REPLAYED, "--trace", Path(folder) / "trace.csv")
        trace = pd.read_csv(Path(folder) / "trace.csv")
    peer = sum(timed(lambda: _replay(path))[0] for _, path in trace.groupby("path"))  # noqa: B023
    peer /= _REPLAYED * 98
    yield f"SciPy, a fit by Nelder–Mead and five searches by L-BFGS-B: {1e3 * peer:.1f} ms a round"
    yield f"ours, whole process: {seconds:.1f} s, {10 * seconds:.0f} µs a round"
    yield f"times faster: {verdict(peer / (seconds / 1e5), least=200)}"


def _replay(path: pd.DataFrame) -> None:
    """Fit and choose on one of our own paths, from the third round, when there is a maximum."""
    actions, responses = path[["u_1", "u_2"]].to_numpy(), path[["v_1", "v_2"]].to_numpy()
    ours = path[["q1.estimate", "q2.estimate", "q3.estimate"]].to_numpy()
    widths = path[["q1.high", "q2.high", "q3.high"]].to_numpy() - ours
    for done in range(2, len(path)):
        theta = by_hand.fit(actions[:done], responses[:done], ours[done - 2])
        agree(done < 5 or (abs(theta - ours[done - 1]) < 0.01 * widths[done - 1]).all(), "a fit")
        change = float(np.linalg.norm(ours[done - 1] - ours[done - 2]))
        action, rho = by_hand.choose(ours[done - 1], change, done + 1)
        mine, theirs = (
            by_hand.balance_score(u, ours[done - 1], rho) for u in (actions[done], action)
        )
        agree(mine <= theirs + 1e-5 * abs(theirs), "an action")
