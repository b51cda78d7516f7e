"""The games of the regret benchmark, and the simulated truths that they are played against."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import firstmover as fm

ROOT = Path(__file__).parents[1]
#: Not the seed that lookahead and its doubt were tuned on.
SEED = 2026


class Case(NamedTuple):
    file: str
    truth: dict[str, float]
    rounds: int
    followers: int
    #: Each path multiplies every element of the truth by exp(scatter · z), z standard normal, so
    #: that no policy wins by a lucky first guess.
    scatter: float = 0.4

    @property
    def game(self) -> fm.Game:
        return fm.Game.load(ROOT / self.file)

    def arguments(self, paths: int, seed: int) -> dict[str, Any]:
        """For `simulate`."""
        spread = self.scatter * np.random.default_rng(seed).normal(size=(paths, len(self.truth)))
        parameters = self.game.spec.parameters
        truths = (list(self.truth.values()) * np.exp(spread)).clip(parameters.low, parameters.high)
        thetas = [dict(zip(self.truth, row, strict=True)) for row in truths]
        sizes = {"rounds": self.rounds, "followers": self.followers, "paths": paths}
        return {"thetas": thetas, "seed": seed, **sizes}


CASES = {
    "paper": Case("tests/games/paper.toml", {"q1": 20, "q2": 10, "q3": 30}, 100, 1, scatter=0),
    "offer": Case("tests/games/offer.toml", {"worth": 5, "slope": 0.1}, 50, 20),
    "guards": Case("tests/games/guards.toml", {"fear": 6, "greed": 0.5, "caution": 0.3}, 60, 5),
    "menu": Case(
        "benchmarks/games/menu.toml",
        {"appeal_1": 2, "appeal_2": 3.5, "appeal_3": 4.5, "slope": 0.1},
        50,
        20,
    ),
    "rebate": Case(
        "benchmarks/games/rebate.toml", {"inertia": 4, "pull": 2.5, "strain": 12}, 50, 3
    ),
    "bounty": Case("benchmarks/games/bounty.toml", {"hassle": 4, "pull": 4, "power": 0.6}, 50, 10),
    "shelf": Case("benchmarks/games/shelf.toml", {"base": 1, "slope": 0.45, "care": 8}, 50, 1),
}
