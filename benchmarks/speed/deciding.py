"""One lookahead decision in two large games, beside one in the paper's; `solve` beside SciPy."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import firstmover as fm
from benchmarks import by_hand
from benchmarks.by_hand import Floats
from benchmarks.cases import CASES
from benchmarks.speed.timing import timed, verdict

_ROWS = 60


class Large(NamedTuple):
    name: str
    game: fm.Game
    log: pd.DataFrame
    theta: dict[str, float | Floats]
    #: The expected cost at `theta`, by hand, and its limits.
    cost: Callable[[Floats], float]
    bounds: list[tuple[float, float]]
    budget: float


def measure() -> Iterator[str]:
    random = np.random.default_rng(0)
    actions = random.uniform(10, 100, (_ROWS, 2))
    answers = [random.multivariate_normal(*by_hand.law(u, by_hand.TRUTH)) for u in actions]
    log = pd.DataFrame(np.hstack([actions, answers]), columns=["u_1", "u_2", "v_1", "v_2"])
    paper = CASES["paper"].game
    small, _ = timed(lambda: fm.advise(paper, log), 41)
    yield f"the paper's game: {1e3 * small:.1f} ms"
    for large in _tariff(random), _targets(random):
        yield from _compare(large, small, random)


def _compare(large: Large, small: float, random: np.random.Generator) -> Iterator[str]:
    again, _ = timed(lambda: fm.advise(large.game, large.log), 3)
    yield f"{large.name}: {again:.2f} s"
    yield f"  times as long: {verdict(again / small, most=200)}"
    budget = optimize.LinearConstraint(np.ones(len(large.bounds)), ub=large.budget)
    searches = [
        optimize.minimize(large.cost, start, bounds=large.bounds, constraints=budget, tol=1e-12)
        for start in random.uniform(*np.transpose(large.bounds), (50, len(large.bounds)))
    ]
    theirs = min(found.fun for found in searches if found.x.sum() <= large.budget + 1e-9)
    ours = large.cost(np.array(list(fm.solve(large.game, theta=large.theta).action.values())))
    met = "met" if ours <= theirs + 1e-9 * abs(theirs) else "MISSED"
    yield f"  expected cost: ours {ours:.10g}, SciPy's best of 50 starts {theirs:.10g} ({met})"


def _tariff(random: np.random.Generator) -> Large:
    hours = np.arange(24)
    wholesale, usual = 14 + 8 * np.sin(hours / 3), 1.2 + 0.5 * np.sin(hours / 4)
    flex = random.uniform(0.01, 0.05, 24)
    game = fm.Game(
        constants={"wholesale": wholesale},
        parameters={
            "usual": {"start": 1, "sd": 1, "size": 24},
            "flex": {"start": 0.02, "sd": 0.03, "size": 24},
        },
        actions={"price": {"min": 10, "max": 45, "size": 24}},
        constraints=["mean(price) <= 25"],
        responses={"use": {"size": 24}},
        follower_cost="50 * sum((use - usual + flex * (price - 25))**2)",
        leader_cost="(wholesale - price) @ use + 8 * sum(use**2)",
    )
    prices = random.uniform(10, 45, (_ROWS, 24))
    uses = random.normal(usual - flex * (prices - 25), 0.1)
    columns = [f"{name}_{hour + 1}" for name in ("price", "use") for hour in hours]

    def cost(price: Floats) -> float:
        use = usual - flex * (price - 25)
        return (wholesale - price) @ use + 8 * (use**2 + 0.01).sum()

    log, theta = (
        pd.DataFrame(np.hstack([prices, uses]), columns=columns),
        {"usual": usual, "flex": flex},
    )
    return Large("a 24-hour tariff, 48 parameters", game, log, theta, cost, [(10, 45)] * 24, 600)


def _targets(random: np.random.Generator) -> Large:
    (gain, loss), names = random.uniform(1, 10, (2, 50)), [f"t{index}" for index in range(50)]
    game = fm.Game(
        constants={"gain": gain, "loss": loss},
        parameters={"fear": {"start": 2, "sd": 5}, "greed": {"start": 0.1, "sd": 0.5}},
        actions={"cover": {"min": 0, "max": 1, "size": 50}},
        constraints=["sum(cover) <= 8"],
        options=names,
        follower_cost="fear * cover - greed * gain",
        leader_cost="(1 - cover) * loss - cover",
    )
    covers = 8 * random.dirichlet(np.full(50, 4), _ROWS)
    log = pd.DataFrame(covers, columns=[f"cover_{index + 1}" for index in range(50)])
    log["choice"] = np.take(
        names, (0.5 * gain - 6 * covers + random.gumbel(size=covers.shape)).argmax(1)
    )

    def cost(cover: Floats) -> float:
        return special.softmax(0.5 * gain - 6 * cover) @ ((1 - cover) * loss - cover)

    return Large(
        "50 targets under a budget", game, log, {"fear": 6, "greed": 0.5}, cost, [(0, 1)] * 50, 8
    )
