"""One ask and tell with doubt on the paper's game, beside Optuna's random sampler on SQLite."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import optuna
import pandas as pd

import firstmover as fm
from benchmarks import by_hand
from benchmarks.cases import CASES
from benchmarks.speed.timing import agree, timed, verdict


def measure() -> Iterator[str]:
    random = np.random.default_rng(0)
    optuna.logging.set_verbosity(optuna.logging.WARNING)

    def answer(action: np.ndarray) -> np.ndarray:
        return random.multivariate_normal(*by_hand.law(action, by_hand.TRUTH))

    def ours() -> None:
        (trial,) = study.ask()
        response = answer(np.array(list(trial.action.values())))
        study.tell(trial.id, dict(zip(("v_1", "v_2"), response, strict=True)))

    def theirs() -> None:
        trial = peer.ask()
        action = np.array([trial.suggest_float(name, 10, 100) for name in ("u_1", "u_2")])
        peer.tell(trial, by_hand.leader_cost(action, answer(action)))

    with tempfile.TemporaryDirectory() as folder:
        study = fm.Study.create(Path(folder) / "ours.study", CASES["paper"].game, horizon=2000)
        sampler = optuna.samplers.RandomSampler(seed=0)
        peer = optuna.create_study(storage=f"sqlite:///{folder}/theirs.db", sampler=sampler)
        yield f"ours, the first: {timed(ours)[0]:.2f} s"
        pairs = [(timed(ours)[0], timed(theirs)[0]) for _ in range(110)]
        mine, other = np.median(pairs[-21:], axis=0)
        yield f"at 100 trials: ours {1e3 * mine:.1f} ms, Optuna {1e3 * other:.1f} ms"
        yield f"times as long: {verdict(mine / other, most=3)}"
        actions = random.uniform(10, 100, (880, 2))
        rows = np.hstack([actions, [answer(action) for action in actions]])
        log = pd.DataFrame(rows, columns=["u_1", "u_2", "v_1", "v_2"])
        study.add(log.assign(round=np.arange(len(log))))
        late = timed(ours, 21)[0]
        yield f"ours at 1,000 rounds: {1e3 * late:.1f} ms"
        yield f"growth, for 10 times the history: {verdict(late / mine, most=10)}"
        status = study.status()
    assert status.best is not None
    theta = np.array([found.estimate for found in status.fit.parameters.values()])
    cost = by_hand.expected_cost(np.array(list(status.best.action.values())), theta)
    agree(abs(cost / status.best.expected_cost - 1) < 1e-9, "the best action's cost")
